/** Whole trees of files, with their links, modes and times. */
import { fail, inFile } from "../base/error.ts";
import { temporaryBeside } from "./atomic_file.ts";
import { baseName, folderOf, joinPath } from "./paths.ts";
import { IS_WINDOWS, onFile, patiently, statOf, wherePossible } from "./system.ts";
import { unfinished } from "./unfinished.ts";

export interface TreeEntry {
  /** Relative to the top, with `/` between its parts. Empty for the top itself. */
  name: string;
  path: string;
  info: Deno.FileInfo;
}

/** Sorted, each folder before what it holds. Links below the top are never followed. */
export function listTree(path: string, name = ""): TreeEntry[] {
  const info = onFile(path, "read", () => name ? Deno.lstatSync(path) : Deno.statSync(path));
  if (!info.isDirectory && !info.isFile && !info.isSymlink) {
    inFile(path, () => fail("UNSUPPORTED", "a device, pipe or socket cannot be copied"));
  }
  const children = info.isDirectory ? listNames(path) : [];
  const below = children.sort().flatMap((child) =>
    listTree(joinPath(path, child), name ? `${name}/${child}` : child)
  );
  return [{ name, path, info }, ...below];
}

/** Whether `path`, which need not exist, is `folder` or lies below it, by whatever links. */
export function isWithin(path: string, folder: string): boolean {
  const real = (path: string): string => onFile(path, "write", () => Deno.realPathSync(path));
  const place = statOf(path) ? real(path) : real(folderOf(withoutEndSlash(path)));
  return joinPath(place, "").startsWith(joinPath(real(folder), ""));
}

export function isEmptyFolder(path: string): boolean {
  return statOf(path)?.isDirectory === true && listNames(path).length === 0;
}

function listNames(path: string): string[] {
  return onFile(path, "read", () => Array.from(Deno.readDirSync(path), ({ name }) => name));
}

function withoutEndSlash(path: string): string {
  return baseName(path) === "" && path.length > 1 ? withoutEndSlash(path.slice(0, -1)) : path;
}

/** A folder that is filled beside its target. Dispose it always: unless committed, it is removed. */
export class AtomicFolder implements Disposable {
  readonly #target: string;
  readonly #temporary: string;

  constructor(readonly path: string) {
    this.#target = statOf(path) ? Deno.realPathSync(path) : withoutEndSlash(path);
    this.#temporary = temporaryBeside(this.#target);
    onFile(path, "write", () => Deno.mkdirSync(this.#temporary, { mode: 0o700 }));
    unfinished.add(this);
  }

  pathOf(name: string): string {
    return joinPath(this.#temporary, name);
  }

  /** Makes a folder, or copies a file. Links are made by `commit`, so no write can pass one. */
  copy({ name, path, info }: TreeEntry): void {
    if (name === "" || info.isSymlink) return;
    const to = this.pathOf(name);
    // Opening it first tells an unreadable input from an unwritable output.
    if (info.isFile) onFile(path, "read", () => Deno.openSync(path).close());
    onFile(
      this.path,
      "write",
      () => info.isFile ? Deno.copyFileSync(path, to) : Deno.mkdirSync(to),
    );
  }

  /** Gives it the links, owners, modes and times of `tree`, and then its name. */
  commit(tree: readonly TreeEntry[]): void {
    onFile(this.path, "write", () => {
      // Backwards, so that a folder is closed only after all that it holds.
      for (const { name, path, info } of tree.toReversed()) {
        const to = this.pathOf(name);
        if (info.isSymlink) Deno.symlinkSync(Deno.readLinkSync(path), to, { type: "file" });
        else copyAttributes(info, to);
      }
      if (IS_WINDOWS && isEmptyFolder(this.#target)) Deno.removeSync(this.#target);
      patiently(() => Deno.renameSync(this.#temporary, this.#target));
    });
    unfinished.delete(this);
  }

  [Symbol.dispose](): void {
    if (!unfinished.delete(this)) return;
    wherePossible(() => Deno.removeSync(this.#temporary, { recursive: true }));
  }
}

function copyAttributes({ uid, gid, mode, atime, mtime }: Deno.FileInfo, to: string): void {
  if (mtime) wherePossible(() => Deno.utimeSync(to, atime ?? mtime, mtime));
  if (mode === null || IS_WINDOWS) return;
  // A program that runs as its owner must not come to run as someone else.
  const sameOwner = wherePossible(() => Deno.chownSync(to, uid, gid));
  wherePossible(() => Deno.chmodSync(to, mode & (sameOwner ? 0o7777 : 0o1777)));
}
