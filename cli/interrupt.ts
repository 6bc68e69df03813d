/** Signals end the process with no temporary file left, also while it waits. */
import { onWaiting } from "../lib/io/streams.ts";
import { IS_WINDOWS, wherePossible } from "../lib/io/system.ts";
import { discardUnfinishedFiles, unfinished } from "../lib/io/unfinished.ts";
import { tell, writeToUser } from "./output.ts";

/** On Windows a closed console is SIGHUP, a shutdown SIGTERM, and Ctrl-Break SIGBREAK. */
const EXIT_CODES = { SIGHUP: 129, SIGINT: 130, SIGTERM: 143, SIGBREAK: 149 } as const;
type Signal = keyof typeof EXIT_CODES;

/** Deno itself restores the terminal. */
export function interrupt(signal: Signal): never {
  discardUnfinishedFiles();
  if (Deno.stderr.isTerminal()) writeToUser("\n");
  Deno.exit(EXIT_CODES[signal]);
}

export function handleInterrupts(): void {
  const listeners = (Object.keys(EXIT_CODES) as Signal[])
    .filter((signal) => IS_WINDOWS || signal !== "SIGBREAK")
    .map((signal) => [signal, () => interrupt(signal)] as const);
  // Older versions of Deno have fewer signals on Windows.
  const each = (change: typeof Deno.addSignalListener): void =>
    listeners.forEach((listener) => wherePossible(() => change(...listener)));
  each(Deno.addSignalListener);
  onWaiting((message) => {
    // No listener runs while a call blocks. With nothing to clean up, the system may end us itself.
    const mayEnd = unfinished.size === 0;
    if (mayEnd) each(Deno.removeSignalListener);
    if (message) tell(message);
    return mayEnd ? { [Symbol.dispose]: () => each(Deno.addSignalListener) } : undefined;
  });
}
