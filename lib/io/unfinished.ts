/** What has a temporary file or folder on disk. */
export const unfinished = new Set<Disposable>();

/** Removes every temporary file; for a process that is about to exit on a signal. */
export function discardUnfinishedFiles(): void {
  for (const file of [...unfinished].reverse()) file[Symbol.dispose]();
}
