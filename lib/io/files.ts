/** Whole small files, and folders. */
import { concat, utf8 } from "../base/bytes.ts";
import { fail, inFile } from "../base/error.ts";
import { type LimitName, withinLimit } from "../base/limits.ts";
import { joinPath } from "./paths.ts";
import { environmentVariable, onFile, statOf } from "./system.ts";

/** A file to read: its path, or its content. */
export type Input = string | Uint8Array;

export function nameOf(input: Input): string {
  return typeof input === "string" ? input : "(bytes)";
}

/** Reads a file that is small by nature. Pipes work, and `env:NAME` reads a variable. */
export function readSmallFile(input: Input, limit: LimitName = "keyFileSize"): Uint8Array {
  return inFile(nameOf(input), () => {
    if (typeof input !== "string") {
      withinLimit(limit, input.length);
      return input;
    }
    if (input.startsWith("env:")) {
      const value = environmentVariable(input.slice(4));
      return utf8(value ?? fail("FILE_NOT_FOUND", "no such environment variable"));
    }
    return onFile(input, "read", () => {
      using file = Deno.openSync(input);
      return readToEnd(file, limit);
    });
  });
}

function readToEnd(file: Deno.FsFile, limit: LimitName): Uint8Array {
  const pieceSize = Math.max(withinLimit(limit, file.statSync().size), 16384);
  const pieces: Uint8Array[] = [];
  const piece = new Uint8Array(pieceSize);
  let total = 0;
  for (let count; (count = file.readSync(piece)) !== null;) {
    withinLimit(limit, total += count);
    pieces.push(piece.slice(0, count));
  }
  return concat(pieces);
}

export function exists(path: string): boolean {
  return statOf(path) !== undefined;
}

export function isFolder(input: Input): input is string {
  return typeof input === "string" && statOf(input)?.isDirectory === true;
}

/** True when both paths lead to one existing file, by whatever links. */
export function isSameFile(a: string, b: string): boolean {
  const [first, second] = [statOf(a), statOf(b)];
  if (!first || !second) return false;
  if (first.ino && second.ino) return first.ino === second.ino && first.dev === second.dev;
  return Deno.realPathSync(a) === Deno.realPathSync(b);
}

export function makeFolder(path: string, mode?: number): void {
  onFile(path, "write", () => Deno.mkdirSync(path, { recursive: true, mode }));
}

export function removeFile(path: string): void {
  onFile(path, "write", () => Deno.removeSync(path));
}

/** The files below `folder`, sorted, as `/`-separated relative names. Skips links to folders. */
export function listFiles(folder: string): string[] {
  const children = onFile(folder, "read", () => [...Deno.readDirSync(folder)]);
  return children.flatMap(({ name, isDirectory, isFile }) => {
    const path = joinPath(folder, name);
    if (isDirectory) return listFiles(path).map((below) => `${name}/${below}`);
    return isFile || statOf(path)?.isFile ? [name] : [];
  }).sort();
}
