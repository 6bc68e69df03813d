import {
  changedWhileRead,
  type FileLocation,
  openSource,
  sliceSource,
  type Source,
} from "./source.ts";

// Each worker takes about 30 MB, and the whole process is to stay under 256.
const MOST_WORKERS = 4;

export function spareCores(): number {
  return Math.min(navigator.hardwareConcurrency - 1, MOST_WORKERS);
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
