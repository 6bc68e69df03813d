import { u16le } from "../base/binary.ts";
import { concat } from "../base/bytes.ts";
import type { ZipEntry } from "./archive.ts";
import type { ZipBuilder } from "./builder.ts";
import { crc32 } from "./crc32.ts";
import { DEFLATED } from "./format.ts";
import { encodeLocalHeader, newEntry } from "./records.ts";

// Compressing so little would take a fifth of a small job's time, to save a few kilobytes.
const SMALL_FILE = 8 * 1024;

export interface NewFile {
  name: string;
  content: Uint8Array;
}

export interface NewFileOptions {
  modified: number;
  /** Deflate as hard as apksigner does, and so to the same bytes. */
  likeApksigner?: boolean;
  /** By default, last in the central directory. */
  rank?: number;
}

export async function addFiles(
  zip: ZipBuilder,
  files: readonly NewFile[],
  options: NewFileOptions,
): Promise<void> {
  for (const { name, content } of files) {
    const { entry, data } = await deflated(
      newEntry(name, options.modified),
      content,
      options.likeApksigner,
    );
    zip.addEntry(entry, encodeLocalHeader(entry), data, options.rank);
  }
}

/** An entry like `old`, with other content. */
export async function deflated(
  old: ZipEntry,
  content: Uint8Array,
  hardest = false,
): Promise<{ entry: ZipEntry; data: Uint8Array }> {
  const data = await deflate(content, hardest);
  const sizes = { compressedSize: data.length, size: content.length };
  return { entry: { ...old, method: DEFLATED, crc: crc32(content), ...sizes }, data };
}

async function deflate(content: Uint8Array, hardest: boolean): Promise<Uint8Array> {
  if (!hardest && content.length <= SMALL_FILE) {
    // One last block of plain bytes. Unlike a stored entry, it needs no alignment.
    return concat([Uint8Array.of(1), u16le(content.length), u16le(~content.length), content]);
  }
  // pako is classic zlib, as Java's is. The runtime's gives other bytes, and may change them.
  const { deflateRaw } = await import("pako");
  // Manifests are mostly digests, which the best level shrinks little more in thrice the time.
  return deflateRaw(content, { level: hardest ? 9 : 1 });
}
