/** The signature algorithms of schemes v2 to v4, source stamps and lineages. */
import { fail } from "../base/error.ts";
import type { SignatureAlgorithm } from "../crypto/algorithms.ts";
import { describeKey, type PublicKey } from "../crypto/public_key.ts";

/** Ways to digest an APK's content, weakest first. */
export const CONTENT_DIGESTS = ["chunked-SHA-256", "verity-SHA-256", "chunked-SHA-512"] as const;

export type ContentDigestKind = typeof CONTENT_DIGESTS[number];

export interface SchemeAlgorithm extends SignatureAlgorithm {
  id: number;
  content: ContentDigestKind;
  /** The first API level that knows it. */
  minSdk: number;
}

const SHA256 = { hash: "SHA-256", content: "chunked-SHA-256", minSdk: 24 } as const;
const SHA512 = { hash: "SHA-512", content: "chunked-SHA-512", minSdk: 24 } as const;
const VERITY = { hash: "SHA-256", content: "verity-SHA-256", minSdk: 28 } as const;

const SCHEME_ALGORITHMS: readonly SchemeAlgorithm[] = [
  { id: 0x0101, key: "RSA", ...SHA256, pssSaltLength: 32 },
  { id: 0x0102, key: "RSA", ...SHA512, pssSaltLength: 64 },
  { id: 0x0103, key: "RSA", ...SHA256 },
  { id: 0x0104, key: "RSA", ...SHA512 },
  { id: 0x0201, key: "EC", ...SHA256 },
  { id: 0x0202, key: "EC", ...SHA512 },
  { id: 0x0301, key: "DSA", ...SHA256 },
  { id: 0x0421, key: "RSA", ...VERITY },
  { id: 0x0423, key: "EC", ...VERITY },
  { id: 0x0425, key: "DSA", ...VERITY },
];

export function schemeAlgorithm(id: number): SchemeAlgorithm | undefined {
  return SCHEME_ALGORITHMS.find((algorithm) => algorithm.id === id);
}

/** What apksigner signs with: SHA-512 where the key is stronger than SHA-256, and verity on request. */
export function algorithmsFor(key: PublicKey, verity = false): SchemeAlgorithm[] {
  const strong = key.algorithm === "RSA"
    ? key.bits > 3072
    : key.algorithm === "EC" && key.bits > 256;
  const wanted = strong ? [SHA512] : verity ? [SHA256, VERITY] : [SHA256];
  return wanted.map(({ content }) =>
    SCHEME_ALGORITHMS.find((algorithm) =>
      algorithm.key === key.algorithm && algorithm.content === content && !algorithm.pssSaltLength
    ) ??
      fail("KEY_UNSUITABLE", `Android does not accept ${describeKey(key)} keys`, "Use RSA or EC.")
  );
}
