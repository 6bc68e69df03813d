/**
 * Hashing of thousands of tiny inputs. For those, `@noble/hashes` with one reused state is three
 * times as quick as calls into the runtime, and leaves no garbage.
 */
import { digest, HASHES, type HashName } from "./digest.ts";

/** The part of a `@noble/hashes` state that lets one object serve for every input. */
interface ReusableHash {
  update(data: Uint8Array): unknown;
  digestInto(target: Uint8Array): void;
  _cloneInto(target: unknown): unknown;
}

async function nobleHash(hash: HashName): Promise<() => ReusableHash> {
  if (hash === "MD5" || hash === "SHA-1") {
    const { md5, sha1 } = await import("@noble/hashes/legacy.js");
    return (hash === "MD5" ? md5 : sha1).create;
  }
  const { sha224, sha256, sha384, sha512 } = await import("@noble/hashes/sha2.js");
  return { "SHA-224": sha224, "SHA-256": sha256, "SHA-384": sha384, "SHA-512": sha512 }[hash]
    .create;
}

/** A function that digests `data` and any `suffix` into `target`, which may be `data` itself. */
export async function tinyHasher(
  hash: HashName,
): Promise<(target: Uint8Array, data: Uint8Array, suffix?: Uint8Array) => void> {
  const create = await nobleHash(hash);
  const [fresh, state] = [create(), create()];
  return (target, data, suffix) => {
    fresh._cloneInto(state);
    state.update(data);
    if (suffix) state.update(suffix);
    state.digestInto(target);
  };
}

const MANY_INPUTS = 500;

/** Digests each input, by whichever way is quicker for so many. */
export async function digestEach(
  hash: HashName,
  inputs: readonly Uint8Array[],
): Promise<Uint8Array[]> {
  if (inputs.length < MANY_INPUTS) {
    return await Promise.all(inputs.map((input) => digest(hash, input)));
  }
  const digestInto = await tinyHasher(hash);
  const { size } = HASHES[hash];
  const all = new Uint8Array(inputs.length * size);
  return inputs.map((input, index) => {
    const target = all.subarray(index * size, (index + 1) * size);
    digestInto(target, input);
    return target;
  });
}
