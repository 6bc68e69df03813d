import { startsWith } from "../base/bytes.ts";
import { fail, inFile, KeywrightError } from "../base/error.ts";
import { isLineageFile } from "../apk/lineage.ts";
import { openSource, readAt } from "../io/source.ts";
import { statOf } from "../io/system.ts";

/** Goes by content, so a slip of the hand cannot cost a key that the command never named. */
export async function refuseKeyAsOutput(path: string): Promise<void> {
  const info = statOf(path);
  if (!info?.isFile || info.size < 8) return;
  using source = openSource(path);
  const head = readAt(source, 0, 8);
  if (startsWith(head, [0x50, 0x4b])) return;
  if (isLineageFile(head) || await holdsKeys(path)) {
    const reason = "the output would overwrite a keystore, key, certificate or lineage";
    inFile(path, () => fail("REFUSED", reason, "Choose another name for the output."));
  }
}

async function holdsKeys(path: string): Promise<boolean> {
  const { readKeyFile } = await import("../keys/key_file.ts");
  try {
    return readKeyFile(path).items.length > 0;
  } catch (error) {
    if (error instanceof KeywrightError) return error.code === "UNSUPPORTED";
    throw error;
  }
}
