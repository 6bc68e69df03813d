/** Reads a zip file's end record and central directory. */
import { ByteReader } from "../base/binary.ts";
import { viewOf } from "../base/bytes.ts";
import { fail, inFile, malformed } from "../base/error.ts";
import { withinLimit } from "../base/limits.ts";
import { readAt, type Source } from "../io/source.ts";
import { ExtraId, findExtra, Magic, MAX_16, MAX_32, Size, u16At, u32At } from "./format.ts";
import { decodeName, NOT_ASCII } from "./names.ts";

export interface ZipEntry {
  name: string;
  flags: number;
  method: number;
  /** The DOS date in the high half and the time in the low, so that later is larger. */
  modified: number;
  crc: number;
  compressedSize: number;
  size: number;
  headerOffset: number;
  /** Its central record lies in `directory` at `recordOffset`; a view each would cost more. */
  directory: Uint8Array;
  recordOffset: number;
}

export interface Archive {
  source: Source;
  /** In the central directory's order. Names may repeat. */
  entries: readonly ZipEntry[];
  /** The first entry of that name. */
  find(name: string): ZipEntry | undefined;
  directoryOffset: number;
  directorySize: number;
  endOffset: number;
  /** The end record with its comment. */
  endRecord: Uint8Array;
  /** It has a zip64 end record. */
  zip64: boolean;
}

export interface ReadOptions {
  /**
   * Put up with what unzip tools put up with and devices do not: bytes after the end record, a
   * wrong entry count, and a prefix that the offsets leave out. For archives that get rewritten.
   */
  lenient?: boolean;
}

export function readArchive(source: Source, { lenient = false }: ReadOptions = {}): Archive {
  return inFile(source.name, () => {
    const { endOffset, endRecord } = findEndRecord(source, lenient);
    const extent = readExtent(source, endOffset, endRecord);
    withinLimit("centralDirectorySize", extent.size);
    const slack = extent.limit - extent.offset - extent.size;
    if (slack < 0) malformed("the zip file is damaged: its central directory overlaps its end");
    const prefix = lenient && magicAt(source, extent.offset) !== Magic.central ? slack : 0;
    // Going by too small a size would lose the entries after it without a word.
    if (slack > prefix && magicAt(source, extent.offset + extent.size) === Magic.central) {
      malformed("the zip file is damaged: its central directory is longer than it says");
    }
    const entries = readEntries(readAt(source, extent.offset + prefix, extent.size), prefix);
    // Some tools let the 16-bit count wrap around rather than write zip64.
    const count = extent.zip64 ? entries.length : entries.length & MAX_16;
    if (count !== extent.count && !(lenient && entries.length > extent.count)) {
      malformed(`the zip file is damaged: it lists ${entries.length} of ${extent.count} entries`);
    }
    let byName: Map<string, ZipEntry> | undefined;
    let searches = 0;
    return {
      source,
      entries,
      find(name: string): ZipEntry | undefined {
        // A few searches cost less than building an index.
        if (!byName && ++searches < 8) return entries.find((entry) => entry.name === name);
        byName ??= entries.reduceRight((map, entry) => map.set(entry.name, entry), new Map());
        return byName!.get(name);
      },
      directoryOffset: extent.offset + prefix,
      directorySize: extent.size,
      endOffset,
      endRecord,
      zip64: extent.zip64,
    };
  });
}

function magicAt(source: Source, offset: number): number | undefined {
  return offset >= 0 && offset + 4 <= source.size ? u32At(readAt(source, offset, 4), 0) : undefined;
}

function findEndRecord(source: Source, lenient: boolean): Pick<Archive, "endOffset" | "endRecord"> {
  const start = Math.max(0, source.size - Size.end - MAX_16);
  const tail = readAt(source, start, source.size - start);
  let inexact: Pick<Archive, "endOffset" | "endRecord"> | undefined;
  for (let at = tail.length - Size.end; at >= 0; at--) {
    if (tail[at] !== 0x50 || u32At(tail, at) !== Magic.end) continue;
    const end = at + Size.end + u16At(tail, at + 20);
    const found = { endOffset: start + at, endRecord: tail.subarray(at, end) };
    if (end === tail.length) return found;
    if (end < tail.length) inexact ??= found;
  }
  // What looks like an end record may belong to a stored archive in a file that was cut short.
  if (
    inexact && lenient && tail.subarray(inexact.endOffset - start + inexact.endRecord.length)
      .every((byte) => byte <= 0x20)
  ) return inexact;
  if (source.size === 0) fail("WRONG_KIND", "not a zip file: it is empty");
  if (magicAt(source, 0) !== Magic.local) fail("WRONG_KIND", "not a zip file");
  return malformed(
    "the zip file is truncated or damaged: it does not close with an end record",
    "Download or copy it again.",
  );
}

interface Extent {
  offset: number;
  size: number;
  count: number;
  /** Where the end records start. */
  limit: number;
  zip64: boolean;
}

function readExtent(source: Source, endOffset: number, end: Uint8Array): Extent {
  const locatorOffset = endOffset - Size.locator64;
  const [count, size, offset] = [u16At(end, 10), u32At(end, 12), u32At(end, 16)];
  if (offset + size === endOffset || magicAt(source, locatorOffset) !== Magic.locator64) {
    if (u16At(end, 4) !== 0 && u16At(end, 8) !== count) {
      fail("UNSUPPORTED", "this is one part of a split zip file", "Join the parts first.");
    }
    return { offset, size, count, limit: endOffset, zip64: false };
  }
  const limit = new ByteReader(readAt(source, locatorOffset + 8, 8), "the zip64 locator").u64();
  if (limit + Size.end64 > locatorOffset || magicAt(source, limit) !== Magic.end64) {
    malformed("the zip file is damaged: its zip64 end record is missing");
  }
  const wide = new ByteReader(readAt(source, limit + 32, 24), "the zip64 end record");
  const extent = { count: wide.u64(), size: wide.u64(), offset: wide.u64(), limit, zip64: true };
  // Readers differ on which record they believe, so the two must tell the same story.
  if (size !== MAX_32 && size !== extent.size || offset !== MAX_32 && offset !== extent.offset) {
    malformed("the zip file is damaged: its two end records disagree");
  }
  return extent;
}

function readEntries(directory: Uint8Array, prefix: number): ZipEntry[] {
  const entries: ZipEntry[] = [];
  const view = viewOf(directory);
  // One character for each byte: right for names in ASCII, and far quicker than decoding each.
  const text = new TextDecoder("windows-1252").decode(directory);
  for (let at = 0; at + 4 <= directory.length && view.getUint32(at, true) === Magic.central;) {
    if (at + Size.central > directory.length) truncated();
    const nameEnd = at + Size.central + view.getUint16(at + 28, true);
    const end = nameEnd + view.getUint16(at + 30, true) + view.getUint16(at + 32, true);
    if (end > directory.length) truncated();
    const name = text.slice(at + Size.central, nameEnd);
    const entry: ZipEntry = {
      name: NOT_ASCII.test(name)
        ? decodeName(directory.subarray(at + Size.central, nameEnd))
        : name,
      flags: view.getUint16(at + 8, true),
      method: view.getUint16(at + 10, true),
      modified: view.getUint32(at + 12, true),
      crc: view.getUint32(at + 16, true),
      compressedSize: view.getUint32(at + 20, true),
      size: view.getUint32(at + 24, true),
      headerOffset: view.getUint32(at + 42, true),
      directory,
      recordOffset: at,
    };
    if (Math.max(entry.size, entry.compressedSize, entry.headerOffset) === MAX_32) widen(entry);
    entry.headerOffset += prefix;
    withinLimit("zipEntries", entries.push(entry));
    at = end;
  }
  return entries;
}

function truncated(): never {
  return malformed("the zip file's central directory is truncated");
}

function widen(entry: ZipEntry): void {
  const field = findExtra(centralExtra(entry), ExtraId.zip64);
  if (!field) return;
  const values = new ByteReader(field, `the zip64 field of ${entry.name}`);
  for (const name of ["size", "compressedSize", "headerOffset"] as const) {
    if (entry[name] === MAX_32) entry[name] = values.u64();
  }
}

/** The 16-bit field at `at` in the entry's central record. */
export function centralField({ directory, recordOffset }: ZipEntry, at: number): number {
  return u16At(directory, recordOffset + at);
}

/** The central record, through its name, extra data or comment. */
function recordThrough(entry: ZipEntry, lengthFields: readonly number[]): Uint8Array {
  const length = lengthFields.reduce(
    (sum: number, at) => sum + centralField(entry, at),
    Size.central,
  );
  return entry.directory.subarray(entry.recordOffset, entry.recordOffset + length);
}

export function centralRecord(entry: ZipEntry): Uint8Array {
  return recordThrough(entry, [28, 30, 32]);
}

export function centralName(entry: ZipEntry): Uint8Array {
  return recordThrough(entry, [28]).subarray(Size.central);
}

export function centralExtra(entry: ZipEntry): Uint8Array {
  return recordThrough(entry, [28, 30]).subarray(Size.central + centralField(entry, 28));
}

export function unixModeOf(entry: ZipEntry): number {
  return centralField(entry, 40);
}

export function commentOf(archive: Archive): Uint8Array {
  return archive.endRecord.subarray(Size.end);
}
