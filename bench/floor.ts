/** The least that a job can cost in Deno: start, read and hash `IN`, and write it to `OUT` if named. */
const [input, output] = Deno.args;
const BLOCK_SIZE = 1 << 20;

using from = Deno.openSync(input);
using to = output === undefined ? undefined : Deno.createSync(output);
const block = new Uint8Array(BLOCK_SIZE);
// Like keywright, a small job does not pay for loading node:crypto.
const isSmall = from.statSync().size <= BLOCK_SIZE;
const hasher = isSmall ? undefined : (await import("node:crypto")).createHash("sha256");
for (let count; (count = from.readSync(block)) !== null;) {
  const data = block.subarray(0, count);
  if (hasher) hasher.update(data);
  else await crypto.subtle.digest("SHA-256", data);
  for (let done = 0; to && done < count;) done += to.writeSync(data.subarray(done));
}
hasher?.digest();
