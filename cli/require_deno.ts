/** Runs before any other file of ours, and uses nothing that an old Deno lacks. */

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
