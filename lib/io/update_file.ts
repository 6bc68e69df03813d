/** Read, change and replace a key file so that parallel edits all land. */
import { hasCode, inFile } from "../base/error.ts";
import { followLinks, writeFile } from "./atomic_file.ts";
import { exists, readSmallFile } from "./files.ts";
import { ioError, IS_WINDOWS, onFile, statOf, versionOf } from "./system.ts";

/**
 * Replaces the file with what `change` makes of its content (undefined when there is no file yet).
 * When `change` returns undefined, nothing is written. It runs again if another process creates
 * the file first, and other editors wait for it, so it should not ask the user anything.
 */
export async function updateFile(
  path: string,
  change: (old: Uint8Array | undefined) => Promise<Uint8Array | undefined>,
): Promise<void> {
  for (;;) {
    using lock = await lockExisting(path);
    const content = await inFile(path, () => change(lock && readSmallFile(path)));
    try {
      if (content) writeFile(path, content, { secret: true, exclusive: !lock });
      return;
    } catch (error) {
      if (lock || !hasCode(error, "FILE_EXISTS")) throw error;
    }
  }
}

/** The lock is the operating system's, so it ends with the process that holds it. */
async function lockExisting(path: string): Promise<Disposable | undefined> {
  while (exists(path)) {
    // Windows locks also keep readers and renames out, so there an empty file stands in.
    const lockPath = IS_WINDOWS ? `${followLinks(path)}.lock` : path;
    const options = { read: true, write: true, create: IS_WINDOWS };
    const file = onFile(path, "write", () => Deno.openSync(lockPath, options));
    try {
      await file.lock(true);
      // The editor before us has replaced the file that we were waiting on.
      const current = statOf(lockPath);
      if (current && versionOf(current) === versionOf(file.statSync())) return file;
    } catch (error) {
      file.close();
      throw ioError(path, "lock", error);
    }
    file.close();
  }
}
