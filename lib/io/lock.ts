/** Editors of one file take turns. The lock is the system's, so it ends with its process. */
import { folderOf } from "./paths.ts";
import { PATIENCE_MS, waiting } from "./streams.ts";
import { ioError, IS_WINDOWS, onFile, patiently, statOf, versionOf } from "./system.ts";

/** Locks `target`, which errors call `name`. Undefined when there is no such file. */
export async function lockExisting(target: string, name: string): Promise<Disposable | undefined> {
  for (let before; (before = statOf(target));) {
    const file = onFile(name, "write", () => openLock(target, before!));
    const notice = setTimeout(() => {
      using _ = waiting(`Waiting for another program to release its lock on ${name}.`);
    }, PATIENCE_MS);
    try {
      await file.lock(true);
      // Unless the editor before us has replaced the file that we were waiting on.
      const current = statOf(target);
      if (current && versionOf(current) === versionOf(before)) return file;
    } catch (error) {
      file.close();
      throw ioError(name, "lock", error);
    } finally {
      clearTimeout(notice);
    }
    file.close();
  }
}

function openLock(target: string, info: Deno.FileInfo): Deno.FsFile {
  const options = { read: true, write: true };
  // Windows locks also keep readers and renames out, so there an empty file stands in.
  if (IS_WINDOWS) {
    return patiently(() => Deno.openSync(`${target}.lock`, { ...options, create: true }));
  }
  // Under `flock STORE keywright …` the turn is ours, and only our siblings are left to wait for.
  return callerHoldsLock(info) ? Deno.openSync(folderOf(target)) : Deno.openSync(target, options);
}

/** Linux shows the locks that came with each inherited descriptor, and who took them. */
function callerHoldsLock({ ino }: Deno.FileInfo): boolean {
  const folder = "/proc/self/fdinfo";
  if (Deno.permissions.querySync({ name: "read", path: folder }).state !== "granted") return false;
  const held = new RegExp(
    `^lock:.* FLOCK +ADVISORY +WRITE +(?!${Deno.pid} )\\d+ \\w+:\\w+:${ino} `,
    "m",
  );
  const shows = (name: string): boolean => {
    try {
      return held.test(Deno.readTextFileSync(`${folder}/${name}`));
    } catch {
      return false; // The listing's own descriptor is closed by now.
    }
  };
  try {
    return [...Deno.readDirSync(folder)].some(({ name }) => shows(name));
  } catch {
    return false;
  }
}
