import { isNodeCryptoLoaded, nodeZlib } from "../crypto/native.ts";

// Past this many bytes, loading the runtime's CRC costs less than going on without it.
// Beside node:crypto it costs next to nothing.
const NATIVE_AFTER = 4 << 20;

const TABLE = new Int32Array(256);
// A CRC is linear, so the entries for single bits give all the others.
for (let bit = 128, value = 0xedb88320; bit > 0; bit >>= 1) {
  for (let rest = 0; rest < 256; rest += 2 * bit) TABLE[rest + bit] = value ^ TABLE[rest];
  value = value >>> 1 ^ (value & 1 ? 0xedb88320 : 0);
}

let bytesSeen = 0;

export function crc32(data: Uint8Array, previous = 0): number {
  if (data.length === 0) return previous;
  if (isNodeCryptoLoaded() || (bytesSeen += data.length) > NATIVE_AFTER) {
    return nodeZlib().crc32(data, previous);
  }
  let crc = ~previous;
  for (let at = 0; at < data.length; at++) crc = crc >>> 8 ^ TABLE[(crc ^ data[at]) & 0xff];
  return ~crc >>> 0;
}
