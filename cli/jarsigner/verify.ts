/** `jarsigner -verify`: its lines, with the verdict of `keywright verify`. */
import { fail, inFile } from "../../lib/base/error.ts";
import { Job } from "../../lib/base/job.ts";
import type { Keystore } from "../../lib/keystore/public_api.ts";
import { withSource } from "../../lib/verify/entries.ts";
import {
  completeSigners,
  concludeJar,
  type JarSurvey,
  mustBeSigned,
  surveyJar,
} from "../../lib/verify/jar/verify.ts";
import { Verdict } from "../../lib/verify/verdict.ts";
import { parseCertificate } from "../../lib/x509/certificate.ts";
import { sameName } from "../../lib/x509/name.ts";
import { type Archive, readArchive } from "../../lib/zip/archive.ts";
import { print } from "../output.ts";
import { progressBar } from "../progress.ts";
import { printErrors } from "../verify/shared.ts";
import { listingLines, type Row, type Verbosity } from "./verify_listing.ts";
import { type Remarks, remarksOn } from "./verify_remarks.ts";
import { type SignerFacts, signerFacts, type Trust } from "./verify_signer.ts";

export interface JarsignerVerifyOptions {
  verbose?: Verbosity;
  certs?: boolean;
  strict?: boolean;
  keystore?: Keystore;
}

/** Faults that leave the rest of the listing true. Any other ends the run, as it does in Java. */
const LISTABLE = ["NOT_SIGNED", "ENTRY_NOT_SIGNED", "ENTRY_MISSING", "ENTRY_SIGNERS_DIFFER"];

/** Resolves to the exit code. Unlike jarsigner, it fails a JAR that is not signed through and through. */
export async function verifyAsJarsigner(
  file: string,
  aliases: readonly string[],
  options: JarsignerVerifyOptions,
): Promise<number> {
  const { verbose, certs = false, strict, keystore } = options;
  if (aliases.length > 0 && !keystore) fail("USAGE", "an alias needs -keystore");
  const verdict = new Verdict(file);
  const found = await verdict.findings.collect(() => examine(file, verdict));
  const { errors } = verdict.findings;
  if (!found || errors.some(({ code }) => !LISTABLE.includes(code))) {
    printErrors(errors, file);
    return 1;
  }
  const { archive, survey } = found;
  const trust = await trustIn(keystore);
  const all = await inFile(
    file,
    () => Promise.all(survey.signers.map((one) => signerFacts(one, trust))),
  );
  const signers = all.filter(({ disabled }) => !disabled);
  const rows = rowsOf(archive, survey, signers, aliases);
  if (verbose && survey.manifest) {
    print(["", ...listingLines(rows, verbose, certs, aliases.length > 0)]);
  }
  if (!survey.manifest) print(["", "no manifest."]);
  if (verbose && all.length > 0) print(["", ...all.flatMap((one) => historyLines(one, archive))]);

  const complete = completeSigners(survey);
  const verified = verdict.verified && signers.some(({ signer }) => complete.includes(signer));
  if (signers.length === 0) {
    print(["", ...all.length === 0 ? ["jar is unsigned."] : weakLines(verbose)]);
    return 1;
  }
  const hasMissingEntries = errors.some(({ code }) => code === "ENTRY_MISSING");
  const remarks = remarksOn({ rows, signers, hasKeystore: Boolean(keystore), hasMissingEntries });
  const failsStrict = Boolean(strict) && remarks.severe.length > 0;
  const result = failsStrict ? "jar verified, with signer errors." : "jar verified.";
  print(["", verified ? result : "jar does not verify.", ...remarkLines(remarks, options)]);
  printErrors(errors, file);
  return verified && !failsStrict ? 0 : 1;
}

function weakLines(verbose?: Verbosity): string[] {
  const treated = "The jar will be treated as unsigned, because it is signed with a weak " +
    "algorithm that is now disabled.";
  return verbose
    ? [`WARNING: ${treated}`]
    : [treated, "", "Re-run jarsigner with the -verbose option for more details."];
}

function examine(file: string, verdict: Verdict): Promise<{ archive: Archive; survey: JarSurvey }> {
  return withSource(file, async (source) => {
    const job = new Job(progressBar(file));
    const archive = readArchive(source);
    const survey = await surveyJar(archive, verdict.findings, job);
    await verdict.findings.collect(() => concludeJar(archive, survey, verdict));
    job.finish();
    return { archive, survey };
  });
}

/** A key entry's certificate ends a chain only when it is self-signed. */
async function trustIn(keystore?: Keystore): Promise<Trust> {
  const trust: Trust = { entries: [], anchors: [] };
  for (const { alias, kind, certificates: [own] } of await keystore?.entries() ?? []) {
    if (!own) continue;
    const certificate = parseCertificate(Uint8Array.fromBase64(own.certificate));
    trust.entries.push({ alias, certificate });
    if (kind === "trustedCertificate" || sameName(certificate.subjectDer, certificate.issuerDer)) {
      trust.anchors.push(certificate);
    }
  }
  return trust;
}

function rowsOf(
  { entries }: Archive,
  { manifest, signersOf }: JarSurvey,
  enabled: SignerFacts[],
  aliases: readonly string[],
): Row[] {
  const wanted = new Set(aliases.map((alias) => alias.toLowerCase()));
  return entries.map((entry) => {
    const signers = enabled.filter(({ signer }) => signersOf.get(entry)?.includes(signer));
    const known = signers.flatMap(({ aliases }) => aliases);
    const byWanted = wanted.size === 0 || known.some((alias) => wanted.has(alias.toLowerCase()));
    return {
      entry,
      signers,
      inManifest: manifest?.sections.has(entry.name) ?? false,
      unsigned: signers.length === 0 && mustBeSigned(entry),
      inKeystore: known.length > 0,
      byOthers: signers.length > 0 && !byWanted,
    };
  });
}

function historyLines({ history, signer }: SignerFacts, archive: Archive): string[] {
  const gone = [...signer.names].filter((name) => !name.endsWith("/") && !archive.find(name));
  const warning = `    Warning: nonexistent signed entries: [${gone.join(", ")}]`;
  return gone.length > 0 ? [...history, warning] : history;
}

function remarkLines(
  { severe, warnings, notes }: Remarks,
  { verbose, certs, strict }: JarsignerVerifyOptions,
): string[] {
  const paragraph = (lines: string[], ...title: string[]): string[] =>
    lines.length > 0 ? ["", ...title, ...lines] : [];
  const hasMore = severe.length + warnings.length > 0 && !(verbose && certs);
  return [
    ...paragraph(strict ? severe : [], "Error: "),
    ...paragraph(strict ? warnings : [...severe, ...warnings], "Warning: "),
    ...paragraph(hasMore ? ["Re-run with the -verbose and -certs options for more details."] : []),
    ...paragraph(verbose ? notes : []),
  ];
}
