import type { JobOptions } from "../lib/base/job.ts";
import { showStatus, writeToUser } from "./output.ts";

const QUIET_MS = 300;
const BAR_WIDTH = 24;

/** Options that show a bar on a terminal once the work has run for a moment. */
export function progressBar(label: string): JobOptions {
  if (!Deno.stderr.isTerminal()) return {};
  const started = performance.now();
  return {
    onProgress({ done, total }) {
      if (done >= total) return writeToUser("");
      if (performance.now() - started < QUIET_MS) return;
      const bar = "#".repeat(Math.floor(BAR_WIDTH * done / total)).padEnd(BAR_WIDTH, "-");
      const line = `[${bar}] ${String(Math.floor(100 * done / total)).padStart(3)}% ${label}`;
      // A line that wraps cannot be redrawn. Non-ASCII characters may take two columns.
      const columns = (Deno.consoleSize().columns || 80) - 1;
      showStatus(line.slice(0, columns - (line.match(/[^ -~]/g)?.length ?? 0)));
    },
  };
}
