import type { Piece } from "../io/block_writer.ts";
import type { ZipEntry } from "./archive.ts";
import type { ZipBuilder } from "./builder.ts";
import { crc32 } from "./crc32.ts";
import { DEFLATED } from "./format.ts";
import { encodeLocalHeader, newEntry } from "./records.ts";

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
): Promise<{ entry: ZipEntry; data: Piece }> {
  const data = await deflate(content, hardest);
  const sizes = { compressedSize: data.length, size: content.length };
  return { entry: { ...old, method: DEFLATED, crc: crc32(content), ...sizes }, data };
}

async function deflate(content: Uint8Array, hardest: boolean): Promise<Piece> {
  // pako is classic zlib, as Java's is. The runtime's gives other bytes, and may change them.
  // F-Droid copies a signature only if classic zlib at level 1 or 9 gives the same bytes again.
  const { Deflate } = await import("pako");
  // Manifests are mostly digests, which the best level shrinks little more in thrice the time.
  const deflater = new Deflate({ raw: true, level: hardest ? 9 : 1 });
  const chunks: Uint8Array[] = [];
  deflater.onData = (chunk: Uint8Array) => chunks.push(chunk);
  deflater.push(content, true);
  return { length: chunks.reduce((sum, { length }) => sum + length, 0), produce: () => chunks };
}
