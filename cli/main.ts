#!/usr/bin/env -S deno run -A
/**
 * The `keywright` command. This file uses nothing that an old Deno lacks, so that one gets as far
 * as the message below.
 *
 * @module
 */

const OLDEST_DENO = "2.5.0";

const rank = (version: string): number =>
  version.split(".").slice(0, 3).reduce((sum, part) => sum * 1000 + parseInt(part), 0);

if (rank(Deno.version.deno) < rank(OLDEST_DENO)) {
  console.error(
    `error: keywright needs Deno ${OLDEST_DENO} or later; this is ${Deno.version.deno}`,
  );
  console.error("hint: Run `deno upgrade`.");
  Deno.exit(1);
}

const { run } = await import("./run.ts");
Deno.exit(await run(Deno.args));
