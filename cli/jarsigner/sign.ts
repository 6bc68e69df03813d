import { fail } from "../../lib/base/error.ts";
import { readCertificates } from "../../lib/keys/key_file.ts";
import type { Signer } from "../../lib/keys/signer.ts";
import { openSource } from "../../lib/io/source.ts";
import { needsDigest } from "../../lib/jar/signature_files.ts";
import { addJarSigner } from "../../lib/sign/jar/add_signer.ts";
import { type Certificate, parseCertificate } from "../../lib/x509/certificate.ts";
import { sameName } from "../../lib/x509/name.ts";
import { readArchive } from "../../lib/zip/archive.ts";
import { print, warn } from "../output.ts";
import { progressBar } from "../progress.ts";
import { showWarnings } from "../signing/report.ts";
import type { JarsignerFlags } from "./options.ts";

export async function signAsJarsigner(
  file: string,
  entry: Signer,
  flags: JarsignerFlags,
): Promise<number> {
  const { tsa, tsapolicyid: policy, tsadigestalg: digestAlgorithm, signedjar: output = file } =
    flags;
  if (tsa === undefined && (policy ?? digestAlgorithm) !== undefined) {
    fail("USAGE", "-tsapolicyid and -tsadigestalg need -tsa");
  }
  const certificates = flags.certchain === undefined
    ? entry.certificates
    : readCertificates(flags.certchain).map(({ der }) => der);
  const result = await addJarSigner(file, output, {
    signer: { certificates, name: entry.name, sign: (request) => entry.sign(request) },
    signatureName: flags.sigfile,
    digestAlgorithm: flags.digestalg,
    signatureAlgorithm: flags.sigalg,
    sectionsOnly: flags.sectionsonly,
    timestamp: tsa === undefined ? undefined : { url: tsa, policy, digestAlgorithm },
    ...progressBar(file),
  });
  if (flags.verbose) print(entryLines(output));
  showWarnings(result, file);
  const doubts = doubtsAbout(parseCertificate(certificates[0]));
  const failed = flags.strict && doubts.length > 0;
  print(failed ? "jar signed, with signer errors." : "jar signed.");
  for (const doubt of doubts) warn(doubt);
  return failed ? 1 : 0;
}

function entryLines(signed: string): string[] {
  using source = openSource(signed);
  return readArchive(source).entries.map(({ name }) =>
    `${needsDigest(name) ? "  signing" : "   adding"}: ${name}`
  );
}

/** What jarsigner calls severe warnings. */
function doubtsAbout({ notBefore, notAfter, subjectDer, issuerDer }: Certificate): string[] {
  const now = new Date();
  return [
    ...notAfter < now ? ["The signer certificate has expired."] : [],
    ...notBefore > now ? ["The signer certificate is not yet valid."] : [],
    ...sameName(subjectDer, issuerDer) ? ["The signer's certificate is self-signed."] : [],
  ];
}
