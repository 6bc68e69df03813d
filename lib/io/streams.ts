/** Paths that are no ordinary file: open descriptors, pipes and devices. */
import { linkChain } from "./paths.ts";
import { onFile, patiently, statOf } from "./system.ts";

/** How long a wait may go unexplained. */
export const PATIENCE_MS = 2000;

/** Told before a wait that may never end. What it returns is disposed when the wait is over. */
export type WaitListener = (message: string | undefined) => Disposable | undefined;

let listener: WaitListener | undefined;

export function onWaiting(next: WaitListener): void {
  listener = next;
}

export function waiting(message?: string): Disposable | undefined {
  return listener?.(message);
}

/** The number of the open descriptor that `path` names, as `/dev/stdout` and `/dev/fd/3` do. */
export function descriptorOf(path: string): number | undefined {
  for (const hop of linkChain(path)) {
    const [, name, number] =
      /^\/(?:dev\/std(in|out|err)|(?:dev|proc\/self)\/fd\/(\d+))$/.exec(hop) ??
        [];
    if (name || number) return name ? ["in", "out", "err"].indexOf(name) : Number(number);
  }
}

/** True for what is written to as it is, and never replaced. */
export function isStream(path: string): boolean {
  const info = statOf(path);
  if (!info || info.isDirectory) return false;
  return !info.isFile || onFile(path, "write", () => descriptorOf(path)) !== undefined;
}

export interface Writer extends Disposable {
  writeSync(bytes: Uint8Array): number;
}

export function openForWriting(path: string): Writer {
  // Opened anew, a file would have a position of its own, and a socket would not open at all.
  const standard = [undefined, Deno.stdout, Deno.stderr][descriptorOf(path) ?? 0];
  if (standard) return { writeSync: (bytes) => standard.writeSync(bytes), [Symbol.dispose]() {} };
  using _wait = waitingForPipe(path, "read");
  return Deno.openSync(path, { write: true, append: statOf(path)?.isFile });
}

export interface Reader extends Disposable {
  /** Zero when it is not known. */
  size: number;
  readSync(target: Uint8Array): number | null;
}

export function openForReading(path: string): Reader {
  const info = statOf(path);
  using stack = new DisposableStack();
  if (info && !info.isFile) stack.use(waitingForPipe(path, "write"));
  const isStdin = info?.isSocket && descriptorOf(path) === 0;
  const file = isStdin ? Deno.stdin : stack.use(patiently(() => Deno.openSync(path)));
  const owned = stack.move();
  return {
    size: info?.size ?? 0,
    readSync: (target) => file.readSync(target),
    [Symbol.dispose]: () => owned.dispose(),
  };
}

/** A descriptor's pipe has its other end already; a named one may never get it. */
function waitingForPipe(path: string, otherEnd: "read" | "write"): Disposable | undefined {
  const info = statOf(path);
  if (!info || info.isFile) return undefined;
  const isNamed = info.isFifo && descriptorOf(path) === undefined;
  return waiting(isNamed ? `Waiting for a program to ${otherEnd} the pipe ${path}.` : undefined);
}

export function writeAll(writer: Pick<Writer, "writeSync">, bytes: Uint8Array): void {
  for (let done = 0; done < bytes.length;) done += writer.writeSync(bytes.subarray(done));
}
