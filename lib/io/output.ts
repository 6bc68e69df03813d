/** Where results go: a file that appears whole or not at all, or memory. */
import { concat } from "../base/bytes.ts";
import { AtomicFile } from "./atomic_file.ts";
import { bytesSource, type OpenSource, openSource } from "./source.ts";
import { isStream } from "./streams.ts";
import { statOf } from "./system.ts";

/** A path to write to, or null to get the bytes back instead. */
export type Output = string | null;

export interface Sink {
  /** `bytes` may be reused once the call returns. */
  write(bytes: Uint8Array): void;
  /** On another thread. Until it settles, `bytes` stay as they are and nothing else is written. */
  writeMeanwhile?(bytes: Uint8Array): Promise<void>;
}

/** Dispose it always: what was not committed is discarded. */
export interface Draft extends Sink, Disposable {
  /** Reads what has been written so far. */
  reopen(): OpenSource;
  /** Puts a file in place, or returns the bytes. */
  commit(): Uint8Array | undefined;
}

export function createDraft(output: Output): Draft {
  if (output === null) {
    const parts: Uint8Array[] = [];
    return {
      write: (bytes) => void parts.push(new Uint8Array(bytes)),
      reopen: () => bytesSource(concat(parts)),
      commit: () => concat(parts),
      [Symbol.dispose]() {},
    };
  }
  const file = new AtomicFile(output);
  return {
    write: (bytes) => file.write(bytes),
    writeMeanwhile: (bytes) => file.writeMeanwhile(bytes),
    reopen: () => openSource(file.temporaryPath),
    commit: () => void file.commit(),
    [Symbol.dispose]: () => file[Symbol.dispose](),
  };
}

/** False for memory, and for a descriptor, pipe or device, which has no folder for companions. */
export function isOrdinaryPath(output: Output): output is string {
  return output !== null && !isStream(output) && !statOf(output)?.isDirectory;
}

/** Room for an intermediate result that may be large: beside the output, or else in memory. */
export function createScratch(beside: Output): Draft {
  return createDraft(isOrdinaryPath(beside) ? beside : null);
}
