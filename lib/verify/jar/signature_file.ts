/** The second link of a JAR signature: the `.SF` file vouches for the manifest. */
import { digest, type HashName } from "../../crypto/digest.ts";
import { digestEach } from "../../crypto/tiny_inputs.ts";
import { attributeOf, type Section } from "../../jar/manifest.ts";
import { MANIFEST_NAME } from "../../jar/signature_files.ts";
import { type Findings, reject } from "../findings.ts";
import { type DigestPicker, type ExpectedDigest, matches } from "./digest_attributes.ts";
import { type JarManifest, readSections } from "./sections.ts";

export interface Coverage {
  /** The main section of the `.SF` file. */
  header: Section;
  /** The manifest sections that it vouches for. */
  names: Set<string>;
  /** It vouches for every byte of the manifest, its main attributes too. */
  wholeManifest: boolean;
  /** The digest of the whole manifest was right, so no section had to be looked at. */
  atOnce: boolean;
  hashes: Set<HashName>;
}

interface SectionCheck extends ExpectedDigest {
  name: string;
  data: Uint8Array;
}

const CHECKS_AT_A_TIME = 2000;

/** Undefined for a file that does not call itself a signature file, which is then passed over. */
export async function checkSignatureFile(
  file: string,
  bytes: Uint8Array,
  manifest: JarManifest,
  pick: DigestPicker,
  findings: Findings,
): Promise<Coverage | undefined> {
  const names = new Set<string>();
  const { main: header, named } = readSections(file, bytes, names);
  if (attributeOf(header, "Signature-Version") === undefined) return undefined;
  const hashes = new Set<HashName>();
  const confirms = async (suffix: string, data: Uint8Array): Promise<boolean | undefined> => {
    const expected = pick(header, suffix);
    const actual = new Map<HashName, Uint8Array>();
    for (const { hash } of expected) {
      hashes.add(hash);
      if (!actual.has(hash)) actual.set(hash, await digest(hash, data));
    }
    if (expected.length > 0) return expected.every((one) => matches(one, actual.get(one.hash)!));
  };
  // Netscape's tool names the whole digest differently, and leaves out each section's last byte.
  const bySigntool = attributeOf(header, "Created-By")?.includes("signtool") ?? false;
  const atOnce = await confirms(bySigntool ? "-Digest" : "-Digest-Manifest", manifest.bytes);
  const main = await confirms("-Digest-Manifest-Main-Attributes", manifest.main.bytes);
  if (main === false) {
    reject("CONTENT_CHANGED", `the main attributes of ${MANIFEST_NAME} are not those in ${file}`);
  }

  const pending: SectionCheck[] = [];
  let vouchedFor = manifest.main.bytes.length;
  for (const section of named) {
    const { name } = section;
    names.add(name);
    if (atOnce) continue;
    const place = manifest.sections.get(name);
    if (!place) {
      findings.add("ENTRY_MISSING", `${name} is signed by ${file}, but is not in the manifest`);
      continue;
    }
    const expected = pick(section, "-Digest");
    if (expected.length === 0) {
      findings.add("UNSUPPORTED_ALGORITHM", `${file} has no usable digest for ${name}`);
    }
    let data = manifest.bytes.subarray(place.start, place.end);
    vouchedFor += data.length;
    if (bySigntool && data.at(-1) === 0x0a && data.at(-2) === 0x0a) data = data.subarray(0, -1);
    for (const one of expected) {
      hashes.add(one.hash);
      pending.push({ ...one, name, data });
    }
    if (pending.length >= CHECKS_AT_A_TIME) await checkSections(file, pending.splice(0), findings);
  }
  await checkSections(file, pending, findings);
  const wholeManifest = atOnce || main === true && vouchedFor === manifest.bytes.length;
  return { header, names, wholeManifest, atOnce: atOnce ?? false, hashes };
}

async function checkSections(
  file: string,
  checks: SectionCheck[],
  findings: Findings,
): Promise<void> {
  for (const [hash, list] of Map.groupBy(checks, ({ hash }) => hash)) {
    await digestEach(hash, list.length, (at) => list[at].data, (actual, at) => {
      if (matches(list[at], actual)) return;
      findings.add(
        "CONTENT_CHANGED",
        `the manifest's section on ${list[at].name} is not the one in ${file}`,
      );
    });
  }
}
