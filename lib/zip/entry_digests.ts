/** Digests of many entries' content, on as many cores as the work is worth. */
import { inFile } from "../base/error.ts";
import type { Job } from "../base/job.ts";
import { withinLimit } from "../base/limits.ts";
import { digest } from "../crypto/digest.ts";
import { nodeCrypto } from "../crypto/native.ts";
import type { Source } from "../io/source.ts";
import { affordableWorkers, Helpers } from "../io/workers.ts";
import { type ContentOptions, joinPieces, streamRecord } from "./content.ts";
import { DigestQueue, type DigestRequest, shareRequests, State } from "./digest_queue.ts";
import type { WorkerOrder } from "./digest_worker.ts";
import { STORED } from "./format.ts";

export type { DigestRequest };

// Rough costs in milliseconds, to tell whether loading node:crypto or a worker will pay.
const COST = { entry: 0.015, storedByte: 1 / 1.2e6, deflatedByte: 1 / 4e5, worker: 130 };
const ENTRY_MB = 0.002;
const SMALL = { bytes: 4 << 20, entries: 500 };
// Entries above this size go first, so that no thread is left with a long one at the end.
const LARGE_ENTRY = 256 * 1024;

/** Workers start at once; the caller can do other work and then join them with `finish`. */
export class EntryDigests implements Disposable {
  readonly #queue?: DigestQueue;
  readonly #helpers?: Helpers;
  /** Indexes into `requests`, in the order of the queue. */
  readonly #order: number[];

  constructor(
    private readonly source: Source,
    private readonly requests: readonly DigestRequest[],
    private readonly job: Job,
    private readonly options: ContentOptions = {},
  ) {
    const entries = requests.map(({ record }) => record.entry);
    const bytes = entries.reduce((sum, { size }) => sum + size, 0);
    job.expect(inFile(source.name, () => withinLimit("inflatedSize", bytes)));
    const costs = entries.map(({ method, size }) =>
      COST.entry + size * (method === STORED ? COST.storedByte : COST.deflatedByte)
    );
    const urgency = (index: number): number =>
      source.location && entries[index].size > LARGE_ENTRY ? costs[index] : 0;
    this.#order = entries.map((_, index) => index).sort((a, b) => urgency(b) - urgency(a));
    if (bytes <= SMALL.bytes && entries.length <= SMALL.entries) return;

    const shared = shareRequests(this.#order.map((index) => requests[index]));
    this.#queue = new DigestQueue(shared);
    const worthStarting = Math.floor(costs.reduce((sum, cost) => sum + cost) / COST.worker);
    this.#helpers = source.location && new Helpers(
      () => new Worker(new URL("./digest_worker.ts", import.meta.url), { type: "module" }),
      Math.min(worthStarting, affordableWorkers(entries.length * ENTRY_MB), entries.length),
      { location: source.location, size: source.size, shared, options } satisfies WorkerOrder,
    );
    nodeCrypto(); // It will be needed, so whatever is hashed meanwhile may as well use it.
  }

  /** For each request, a digest for each of its hashes. */
  async finish(): Promise<Uint8Array[][]> {
    const queue = this.#queue;
    if (!queue) return await this.#digestSmall();
    for (let task; (task = queue.claim()) !== undefined;) await this.#digestHere(queue, task);
    for (let task = 0; task < this.#order.length; task++) {
      for (let state; (state = queue.awaitBriefly(task)) !== State.done;) {
        if (state === State.failed || this.#helpers?.failed) await this.#digestHere(queue, task);
        else await this.job.advance(queue.takeProgress());
      }
    }
    const results = new Array<Uint8Array[]>(this.#order.length);
    queue.results().forEach((digests, task) => results[this.#order[task]] = digests);
    return results;
  }

  async #digestHere(queue: DigestQueue, task: number): Promise<void> {
    const content = streamRecord(
      this.source,
      this.requests[this.#order[task]].record,
      this.options,
    );
    for (const bytes of queue.digest(task, content)) {
      const turn = this.job.advance(bytes + queue.takeProgress());
      if (turn) await turn;
    }
  }

  #digestSmall(): Promise<Uint8Array[][]> {
    return Promise.all(this.requests.map(async ({ record, hashes }) => {
      const content = joinPieces(streamRecord(this.source, record, this.options));
      const digests = await Promise.all(hashes.map((hash) => digest(hash, content)));
      await this.job.advance(content.length);
      return digests;
    }));
  }

  [Symbol.dispose](): void {
    this.#helpers?.[Symbol.dispose]();
  }
}
