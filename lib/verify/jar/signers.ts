/** Finds an archive's JAR signers, and follows each from its block to the manifest. */
import { withinLimit } from "../../base/limits.ts";
import { isSignatureFile } from "../../jar/signature_files.ts";
import type { Archive, ZipEntry } from "../../zip/archive.ts";
import { contentOf } from "../entries.ts";
import type { Findings } from "../findings.ts";
import type { ApiLevels } from "../report.ts";
import { androidDigests, type DigestPicker, javaDigests } from "./digest_attributes.ts";
import { type BlockSigner, checkSignatureBlock } from "./signature_block.ts";
import { type JarManifest, readManifest } from "./sections.ts";
import { checkSignatureFile, type Coverage } from "./signature_file.ts";

export interface SignaturePair {
  block: ZipEntry;
  file: ZipEntry;
}

export interface JarSigner extends SignaturePair, BlockSigner, Coverage {}

/** Android looks in capitals and at any depth of META-INF; Java in any case, and only at its top. */
export function signaturePairs(
  archive: Archive,
  reader: "android" | "java",
  findings?: Findings,
): SignaturePair[] {
  const spelling = (name: string): string => reader === "java" ? name.toUpperCase() : name;
  const candidates = archive.entries.filter(({ name }) =>
    reader === "java" ? isSignatureFile(name) : name.startsWith("META-INF/")
  );
  const byName = new Map(candidates.map((entry) => [spelling(entry.name), entry]));
  const pairs = candidates.flatMap((block) => {
    const stem = /^(.*)\.(?:RSA|DSA|EC)$/s.exec(spelling(block.name))?.[1];
    if (stem === undefined) return [];
    const file = byName.get(`${stem}.SF`);
    if (!file) findings?.add("SIGNER_IGNORED", `${block.name} has no ${stem}.SF to sign`);
    return file ? [{ block, file }] : [];
  });
  withinLimit("signatures", pairs.length);
  return pairs;
}

function pickerFor(levels?: ApiLevels): DigestPicker {
  return levels ? androidDigests(levels) : javaDigests;
}

export function readJarManifest(
  archive: Archive,
  entry: ZipEntry,
  levels?: ApiLevels,
): JarManifest {
  return readManifest(contentOf(archive, entry, "jarManifestSize"), pickerFor(levels));
}

/** By the rules of Android at `levels`, or else by Java's. One bad signer fails the archive. */
export async function checkSigners(
  archive: Archive,
  pairs: readonly SignaturePair[],
  manifest: JarManifest,
  findings: Findings,
  levels?: ApiLevels,
): Promise<JarSigner[]> {
  const signers: JarSigner[] = [];
  for (const { block, file } of pairs) {
    const signed = contentOf(archive, file, "jarManifestSize");
    const inBlock = await checkSignatureBlock(
      block.name,
      contentOf(archive, block),
      signed,
      levels,
    );
    const coverage = await checkSignatureFile(
      file.name,
      signed,
      manifest,
      pickerFor(levels),
      findings,
    );
    if (coverage) signers.push(...inBlock.map((one) => ({ block, file, ...one, ...coverage })));
    else findings.add("SIGNER_IGNORED", `${file.name} has no Signature-Version`);
  }
  return signers;
}
