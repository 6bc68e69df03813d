/** Android's compiled XML, as far as a manifest's elements and attributes go. */
import { ByteReader } from "../base/binary.ts";
import { fromUtf8 } from "../base/bytes.ts";
import { malformed } from "../base/error.ts";

const WHAT = "the binary manifest";
const CHUNK = { strings: 0x001, xml: 0x003, start: 0x102, end: 0x103, resourceIds: 0x180 } as const;
const TYPE = { reference: 0x01, string: 0x03, decimal: 0x10, hex: 0x11, boolean: 0x12 } as const;
const NO_STRING = 0xffffffff;
const UTF8_FLAG = 0x100;
const ATTRIBUTE_SIZE = 20;

/** `reference` stands for a resource, whose value depends on the device; `other` for the rest. */
export type AttributeValue = string | number | boolean | { type: "reference" | "other" };

export interface XmlElement {
  /** 1 for the root. */
  depth: number;
  /** True for an element of that name outside any namespace. */
  is(name: string): boolean;
  /** Android knows its own attributes by resource ID, and the others by plain name. */
  attribute(key: number | string): AttributeValue | undefined;
}

interface Chunk {
  type: number;
  headerSize: number;
  bytes: Uint8Array;
}

function readerAt(bytes: Uint8Array, position: number): ByteReader {
  const reader = new ByteReader(bytes, WHAT);
  reader.bytes(position);
  return reader;
}

/** Like Android, ignores a last chunk that is cut short. */
function* chunksOf(data: Uint8Array): Generator<Chunk> {
  for (let at = 0; at + 8 <= data.length;) {
    const header = readerAt(data, at);
    const [type, headerSize, size] = [header.u16(), header.u16(), header.u32()];
    if (size > data.length - at) return;
    if (headerSize < 8 || headerSize > size) malformed(`${WHAT} has a damaged chunk header`);
    yield { type, headerSize, bytes: data.subarray(at, at += size) };
  }
}

/** Strings are decoded on demand: obfuscators damage the ones that Android never reads. */
class StringPool {
  readonly #offsets: Uint8Array;
  readonly #data: Uint8Array;
  readonly #isUtf8: boolean;
  readonly #decoded = new Map<number, string>();

  constructor({ bytes, headerSize }: Chunk) {
    const header = readerAt(bytes.subarray(0, headerSize), 8);
    const [count, styleCount, flags] = [header.u32(), header.u32(), header.u32()];
    const [start, stylesStart] = [header.u32(), header.u32()];
    this.#isUtf8 = (flags & UTF8_FLAG) !== 0;
    this.#offsets = bytes.subarray(headerSize, headerSize + count * 4);
    this.#data = bytes.subarray(start, styleCount > 0 ? stylesStart : undefined);
  }

  get(index: number): string {
    if (!this.#decoded.has(index)) this.#decoded.set(index, this.#decode(this.#encoded(index)));
    return this.#decoded.get(index)!;
  }

  /** Looks at the length first, so that many huge strings cost nothing. */
  equals(index: number, ascii: string): boolean {
    const size = ascii.length * (this.#isUtf8 ? 1 : 2);
    return this.#encoded(index).length === size && this.get(index) === ascii;
  }

  #decode(bytes: Uint8Array): string {
    return this.#isUtf8 ? fromUtf8(bytes) : new TextDecoder("utf-16le").decode(bytes);
  }

  #encoded(index: number): Uint8Array {
    const reader = readerAt(this.#data, readerAt(this.#offsets, index * 4).u32());
    const unit = (): number => this.#isUtf8 ? reader.u8() : reader.u16();
    const top = this.#isUtf8 ? 0x80 : 0x8000;
    const length = (): number => {
      const first = unit();
      return first < top ? first : (first - top) * top * 2 + unit();
    };
    if (!this.#isUtf8) return reader.bytes(length() * 2);
    length(); // The length in UTF-16 units comes before the one in bytes.
    return reader.bytes(length());
  }
}

/** The document's elements in order. Damage throws when the walk reaches it. */
export function* elementsOf(document: Uint8Array): Generator<XmlElement> {
  const root = chunksOf(document).find(({ type }) => type === CHUNK.xml) ??
    malformed("AndroidManifest.xml is not compiled XML");
  let strings: StringPool | undefined;
  let ids: Uint8Array | undefined;
  let depth = 0;
  for (const chunk of chunksOf(root.bytes.subarray(root.headerSize))) {
    const body = chunk.bytes.subarray(chunk.headerSize);
    if (chunk.type === CHUNK.strings) {
      strings = strings ? malformed(`${WHAT} has two string pools`) : new StringPool(chunk);
    } else if (chunk.type === CHUNK.resourceIds) {
      ids = ids ? malformed(`${WHAT} has two resource maps`) : body;
    } else if (chunk.type === CHUNK.start) {
      yield readElement(body, ++depth, strings ?? malformed(`${WHAT} has no string pool`), ids);
    } else if (chunk.type === CHUNK.end) depth--;
  }
}

function readElement(
  body: Uint8Array,
  depth: number,
  strings: StringPool,
  ids: Uint8Array = new Uint8Array(0),
): XmlElement {
  const header = new ByteReader(body, WHAT);
  const [namespace, name] = [header.u32(), header.u32()];
  const [start, stride, count] = [header.u16(), header.u16(), header.u16()];
  if (count > 0 && stride < ATTRIBUTE_SIZE) malformed(`${WHAT} has a damaged element`);
  const attributes = readerAt(body, start).bytes(stride * count);
  const isPlain = (namespace: number, name: number, wanted: string): boolean =>
    strings.equals(name, wanted) && (namespace === NO_STRING || strings.equals(namespace, ""));
  return {
    depth,
    is: (wanted) => isPlain(namespace, name, wanted),
    attribute(key) {
      for (let index = 0; index < count; index++) {
        const reader = readerAt(attributes, index * stride);
        const [namespace, name] = [reader.u32(), reader.u32()];
        const id = name * 4 + 4 <= ids.length ? readerAt(ids, name * 4).u32() : 0;
        if (typeof key === "number" ? id !== key : id || !isPlain(namespace, name, key)) continue;
        reader.bytes(7); // The value's source text, its size and a reserved byte.
        return typedValue(reader.u8(), reader.i32(), strings);
      }
    },
  };
}

function typedValue(type: number, data: number, strings: StringPool): AttributeValue {
  if (type === TYPE.string) return strings.get(data >>> 0);
  if (type === TYPE.decimal || type === TYPE.hex) return data;
  if (type === TYPE.boolean) return data !== 0;
  return { type: type === TYPE.reference ? "reference" : "other" };
}
