import { discardUnfinishedFiles } from "../lib/io/atomic_file.ts";
import { IS_WINDOWS } from "../lib/io/system.ts";
import { writeToUser } from "./output.ts";

const EXIT_CODES = { SIGHUP: 129, SIGINT: 130, SIGTERM: 143 } as const;

/** Ends the process with no temporary file left. Deno itself restores the terminal. */
export function interrupt(signal: keyof typeof EXIT_CODES): never {
  discardUnfinishedFiles();
  if (Deno.stderr.isTerminal()) writeToUser("\n");
  Deno.exit(EXIT_CODES[signal]);
}

export function handleInterrupts(): void {
  const signals = IS_WINDOWS ? ["SIGINT"] as const : ["SIGHUP", "SIGINT", "SIGTERM"] as const;
  for (const signal of signals) Deno.addSignalListener(signal, () => interrupt(signal));
}
