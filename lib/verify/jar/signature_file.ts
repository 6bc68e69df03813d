/** The second link of a JAR signature: the `.SF` file vouches for the manifest. */
import { digest, digestEach, type HashName } from "../../crypto/digest.ts";
import { attributeOf, parseManifest, type Section } from "../../jar/manifest.ts";
import { MANIFEST_NAME } from "../../jar/signature_files.ts";
import { type Findings, reject } from "../findings.ts";
import { type DigestPicker, type ExpectedDigest, matches } from "./digest_attributes.ts";

/** A manifest or `.SF` file, with its sections by name. */
export interface NamedSections {
  bytes: Uint8Array;
  main: Section;
  sections: Map<string, Section>;
}

export function readSections(file: string, bytes: Uint8Array): NamedSections {
  const { main, sections: list } = parseManifest(bytes);
  const sections = new Map<string, Section>();
  for (const section of list) {
    const name = section.name ??
      reject("JAR_MANIFEST_MALFORMED", `section ${sections.size + 1} of ${file} has no name`);
    if (sections.has(name)) reject("JAR_MANIFEST_MALFORMED", `${file} lists ${name} twice`);
    sections.set(name, section);
  }
  return { bytes, main, sections };
}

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

/** Undefined for a file that does not call itself a signature file, which is then passed over. */
export async function checkSignatureFile(
  file: string,
  bytes: Uint8Array,
  manifest: NamedSections,
  pick: DigestPicker,
  findings: Findings,
): Promise<Coverage | undefined> {
  const { main: header, sections } = readSections(file, bytes);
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
  const names = new Set(sections.keys());
  if (atOnce) return { header, names, wholeManifest: true, atOnce, hashes };

  const checks = new Map<HashName, SectionCheck[]>();
  for (const [name, section] of sections) {
    const signed = manifest.sections.get(name)?.bytes;
    const expected = pick(section, "-Digest");
    if (!signed) {
      findings.add("ENTRY_MISSING", `${name} is signed by ${file}, but is not in the manifest`);
    } else if (expected.length === 0) {
      findings.add("UNSUPPORTED_ALGORITHM", `${file} has no usable digest for ${name}`);
    } else {
      const trimmed = bySigntool && signed.at(-1) === 0x0a && signed.at(-2) === 0x0a;
      for (const one of expected) {
        if (!checks.has(one.hash)) checks.set(one.hash, []);
        checks.get(one.hash)!.push({
          ...one,
          name,
          data: trimmed ? signed.subarray(0, -1) : signed,
        });
      }
    }
  }
  for (const [hash, list] of checks) {
    hashes.add(hash);
    const actual = await digestEach(hash, list.map(({ data }) => data));
    for (const { name } of list.filter((one, at) => !matches(one, actual[at]))) {
      findings.add(
        "CONTENT_CHANGED",
        `the manifest's section on ${name} is not the one in ${file}`,
      );
    }
  }
  const vouchedFor = names.values().reduce(
    (size, name) => size + (manifest.sections.get(name)?.bytes.length ?? 0),
    manifest.main.bytes.length,
  );
  const wholeManifest = main === true && vouchedFor === manifest.bytes.length;
  return { header, names, wholeManifest, atOnce: false, hashes };
}

interface SectionCheck extends ExpectedDigest {
  name: string;
  data: Uint8Array;
}
