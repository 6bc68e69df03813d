import { parseAsn1 } from "../../lib/base/asn1.ts";
import { fromLatin1 } from "../../lib/base/bytes.ts";
import { fail } from "../../lib/base/error.ts";
import { readCertificates } from "../../lib/keys/key_file.ts";
import type { Signer } from "../../lib/keys/signer.ts";
import type { Keystore } from "../../lib/keystore/public_api.ts";
import { openSource } from "../../lib/io/source.ts";
import { needsDigest } from "../../lib/jar/signature_files.ts";
import { addSigner } from "../../lib/sign/jar/add_signer.ts";
import { findExtension } from "../../lib/x509/certificate.ts";
import { ACCESS_METHODS } from "../../lib/x509/extension_names.ts";
import { readArchive } from "../../lib/zip/archive.ts";
import { print, warn } from "../output.ts";
import { progressBar } from "../progress.ts";
import { showWarnings } from "../signing/report.ts";
import { trustIn } from "./chain.ts";
import type { JarsignerFlags } from "./options.ts";
import { readPolicy } from "./policy.ts";
import { sumOf } from "./remarks.ts";
import { algorithmRemarks, certificateRemarks, trustRemarks } from "./sign_remarks.ts";

/** Resolves to the exit code. `keystore` is where `entry` came from, if it is a file. */
export async function signAsJarsigner(
  file: string,
  entry: Signer,
  given: JarsignerFlags,
  keystore?: Keystore,
): Promise<number> {
  const flags = { ...given, tsa: given.tsa ?? await addressOf(given.tsacert, keystore) };
  const { tsa, tsapolicyid, tsadigestalg, signedjar: output = file } = flags;
  if (tsa === undefined && (tsapolicyid ?? tsadigestalg) !== undefined) {
    warn("-tsapolicyid and -tsadigestalg do nothing without -tsa: there will be no timestamp");
  }
  const policy = readPolicy(flags.securityProperties);
  const certificates = flags.certchain === undefined
    ? entry.certificates
    : readCertificates(flags.certchain).map(({ der }) => der);
  const { result, added } = await addSigner(file, output, {
    signer: { certificates, name: entry.name, sign: (request) => entry.sign(request) },
    signatureName: flags.sigfile,
    digestAlgorithm: flags.digestalg,
    signatureAlgorithm: flags.sigalg,
    sectionsOnly: flags.sectionsonly,
    timestamp: tsa === undefined
      ? undefined
      : { url: tsa, policy: tsapolicyid, digestAlgorithm: tsadigestalg },
    ...progressBar(file),
  });
  if (flags.verbose) print(entryLines(output));
  showWarnings(result, file);
  const remarks = [certificateRemarks(added), algorithmRemarks(added, policy, flags)];
  const severe = remarks.flatMap(({ severe }) => severe);
  // Java's own roots are not at hand, so a good chain would be called invalid at every signing.
  if (flags.strict || flags.trustcacerts) {
    severe.push(...await trustRemarks(added, await trustIn(policy, keystore, flags.trustcacerts)));
  }
  const code = flags.strict ? sumOf(severe) : 0;
  print(code ? "jar signed, with signer errors." : "jar signed.");
  for (const [, sentence] of severe) warn(sentence);
  for (const sentence of remarks.flatMap(({ warnings }) => warnings)) warn(sentence);
  return code;
}

/** Where the timestamp authority with that alias says that it answers. */
async function addressOf(alias?: string, keystore?: Keystore): Promise<string | undefined> {
  if (alias === undefined) return undefined;
  const { entries } = await trustIn(readPolicy(), keystore);
  const entry = entries.find((one) => one.alias.toLowerCase() === alias.toLowerCase()) ??
    fail("ALIAS_NOT_FOUND", `-tsacert: the keystore has no certificate <${alias}>`);
  const extension = findExtension(entry.certificate, "SubjectInfoAccess");
  const addresses = (extension ? parseAsn1(extension.value).children : [])
    .filter((access) => access.at(0).oid() === ACCESS_METHODS.timeStamping)
    .map((access) => fromLatin1(access.at(1).content));
  return addresses.find((address) => /^https?:/i.test(address)) ?? fail(
    "TIMESTAMP",
    `the certificate <${alias}> names no address for timestamps`,
    "Give it with -tsa.",
  );
}

function entryLines(signed: string): string[] {
  using source = openSource(signed);
  return readArchive(source).entries.map(({ name }) =>
    `${needsDigest(name) ? "  signing" : "   adding"}: ${name}`
  );
}
