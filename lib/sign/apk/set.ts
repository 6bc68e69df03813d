/** Changes every APK in an `.apks` or `.xapk` container, and keeps its other files. */
import { fail, inFile } from "../../base/error.ts";
import { withinLimit } from "../../base/limits.ts";
import { writePieces } from "../../io/block_writer.ts";
import { createScratch } from "../../io/output.ts";
import { sliceSource, type Source } from "../../io/source.ts";
import { isApkName, type Scheme } from "../../kind/kind.ts";
import type { ZipEntry } from "../../zip/archive.ts";
import { ZipBuilder } from "../../zip/builder.ts";
import { streamRecord } from "../../zip/content.ts";
import { crc32 } from "../../zip/crc32.ts";
import { STORED } from "../../zip/format.ts";
import type { LocalRecord } from "../../zip/local_record.ts";
import { repack } from "../../zip/repack.ts";
import { writeSignedApk } from "./write.ts";
import { withMended } from "../mend.ts";
import { examineEntries, finishArchive, Package } from "../package.ts";
import type { Rewriting } from "../rewrite.ts";
import type { Signed, SignTask } from "../task.ts";
import { aboutMember, signWarning } from "../warnings.ts";

export async function writeSignedSet(task: SignTask): Promise<Signed> {
  if (task.options.v4 === true) {
    fail("USAGE", "a set has no place for v4 signatures", "Unpack it and sign the folder.");
  }
  const options = { ...task.options, v4: false };
  const schemes = new Set<Scheme>();
  await rewriteMembers(task, async (member) => {
    member.warnings.push(...member.input.lossWarnings());
    const signed = await withMended(
      { ...member, signers: task.signers, options },
      "apk",
      writeSignedApk,
    );
    for (const scheme of signed.schemes) schemes.add(scheme);
  });
  return { schemes: [...schemes] };
}

type Change = (member: Rewriting) => Promise<void>;

export async function rewriteMembers(set: Rewriting, change: Change): Promise<void> {
  const { input, job, warnings } = set;
  using checked = examineEntries(input, () => true, undefined, job);
  await checked.finish();

  // A header needs its entry's size and CRC, so all members go into one scratch file first.
  using scratch = createScratch(set.output);
  const members = new Map<LocalRecord, { offset: number; size: number; crc: number }>();
  let offset = 0;
  for (const record of input.records.filter(({ entry }) => isApkName(entry.name))) {
    const member = { offset, size: 0, crc: 0 };
    const write = (bytes: Uint8Array): void => {
      scratch.write(bytes);
      member.size += bytes.length;
      member.crc = crc32(bytes, member.crc);
    };
    await rewriteMember({ ...set, sink: { write } }, record, change);
    members.set(record, member);
    offset += member.size;
  }

  using source = scratch.reopen();
  const zip = new ZipBuilder();
  repack(zip, input.archive, input.records, {
    keep: (entry) => !isMemberIdsig(entry),
    replace(record) {
      const member = members.get(record);
      if (!member) return undefined;
      const { offset, size, crc } = member;
      const entry = { ...record.entry, method: STORED, crc, size, compressedSize: size };
      return { entry, data: { source, offset, length: size } };
    },
  });
  for (const { name } of input.archive.entries.filter(isMemberIdsig)) {
    warnings.push(signWarning("STALE_IDSIG_REMOVED", `${name} no longer fits, and was removed`));
  }
  await finishArchive(zip, set, input.comment);
}

function isMemberIdsig({ name }: ZipEntry): boolean {
  return name.endsWith(".idsig") && isApkName(name.slice(0, -".idsig".length));
}

function rewriteMember(set: Rewriting, record: LocalRecord, change: Change): Promise<void> {
  const { entry, dataOffset } = record;
  const container = set.input.source;
  const name = `${container.name}!${entry.name}`;
  const changeAt = async (source: Source, offset: number): Promise<void> => {
    const input = new Package(sliceSource(source, offset, entry.size, name));
    const member: Rewriting = { ...set, input, warnings: input.trailingWarnings() };
    await change(member);
    set.warnings.push(...aboutMember(entry.name, member.warnings));
  };
  return inFile(name, async () => {
    withinLimit("nestedArchiveSize", entry.size);
    if (entry.method === STORED) return await changeAt(container, dataOffset);
    using inflated = createScratch(set.output);
    const content = { length: entry.size, produce: () => streamRecord(container, record) };
    await writePieces(inflated, set.job, [content]);
    using source = inflated.reopen();
    await changeAt(source, 0);
  });
}
