/** The ciphers that protect keys and stores: block ciphers in CBC mode with padding, and RC4. */
import { concat, unshared } from "../base/bytes.ts";
import { malformed } from "../base/error.ts";
import { nodeCrypto } from "./native.ts";
import { rc2Cbc } from "./rc2.ts";

export interface Cipher {
  name: string;
  family: "AES" | "DES" | "RC2" | "RC4";
  keySize: number;
  ivSize: number;
  /** RC2's strength, where it is not that of the key. */
  effectiveBits?: number;
}

export interface KeyedCipher {
  cipher: Cipher;
  key: Uint8Array;
  iv: Uint8Array;
}

export const CIPHERS = {
  aes128: { name: "AES-128", family: "AES", keySize: 16, ivSize: 16 },
  aes192: { name: "AES-192", family: "AES", keySize: 24, ivSize: 16 },
  aes256: { name: "AES-256", family: "AES", keySize: 32, ivSize: 16 },
  des: { name: "DES", family: "DES", keySize: 8, ivSize: 8 },
  des2: { name: "two-key 3DES", family: "DES", keySize: 16, ivSize: 8 },
  des3: { name: "3DES", family: "DES", keySize: 24, ivSize: 8 },
  rc2x40: { name: "RC2-40", family: "RC2", keySize: 5, ivSize: 8 },
  rc2x64: { name: "RC2-64", family: "RC2", keySize: 8, ivSize: 8 },
  rc2x128: { name: "RC2-128", family: "RC2", keySize: 16, ivSize: 8 },
  rc4x40: { name: "RC4-40", family: "RC4", keySize: 5, ivSize: 0 },
  rc4x128: { name: "RC4-128", family: "RC4", keySize: 16, ivSize: 0 },
} as const satisfies Record<string, Cipher>;

type Direction = "encrypt" | "decrypt";

export async function encipher(keyed: KeyedCipher, plain: Uint8Array): Promise<Uint8Array> {
  if (keyed.cipher.family === "AES") return await aes("encrypt", keyed, plain);
  if (keyed.cipher.family === "RC4") return rc4(keyed.key, plain);
  const padding = 8 - plain.length % 8;
  return oldBlockCipher("encrypt", keyed, concat([plain, new Uint8Array(padding).fill(padding)]));
}

/** Undefined when the padding is wrong, as it mostly is under a wrong key. */
export async function decipher(
  keyed: KeyedCipher,
  data: Uint8Array,
): Promise<Uint8Array | undefined> {
  const { family, ivSize } = keyed.cipher;
  if (family === "RC4") return rc4(keyed.key, data);
  if (keyed.iv.length !== ivSize || data.length === 0 || data.length % ivSize !== 0) {
    malformed("the encrypted data is damaged");
  }
  if (family === "AES") return await aes("decrypt", keyed, data).catch(() => undefined);
  const padded = oldBlockCipher("decrypt", keyed, data);
  const padding = padded.at(-1)!;
  const good = padding >= 1 && padding <= 8 &&
    padded.subarray(-padding).every((byte) => byte === padding);
  return good ? padded.subarray(0, -padding) : undefined;
}

async function aes(
  direction: Direction,
  keyed: KeyedCipher,
  data: Uint8Array,
): Promise<Uint8Array> {
  const { subtle } = crypto;
  const key = await subtle.importKey("raw", unshared(keyed.key), "AES-CBC", false, [direction]);
  const mode = { name: "AES-CBC", iv: unshared(keyed.iv) };
  return new Uint8Array(await subtle[direction](mode, key, unshared(data)));
}

function oldBlockCipher(direction: Direction, keyed: KeyedCipher, data: Uint8Array): Uint8Array {
  const { cipher, key, iv } = keyed;
  if (cipher.family === "RC2") {
    return rc2Cbc(direction, key, cipher.effectiveBits ?? key.length * 8, iv, data);
  }
  // Single and two-key DES are 3DES with the key repeated.
  const tripleKey = concat([key, key, key]).subarray(0, 24);
  const engine = direction === "encrypt"
    ? nodeCrypto().createCipheriv("des-ede3-cbc", tripleKey, iv)
    : nodeCrypto().createDecipheriv("des-ede3-cbc", tripleKey, iv);
  engine.setAutoPadding(false);
  return concat([engine.update(data), engine.final()]);
}

/** The runtime has no RC4. RFC 6229 has its test vectors. */
function rc4(key: Uint8Array, data: Uint8Array): Uint8Array {
  const state = Uint8Array.from({ length: 256 }, (_, at) => at);
  let j = 0;
  const stir = (i: number, extra: number): number => {
    j = j + state[i] + extra & 0xff;
    [state[i], state[j]] = [state[j], state[i]];
    return state[state[i] + state[j] & 0xff];
  };
  for (let i = 0; i < 256; i++) stir(i, key[i % key.length]);
  j = 0;
  return Uint8Array.from(data, (byte, at) => byte ^ stir(at + 1 & 0xff, 0));
}
