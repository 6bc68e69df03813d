import { deflateRaw } from "pako";
import type { ZipEntry } from "./archive.ts";
import type { ZipBuilder } from "./builder.ts";
import { crc32 } from "./crc32.ts";
import { DEFLATED } from "./format.ts";
import { encodeLocalHeader, newEntry } from "./records.ts";

// A large manifest is mostly digests, which the best level shrinks little more in thrice the time.
const LARGE_FILE = 128 * 1024;

export interface NewFile {
  name: string;
  content: Uint8Array;
}

export interface NewFileOptions {
  modified: number;
  /** Deflate even a large file as hard as apksigner does, and so to the same bytes. */
  likeApksigner?: boolean;
  /** By default, last in the central directory. */
  rank?: number;
}

export function addFile(
  zip: ZipBuilder,
  { name, content }: NewFile,
  options: NewFileOptions,
): void {
  const { entry, data } = deflated(
    newEntry(name, options.modified),
    content,
    options.likeApksigner,
  );
  zip.addEntry(entry, encodeLocalHeader(entry), data, options.rank);
}

/** pako is classic zlib, as Java's is. The runtime's gives other bytes, and not always the same. */
export function deflated(
  old: ZipEntry,
  content: Uint8Array,
  hardest = false,
): { entry: ZipEntry; data: Uint8Array } {
  const data: Uint8Array = deflateRaw(content, {
    level: hardest || content.length < LARGE_FILE ? 9 : 1,
  });
  const sizes = { compressedSize: data.length, size: content.length };
  return { entry: { ...old, method: DEFLATED, crc: crc32(content), ...sizes }, data };
}
