/** The hashes that descriptors name. */
import { fail } from "../base/error.ts";
import { createHasher, HASHES } from "../crypto/digest.ts";

export interface SaltedHash {
  size: number;
  /** A fresh state that has taken the salt. */
  start(): { update(data: Uint8Array): unknown; digestInto(target: Uint8Array): unknown };
}

const NATIVE = new Map([["sha1", "SHA-1"], ["sha256", "SHA-256"], ["sha512", "SHA-512"]] as const);

export async function saltedHash(name: string, salt: Uint8Array): Promise<SaltedHash> {
  if (name === "blake2b-256") {
    // The runtime has BLAKE2b only with 512 bits, which is another function.
    const { blake2b } = await import("@noble/hashes/blake2.js");
    return { size: 32, start: () => blake2b.create({ dkLen: 32 }).update(salt) };
  }
  const hash = NATIVE.get(name as "sha1") ??
    fail("UNSUPPORTED", `a descriptor names the unknown hash "${name}"`);
  return { size: HASHES[hash].size, start: () => createHasher(hash).update(salt) };
}
