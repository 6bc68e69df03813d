import {
  changedWhileRead,
  type FileLocation,
  openSource,
  sliceSource,
  type Source,
} from "./source.ts";

/** Measured peaks in MB, and the one that the whole process is to stay under. */
const MEMORY = { limit: 256, mainThread: 85, worker: 40 };

/** How many workers there are cores and memory for, when the job itself holds `heldMb`. */
export function affordableWorkers(heldMb: number): number {
  const fitting = Math.floor((MEMORY.limit - MEMORY.mainThread - heldMb) / MEMORY.worker);
  return Math.min(navigator.hardwareConcurrency - 1, fitting);
}

/**
 * Workers that each get the same message. They only ever help: when one cannot start or dies,
 * `failed` turns true and the caller does the work itself.
 */
export class Helpers implements Disposable {
  failed = false;
  readonly #workers: Worker[] = [];

  constructor(create: () => Worker, count: number, message: unknown) {
    try {
      while (this.#workers.length < count) {
        const worker = create();
        this.#workers.push(worker);
        worker.onerror = (event) => {
          event.preventDefault();
          this.failed = true;
        };
        worker.postMessage(message);
      }
    } catch {
      this.failed = true;
    }
  }

  get leaveIdleCore(): boolean {
    return this.#workers.length < navigator.hardwareConcurrency - 1;
  }

  [Symbol.dispose](): void {
    for (const worker of this.#workers) worker.terminate();
  }
}

/** In a worker: opens the bytes that another thread has open, unless the file has changed. */
export function reopenSource(location: FileLocation, size: number): Source & Disposable {
  const file = openSource(location.path);
  if (file.location?.version !== location.version) {
    file[Symbol.dispose]();
    changedWhileRead(location.path);
  }
  const part = sliceSource(file, location.offset, size);
  return { ...part, [Symbol.dispose]: () => file[Symbol.dispose]() };
}
