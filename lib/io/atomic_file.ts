/** Files are written beside their target and renamed into place: whole, or not at all. */
import { randomBytes } from "../base/bytes.ts";
import { fail, inFile } from "../base/error.ts";
import { baseName, folderOf, isAbsolute, siblingPath } from "./paths.ts";
import { IS_WINDOWS, onFile, statOf } from "./system.ts";

export interface WriteOptions {
  /** The file holds a key: a new one gets mode 0600, and it is on disk before it gets its name. */
  secret?: boolean;
  /** Fail with `FILE_EXISTS` rather than replace a file, even one that appears meanwhile. */
  exclusive?: boolean;
}

const unfinished = new Set<AtomicFile>();

/** Removes every temporary file; for a process that is about to exit on a signal. */
export function discardUnfinishedFiles(): void {
  for (const file of unfinished) file[Symbol.dispose]();
}

/** Dispose it always: unless it was committed, that removes the temporary file. */
export class AtomicFile implements Disposable {
  /** Where the content is until it is committed. */
  readonly temporaryPath: string;
  readonly #target: string;
  readonly #file: Deno.FsFile;
  /** A device or pipe, such as /dev/stdout, is written to and never replaced. */
  readonly #direct: boolean;

  constructor(readonly path: string, private readonly options: WriteOptions = {}) {
    const old = statOf(path);
    if (old?.isDirectory) inFile(path, () => fail("IO", "cannot write: it is a folder"));
    if (old && options.exclusive) inFile(path, () => fail("FILE_EXISTS", "already exists"));
    this.#direct = old !== undefined && !old.isFile;
    if (this.#direct) {
      this.temporaryPath = this.#target = path;
      this.#file = onFile(path, "write", () => Deno.openSync(path, { write: true }));
      return;
    }
    this.#target = onFile(path, "write", () => followLinks(path));
    const name = `.${baseName(this.#target).slice(0, 48)}.${randomBytes(6).toHex()}.tmp`;
    this.temporaryPath = siblingPath(this.#target, name);
    const mode = options.secret || old ? 0o600 : 0o666;
    this.#file = onFile(path, "write", () => {
      // A rename would go past a key file's write protection.
      if (old && options.secret) Deno.openSync(path, { write: true }).close();
      return Deno.openSync(this.temporaryPath, { write: true, createNew: true, mode });
    });
    unfinished.add(this);
  }

  write(bytes: Uint8Array): void {
    onFile(this.path, "write", () => {
      for (let done = 0; done < bytes.length;) done += this.#file.writeSync(bytes.subarray(done));
    });
  }

  commit(): void {
    onFile(this.path, "write", () => {
      if (this.#direct) return this.#file.close();
      if (this.options.secret) this.#file.syncSync();
      this.#file.close();
      if (this.options.exclusive) claimName(this.temporaryPath, this.#target);
      else {
        copyOwnerAndMode(this.#target, this.temporaryPath);
        replace(this.temporaryPath, this.#target);
      }
      unfinished.delete(this);
      if (this.options.secret) syncFolder(folderOf(this.#target));
    });
  }

  [Symbol.dispose](): void {
    this.#file[Symbol.dispose]();
    if (unfinished.delete(this)) wherePossible(() => Deno.removeSync(this.temporaryPath));
  }
}

export function writeFile(path: string, content: Uint8Array, options: WriteOptions = {}): void {
  using file = new AtomicFile(path, options);
  file.write(content);
  file.commit();
}

/** The name that a chain of symbolic links ends in, whether or not a file has it yet. */
export function followLinks(path: string): string {
  for (let hops = 0; hops < 40; hops++) {
    try {
      if (!Deno.lstatSync(path).isSymlink) return path;
    } catch (error) {
      if (error instanceof Deno.errors.NotFound) return path;
      throw error;
    }
    const next = Deno.readLinkSync(path);
    path = isAbsolute(next) ? next : siblingPath(path, next);
  }
  throw new Error("too many levels of symbolic links");
}

function copyOwnerAndMode(from: string, to: string): void {
  const old = statOf(from);
  if (!old || old.mode === null || IS_WINDOWS) return;
  const mode = old.mode & 0o777;
  wherePossible(() => Deno.chownSync(to, old.uid, null));
  const sameGroup = wherePossible(() => Deno.chownSync(to, null, old.gid));
  // What the old group could do must not pass to another group. FAT has no modes at all.
  wherePossible(() => Deno.chmodSync(to, sameGroup ? mode : mode & ~0o070 | (mode & 0o007) << 3));
}

function replace(from: string, to: string): void {
  for (let tries = 1;; tries++) {
    try {
      return Deno.renameSync(from, to);
    } catch (error) {
      // On Windows, virus scanners and indexers hold new files open for a moment.
      if (!IS_WINDOWS || tries === 20 || error instanceof Deno.errors.NotFound) throw error;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 50);
    }
  }
}

/** A hard link is the one portable way to name a whole file only if the name is free. */
function claimName(from: string, to: string): void {
  try {
    Deno.linkSync(from, to);
  } catch (error) {
    if (error instanceof Deno.errors.AlreadyExists) throw error;
    // No hard links on this file system: reserve the name, then replace the reservation.
    Deno.openSync(to, { write: true, createNew: true, mode: 0o600 }).close();
    return replace(from, to);
  }
  Deno.removeSync(from);
}

function syncFolder(folder: string): void {
  wherePossible(() => {
    using handle = Deno.openSync(folder);
    handle.syncSync();
  });
}

/** For steps that some systems do not offer, and whose failure loses nothing. */
function wherePossible(step: () => void): boolean {
  try {
    step();
    return true;
  } catch {
    return false;
  }
}
