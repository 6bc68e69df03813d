/** Writes DER. Values are plain bytes, so what was read can be embedded untouched. */
import { Tag } from "./asn1.ts";
import { compareBytes, concat, fromBigInt } from "./bytes.ts";

/** A field of a structure; undefined stands for an optional one that is absent. */
type Field = Uint8Array | undefined;

export function value(tag: number, content: Uint8Array): Uint8Array {
  if (content.length < 0x80) return concat([Uint8Array.of(tag, content.length), content]);
  const length = fromBigInt(BigInt(content.length));
  return concat([Uint8Array.of(tag, 0x80 | length.length), length, content]);
}

export const NULL: Uint8Array = Uint8Array.of(Tag.null, 0);

export function sequence(...fields: Field[]): Uint8Array {
  return sequenceOf(fields.filter((field) => field !== undefined));
}

export function sequenceOf(items: readonly Uint8Array[]): Uint8Array {
  return value(Tag.sequence, concat(items));
}

/** DER orders a SET OF by its items' encodings. */
export function setOf(items: readonly Uint8Array[]): Uint8Array {
  return value(Tag.set, concat(items.toSorted(compareBytes)));
}

/** `[number] EXPLICIT`. */
export function explicit(number: number, inner: Uint8Array): Uint8Array {
  return value(0xa0 | number, inner);
}

/** `[number] IMPLICIT`. */
export function implicit(number: number, inner: Uint8Array): Uint8Array {
  return retag(0x80 | inner[0] & 0x20 | number, inner);
}

export function retag(tag: number, encoded: Uint8Array): Uint8Array {
  return concat([Uint8Array.of(tag), encoded.subarray(1)]);
}

/** An INTEGER that is not negative. */
export function integer(number: number | bigint): Uint8Array {
  const bytes = fromBigInt(BigInt(number));
  return value(Tag.integer, bytes[0] & 0x80 ? concat([Uint8Array.of(0), bytes]) : bytes);
}

export function octets(content: Uint8Array): Uint8Array {
  return value(Tag.octetString, content);
}

export function bits(content: Uint8Array, unusedBits = 0): Uint8Array {
  return value(Tag.bitString, concat([Uint8Array.of(unusedBits), content]));
}

export function isOid(text: string): boolean {
  return /^([01]\.[1-3]?\d|2\.\d{1,9})(\.\d{1,39}){0,40}$/.test(text);
}

export function oid(dotted: string): Uint8Array {
  const [first, second, ...rest] = dotted.split(".").map(BigInt);
  const content = [first * 40n + second, ...rest].flatMap((arc) => {
    const groups = [Number(arc & 0x7fn)];
    while ((arc >>= 7n) > 0n) groups.unshift(Number(arc & 0x7fn) | 0x80);
    return groups;
  });
  return value(Tag.oid, Uint8Array.from(content));
}

/** An AlgorithmIdentifier. */
export function algorithm(id: string, parameters?: Uint8Array): Uint8Array {
  return sequence(oid(id), parameters);
}
