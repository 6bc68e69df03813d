/** Bounds-checked reading, and writing, of fixed-width integers and length-prefixed fields. */
import { concat, viewOf } from "./bytes.ts";
import { malformed } from "./error.ts";

export class ByteReader {
  position = 0;
  readonly #view: DataView;
  readonly #littleEndian: boolean;

  /** `what` names the structure in the error for data that ends early. */
  constructor(
    readonly data: Uint8Array,
    readonly what: string,
    order: "little" | "big" = "little",
  ) {
    this.#view = viewOf(data);
    this.#littleEndian = order === "little";
  }

  get remaining(): number {
    return this.data.length - this.position;
  }

  #advance(length: number): number {
    if (length < 0 || length > this.remaining) malformed(`${this.what} is truncated`);
    this.position += length;
    return this.position - length;
  }

  u8(): number {
    return this.data[this.#advance(1)];
  }

  u16(): number {
    return this.#view.getUint16(this.#advance(2), this.#littleEndian);
  }

  u32(): number {
    return this.#view.getUint32(this.#advance(4), this.#littleEndian);
  }

  i32(): number {
    return this.#view.getInt32(this.#advance(4), this.#littleEndian);
  }

  /** Inexact above 2^53, where it is too large for any size or offset anyway. */
  u64(): number {
    return Number(this.#view.getBigUint64(this.#advance(8), this.#littleEndian));
  }

  i64(): bigint {
    return this.#view.getBigInt64(this.#advance(8), this.#littleEndian);
  }

  /** A view of the next bytes; a length from the file never causes an allocation. */
  bytes(length: number): Uint8Array {
    const start = this.#advance(length);
    return this.data.subarray(start, start + length);
  }

  rest(): Uint8Array {
    return this.bytes(this.remaining);
  }

  /** A field with a 32-bit length before it. */
  prefixed(): Uint8Array {
    return this.bytes(this.u32());
  }

  /** A reader of the next prefixed field. */
  nested(): ByteReader {
    return new ByteReader(this.prefixed(), this.what, this.#littleEndian ? "little" : "big");
  }

  /** Reads a prefixed list of prefixed items. */
  list<T>(readItem: (item: ByteReader) => T): T[] {
    const list = this.nested();
    const items: T[] = [];
    while (list.remaining > 0) items.push(readItem(list.nested()));
    return items;
  }
}

export function u16le(value: number): Uint8Array {
  return Uint8Array.of(value, value >>> 8);
}

export function u32le(value: number): Uint8Array {
  return Uint8Array.of(value, value >>> 8, value >>> 16, value >>> 24);
}

export function u64le(value: number): Uint8Array {
  const bytes = new Uint8Array(8);
  viewOf(bytes).setBigInt64(0, BigInt(value), true);
  return bytes;
}

export function u16be(value: number): Uint8Array {
  return u16le(value).reverse();
}

export function u32be(value: number): Uint8Array {
  return u32le(value).reverse();
}

export function u64be(value: number): Uint8Array {
  return u64le(value).reverse();
}

/** The parts, with their total length before them as 32 little-endian bits. */
export function prefixed(...parts: Uint8Array[]): Uint8Array {
  return concat([u32le(parts.reduce((size, part) => size + part.length, 0)), ...parts]);
}

/** What {@linkcode ByteReader.list} reads. */
export function prefixedList(items: readonly Uint8Array[]): Uint8Array {
  return prefixed(...items.map((item) => prefixed(item)));
}
