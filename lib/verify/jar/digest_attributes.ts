/** Which of the digests in a manifest section count. */
import { hashByName, type HashName } from "../../crypto/digest.ts";
import { attributeOf, type Section } from "../../jar/manifest.ts";
import { digestAttribute } from "../../jar/signature_files.ts";
import { SINCE } from "../apk/levels.ts";
import { reject } from "../findings.ts";
import type { ApiLevels } from "../report.ts";

export interface ExpectedDigest {
  hash: HashName;
  base64: string;
}

/** Finds the digests whose attributes end in `suffix`. Without any, nothing is vouched for. */
export type DigestPicker = (section: Section, suffix: string) => ExpectedDigest[];

export function matches({ base64 }: ExpectedDigest, actual: Uint8Array): boolean {
  const text = actual.toBase64();
  return base64 === text || base64 === text.replace(/=+$/, "");
}

/** What Java takes before `-Digest`. It also knows MD2, but has long disabled it. */
const JAVA_NAME = /^(?:MD5|SHA|SHA-?(?:1|224|256|384|512)|SHA3-(?:224|256|384|512))$/i;
const javaHashes = new Map<string, HashName>();

function javaHash(name: string): HashName | undefined {
  if (javaHashes.has(name)) return javaHashes.get(name);
  if (/^SHAKE(?:128(?:-256)?|256(?:-512)?)$/i.test(name)) {
    reject("UNSUPPORTED_ALGORITHM", `it has ${name} digests, which cannot be checked here`);
  }
  const hash = JAVA_NAME.test(name) ? hashByName(name) : undefined;
  if (hash) javaHashes.set(name, hash);
  return hash;
}

/** Java checks every digest that it knows. Of two attributes with one name it keeps the last. */
export const javaDigests: DigestPicker = ({ attributes }, suffix) => {
  const ending = suffix.toLowerCase();
  const found = new Map<string, ExpectedDigest>();
  for (const [name, value] of attributes) {
    const key = name.toLowerCase();
    const hash = key.endsWith(ending) && javaHash(name.slice(0, -suffix.length));
    if (hash) found.set(key, { hash, base64: mimeBase64(name, value) });
  }
  return [...found.values()];
};

/** Java skips what is not base64, such as a space at the end, and gives up on wrong padding. */
function mimeBase64(name: string, value: string): string {
  const text = value.replace(/[^A-Za-z\d+/=]/g, "");
  const padding = text.indexOf("=");
  const length = padding < 0 ? text.length : padding;
  const isWhole = padding < 0
    ? length % 4 !== 1
    : length % 4 >= 2 && text.length >= length + 4 - length % 4 && /^=+$/.test(text.slice(length));
  if (!isWhole) reject("JAR_MANIFEST_MALFORMED", `a ${name} is not base64`);
  return text.slice(0, Math.ceil(length / 4) * 4);
}

const STRONGEST_FIRST = ["SHA-512", "SHA-384", "SHA-256", "SHA-1"] as const;

/** The level from which the old way of choosing knows each name. */
const OLD_NAMES = new Map(Object.entries(
  { "MD5": 0, "SHA": 0, "SHA1": 0, "SHA-1": 0, "SHA-256": 0, "SHA-384": 9, "SHA-512": 9 },
));

/** Each Android checks one digest: the strongest, or before 4.3 the first that the section lists. */
export function androidDigests({ min, max }: ApiLevels): DigestPicker {
  return (section, suffix) => {
    const found: ExpectedDigest[] = [];
    if (min < SINCE.strongJarDigests) {
      const listed = (attributeOf(section, "Digest-Algorithms") ?? "SHA SHA1").toUpperCase();
      const name = [...new Set(listed.split(/\s+/))].find((name) =>
        (OLD_NAMES.get(name) ?? Infinity) <= min &&
        attributeOf(section, name + suffix) !== undefined
      );
      if (name === undefined) return [];
      found.push({ hash: hashByName(name)!, base64: attributeOf(section, name + suffix)! });
    }
    if (max < SINCE.strongJarDigests) return found;
    for (const hash of STRONGEST_FIRST) {
      const base64 = attributeOf(section, digestAttribute(hash, suffix));
      if (base64 === undefined) continue;
      if (found[0]?.hash !== hash || found[0].base64 !== base64) found.push({ hash, base64 });
      break;
    }
    return found;
  };
}
