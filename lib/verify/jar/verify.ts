/** A JAR or app bundle: someone must have signed all of it, and all that they signed must be there. */
import { hasCode } from "../../base/error.ts";
import type { Job } from "../../base/job.ts";
import { isManifest, MANIFEST_NAME, needsDigest } from "../../jar/signature_files.ts";
import { PKCS7 } from "../../x509/pkcs7.ts";
import { checkTimestamp, type Timestamp } from "../../x509/timestamp.ts";
import type { Archive, ZipEntry } from "../../zip/archive.ts";
import { unambiguousRecords } from "../entries.ts";
import { type Findings, isAboutContent, reject } from "../findings.ts";
import type { Verdict } from "../verdict.ts";
import { EntryCheck, type SignedEntry } from "./entry_check.ts";
import type { JarManifest } from "./sections.ts";
import { checkSigners, type JarSigner, readJarManifest, signaturePairs } from "./signers.ts";

export interface StampedSigner extends JarSigner {
  /** `invalid` when there is one that does not verify. */
  timestamp?: Timestamp | "invalid";
}

/** All that `jarsigner -verify` lists. It holds only when `findings` has no other error. */
export interface JarSurvey {
  manifest?: JarManifest;
  signers: StampedSigner[];
  /** Who signed each entry, the manifest among them. An entry that nobody signed is absent. */
  signersOf: Map<ZipEntry, StampedSigner[]>;
}

/** A folder's entry could hide content from the signature, so only an empty one is let off. */
export function mustBeSigned({ name, size }: ZipEntry): boolean {
  return needsDigest(name) || name.endsWith("/") && size > 0;
}

/** Adds `ENTRY_NOT_SIGNED` and `ENTRY_MISSING` for single entries, and goes on. */
export async function surveyJar(
  archive: Archive,
  findings: Findings,
  job: Job,
): Promise<JarSurvey> {
  const records = unambiguousRecords(archive, findings);
  const [manifestEntry, second] = archive.entries.filter(({ name }) => isManifest(name));
  if (second) reject("DUPLICATE_ENTRY", `${second.name} is a second manifest`);
  const signersOf: JarSurvey["signersOf"] = new Map();
  if (!manifestEntry) return { signers: [], signersOf };
  const manifest = readJarManifest(archive, manifestEntry);
  const pairs = signaturePairs(archive, "java", findings);
  const signers: StampedSigner[] = await checkSigners(archive, pairs, manifest, findings);
  if (signers.length === 0) return { manifest, signers, signersOf };

  const toCheck: SignedEntry[] = [];
  for (const record of records) {
    const { entry } = record;
    if (!mustBeSigned(entry)) continue;
    const expected = manifest.sections.get(entry.name)?.expected ?? [];
    const own = signers.filter(({ names }) => names.has(entry.name));
    if (expected.length > 0 && own.length > 0) {
      toCheck.push({ record, expected });
      signersOf.set(entry, own.length === signers.length ? signers : own);
    } else findings.add("ENTRY_NOT_SIGNED", `${entry.name} is not signed`);
  }
  using check = new EntryCheck(archive, toCheck, job);
  const ofManifest = signers.filter(({ wholeManifest }) => wholeManifest);
  if (ofManifest.length > 0) signersOf.set(manifestEntry, ofManifest);
  else if (!findings.failed) {
    findings.add("ENTRY_NOT_SIGNED", `${MANIFEST_NAME} has attributes that are not signed`);
  }
  for (const [name, section] of manifest.sections) {
    // Sections without a digest give attributes to packages, which are not entries.
    if (archive.find(name) || section.expected.length === 0) continue;
    findings.add("ENTRY_MISSING", `${name} was signed, but is not in the archive`);
  }
  for (const signer of signers) signer.timestamp = await timestampOf(signer, findings);
  await check.finish(findings);
  return { manifest, signers, signersOf };
}

async function timestampOf(
  { info, block }: JarSigner,
  findings: Findings,
): Promise<StampedSigner["timestamp"]> {
  const token = info.unsignedAttributes.find(({ oid }) => oid === PKCS7.timestampToken)?.values[0];
  try {
    return token && await checkTimestamp(token.raw, info.signature);
  } catch (error) {
    if (!isAboutContent(error) || hasCode(error, "LIMIT")) throw error;
    findings.add("TIMESTAMP_INVALID", `${block.name}: ${(error as Error).message}`);
    return "invalid";
  }
}

/** The signers who vouch for every entry. Anyone can add a signer for an entry of their own. */
export function completeSigners({ signers, signersOf }: JarSurvey): StampedSigner[] {
  const lists = [...new Set(signersOf.values())];
  return signers.filter((signer) => lists.every((list) => list.includes(signer)));
}

export async function judgeJar(archive: Archive, verdict: Verdict, job: Job): Promise<void> {
  concludeJar(archive, await surveyJar(archive, verdict.findings, job), verdict);
}

export function reliesOnSha1({ algorithms, hashes }: JarSigner): boolean {
  return algorithms.digest === "SHA-1" || hashes.has("SHA-1") && hashes.size === 1;
}

export function concludeJar(archive: Archive, survey: JarSurvey, verdict: Verdict): void {
  const { findings } = verdict;
  if (survey.signers.length === 0) reject("NOT_SIGNED", "it is not signed");
  if (findings.failed) return;
  if (survey.signersOf.size < 2) reject("NOT_SIGNED", "its signature covers no entry");
  const complete = completeSigners(survey);
  for (const signer of survey.signers) {
    const { block, chain } = signer;
    if (!complete.includes(signer)) {
      const [{ name }] = survey.signersOf.entries().find(([, list]) => !list.includes(signer))!;
      findings.add(
        complete.length > 0 ? "SIGNER_IGNORED" : "ENTRY_SIGNERS_DIFFER",
        `${chain[0].subject} (${block.name}) signed only a part, and not ${name}`,
      );
    } else if (reliesOnSha1(signer)) {
      findings.add("WEAK_ALGORITHM", `${block.name} relies on SHA-1`);
    }
  }
  if (verdict.facts.kind === "aab" && survey.signers.length > 1) {
    findings.add(
      "BUNDLE_SIGNERS",
      `it has ${survey.signers.length} signers; Google Play takes one`,
    );
  }
  warnOfStrays(archive, survey, findings);
  verdict.accept(complete.map(({ chain }) => ({ scheme: "v1", chain })));
}

/** Files named like parts of a signature need no digest, whatever they hold. */
function warnOfStrays(
  archive: Archive,
  { signers, signersOf }: JarSurvey,
  findings: Findings,
): void {
  const used = new Set(signers.flatMap(({ block, file }) => [block, file]));
  for (const entry of archive.entries) {
    if (entry.name.endsWith("/") || signersOf.has(entry) || used.has(entry)) continue;
    findings.add(
      "ENTRY_UNPROTECTED",
      `${entry.name} is not protected by the signature`,
      "Remove it.",
    );
  }
}
