/** Carries an archive's entries into a new one as raw bytes, changing only what is asked for. */
import { u32le, u64le } from "../base/binary.ts";
import { paddingTo } from "../base/bytes.ts";
import type { Piece } from "../io/block_writer.ts";
import type { Source } from "../io/source.ts";
import {
  addFiller,
  alignedHeader,
  type Alignment,
  boundaryFor,
  declaredBoundary,
  paddedHeader,
} from "./alignment.ts";
import { type Archive, centralExtra, centralField, type ZipEntry } from "./archive.ts";
import type { ZipBuilder } from "./builder.ts";
import { streamRecord } from "./content.ts";
import {
  ANDROID_EPOCH,
  DEFLATED,
  extraFields,
  ExtraId,
  Flag,
  putU32,
  Size,
  STORED,
  u16At,
} from "./format.ts";
import { hasWideSizes, localExtra, type LocalRecord } from "./local_record.ts";
import { encodeLocalHeader } from "./records.ts";

export interface RepackPolicy {
  /** Whether an entry goes into the output; all do by default. */
  keep?(entry: ZipEntry): boolean;
  /** Whether to inflate an entry and store it. */
  store?(entry: ZipEntry): boolean;
  /** Takes an entry's place with other content. */
  replace?(record: LocalRecord): { entry: ZipEntry; data: Piece } | undefined;
  alignment?: Alignment;
  /** apksigner's way: align only an entry that was aligned and has moved. */
  preserve?: boolean;
  /** Also mend what only Android reads past. The caller checks each entry that `looksUnreadable`. */
  mendOddities?: boolean;
  /** Keep data at its offset when earlier entries go: where a header can fill the room, or always. */
  pin?: "if-free" | "always";
  /** Give every entry Android's fixed timestamp. This changes the records that were read. */
  resetTimes?: boolean;
  /** Rewrite headers that use zip64 without need, which Android's readers refuse. */
  narrowHeaders?: boolean;
  /** Hears of each entry whose bytes or place are not what apksigner would make of them. */
  onUnlikeApksigner?(entry: ZipEntry): void;
  /** The bytes before the first entry are already in the output. */
  skipPrefix?: boolean;
}

/** Repackers set these to confuse tools, and Android reads such entries as plain deflate. */
export function looksUnreadable({ flags, method }: ZipEntry): boolean {
  return (flags & Flag.encrypted) !== 0 || (method !== STORED && method !== DEFLATED);
}

/**
 * `records` are all of the archive's, in the order of the file. Bytes between them are copied too.
 * A header that contradicts the central directory is written anew.
 */
export function repack(
  zip: ZipBuilder,
  { source }: Archive,
  records: readonly LocalRecord[],
  policy: RepackPolicy,
): void {
  let copied = policy.skipPrefix ? records[0]?.entry.headerOffset : 0;
  for (const record of records) {
    const { headerOffset } = record.entry;
    if (!record.closeGap) zip.add({ source, offset: copied, length: headerOffset - copied });
    copied = record.end;
    if (policy.keep?.(record.entry) === false) continue;
    if (policy.resetTimes) resetTimes(record);
    const { entry, header, data } = rewritten(source, record, policy) ?? asItIs(source, record);
    const positioned = position(zip, record, entry, header, policy);
    if (
      policy.onUnlikeApksigner &&
      (record.closeGap || header !== record.header ||
        !isAsApksigner(record, positioned, zip.position))
    ) policy.onUnlikeApksigner(entry);
    const unchanged = positioned === record.header && !policy.resetTimes;
    const headerPiece = unchanged
      ? { source, offset: headerOffset, length: header.length }
      : positioned;
    zip.addEntry(entry, headerPiece, data, record.entry.recordOffset);
  }
}

interface Revised {
  entry: ZipEntry;
  header: Uint8Array;
  data: Piece;
}

function asItIs(source: Source, { entry, header, dataOffset, end }: LocalRecord): Revised {
  return { entry, header, data: { source, offset: dataOffset, length: end - dataOffset } };
}

/** Undefined for an entry that can stay as it is. */
function rewritten(source: Source, record: LocalRecord, policy: RepackPolicy): Revised | undefined {
  const { entry: old, header } = record;
  let change = policy.replace?.(record);
  if (!change && old.method !== STORED && policy.store?.(old)) {
    const data = { length: old.size, produce: () => streamRecord(source, record) };
    change = { entry: { ...old, method: STORED, compressedSize: old.size }, data };
  }
  const odd = looksUnreadable(old) || u16At(header, 8) !== old.method ||
    ((u16At(header, 6) ^ old.flags) & Flag.encrypted) !== 0;
  const mustMend = record.inconsistency || record.renewHeader ||
    (policy.narrowHeaders && hasWideSizes(header));
  if (!change && !mustMend && !(odd && policy.mendOddities)) return undefined;

  change ??= {
    entry: old,
    data: { source, offset: record.dataOffset, length: old.compressedSize },
  };
  const entry = { ...change.entry, flags: change.entry.flags & ~Flag.descriptor };
  if (entry.compressedSize === 0) entry.method = STORED;
  if (policy.mendOddities) {
    entry.flags &= ~Flag.encrypted;
    if (entry.method !== STORED) entry.method = DEFLATED;
  }
  return { entry, header: encodeLocalHeader(entry, localExtra(header)), data: change.data };
}

const EPOCH_SECONDS = Date.UTC(2009, 0, 1) / 1000;
const NTFS_EPOCH = u64le((EPOCH_SECONDS + 11_644_473_600) * 1e7);

/** Extra fields hold times too, and readers prefer those. They are overwritten, so nothing moves. */
function resetTimes({ entry, header }: LocalRecord): void {
  entry.modified = ANDROID_EPOCH;
  putU32(header, 10, ANDROID_EPOCH);
  if (u16At(header, 28) + centralField(entry, 30) === 0) return;
  for (const { id, data } of [localExtra(header), centralExtra(entry)].flatMap(extraFields)) {
    if (id !== ExtraId.unixTime && id !== ExtraId.ntfs) continue;
    const [first, time] = id === ExtraId.ntfs ? [8, NTFS_EPOCH] : [1, u32le(EPOCH_SECONDS)];
    for (let at = first; at + time.length <= data.length; at += time.length) data.set(time, at);
  }
}

/** The header that puts the data where it belongs. */
function position(
  zip: ZipBuilder,
  record: LocalRecord,
  entry: ZipEntry,
  header: Uint8Array,
  { alignment, preserve, pin }: RepackPolicy,
): Uint8Array {
  const dataOffset = zip.position + header.length;
  if (pin && dataOffset < record.dataOffset) {
    const padded = paddedHeader(header, record.dataOffset - dataOffset);
    if (!padded && pin === "always") {
      addFiller(zip, Math.max(record.dataOffset - dataOffset, Size.local));
    }
    return padded ?? header;
  }
  const boundary = alignment && boundaryToReach(record, entry, dataOffset, alignment, preserve);
  if (!boundary) return header;
  const aligned = alignedHeader(header, zip.position, boundary);
  if (!aligned) addFiller(zip, boundary + paddingTo(boundary, dataOffset));
  return aligned ?? header;
}

/** Undefined when the entry's data can stay at `dataOffset`. */
function boundaryToReach(
  record: LocalRecord,
  entry: ZipEntry,
  dataOffset: number,
  alignment: Alignment,
  preserve = false,
): number | undefined {
  if (entry.method !== STORED) return undefined;
  const declared = declaredBoundary(record.header);
  let boundary = boundaryFor(entry.name, alignment);
  if (declared !== undefined && (preserve || declared % boundary === 0)) {
    boundary = preserve ? declared : Math.max(declared, boundary);
  }
  const wasUnaligned = preserve && record.dataOffset % boundary !== 0;
  return boundary <= 1 || dataOffset % boundary === 0 || wasUnaligned ? undefined : boundary;
}

const APKSIGNER: Alignment = { entries: 4, libraries: 4096 };

/** Whether `header`, at `headerOffset`, is what apksigner before version 35 would write there. */
function isAsApksigner(record: LocalRecord, header: Uint8Array, headerOffset: number): boolean {
  const dataOffset = headerOffset + record.header.length;
  const boundary = boundaryToReach(record, record.entry, dataOffset, APKSIGNER, true);
  return boundary ? declaredBoundary(header) === boundary : header === record.header;
}
