/** What a device refuses in an APK, however good its signatures are. */
import type { AppManifest } from "../../apk/manifest.ts";
import { PAGE_SIZE } from "../../apk/signing_block.ts";
import { STORED } from "../../zip/format.ts";
import type { LocalRecord } from "../../zip/local_record.ts";
import { unambiguousRecords } from "../entries.ts";
import { overlap, SINCE } from "./levels.ts";
import type { Apk } from "./apk.ts";

const LARGE_PAGE_SIZE = 16384;
const ANDROID_9 = { min: 28, max: 28 };

/** What an install opens, and so checks the local header of. */
const READ_AT_INSTALL = /^(AndroidManifest\.xml|resources\.arsc|classes\d*\.dex)$|\.so$/;

export function checkInstallable(apk: Apk, app?: AppManifest): void {
  const { archive, block, levels, findings } = apk;
  const opened = archive.entries.filter(({ name }) => READ_AT_INSTALL.test(name));
  for (const record of unambiguousRecords(archive, findings, block?.offset, opened)) {
    const { name } = record.entry;
    if (app && name === "resources.arsc") checkResources(apk, app, record);
    else if (app && name.endsWith(".so")) checkLibrary(apk, app, record);
  }
  let start = archive.directoryOffset;
  for (const { name, headerOffset } of archive.entries) {
    start = Math.min(start, headerOffset);
    if (!name.includes("\0") && name.isWellFormed()) continue;
    findings.add("ARCHIVE_REFUSED", `the entry name ${name} has a zero byte or is not UTF-8`);
  }
  // A DEX file put there is run by old devices in place of the code that was signed.
  if (start > 0) findings.add("ARCHIVE_REFUSED", `there are ${start} bytes before the first entry`);
  if (archive.zip64) findings.add("ARCHIVE_REFUSED", "it is a zip64 archive");
  if (block && block.size % PAGE_SIZE !== 0 && overlap(levels, ANDROID_9)) {
    findings.add(
      "SIGNING_BLOCK_SIZE",
      `the APK Signing Block has ${block.size} bytes, and Android 9 can refuse one that is not ` +
        `a multiple of ${PAGE_SIZE}`,
    );
  }
}

function checkResources(
  { levels, findings }: Apk,
  { targetSdkVersion }: AppManifest,
  { entry, dataOffset }: LocalRecord,
): void {
  if (Math.min(targetSdkVersion, levels.max) < SINCE.storedResources) return;
  const fault = entry.method !== STORED ? "compressed" : dataOffset % 4 && "not aligned to 4 bytes";
  if (!fault) return;
  findings.add(
    "RESOURCES_NOT_MAPPABLE",
    `resources.arsc is ${fault}, which Android 11 and later refuse at target ${targetSdkVersion}`,
  );
}

function checkLibrary(
  { findings }: Apk,
  { extractNativeLibs }: AppManifest,
  { entry: { name, method }, dataOffset }: LocalRecord,
): void {
  const warn = (fault: string): void => findings.add("LIBRARY_NOT_MAPPABLE", `${name} ${fault}`);
  if (method !== STORED) {
    if (!extractNativeLibs && /^lib\/[^/]+\/[^/]+$/.test(name)) {
      warn("is compressed, though the manifest has extractNativeLibs=false");
    }
  } else if (dataOffset % PAGE_SIZE !== 0) {
    warn("is off a 4 KB boundary, so no device can load it from the APK");
  } else if (dataOffset % LARGE_PAGE_SIZE !== 0) {
    warn("is off a 16 KB boundary, so devices with 16 KB pages cannot load it from the APK");
  }
}
