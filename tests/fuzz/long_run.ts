/** `deno task fuzz [SECONDS] [TARGET] [FIRST_SEED]`: goes round the targets until time is up. */
import { loadTargets, tryMutant } from "./mutate.ts";

const [seconds = "600", only = "", firstSeed = String(Date.now() % 2 ** 31)] = Deno.args;
const targets = (await loadTargets()).filter(({ name }) => name.includes(only));
const runs = [];
for (const target of targets) runs.push({ target, samples: await target.samples(), tried: 0 });

console.log(`first seed ${firstSeed}`);
const findings = new Set();
const deadline = performance.now() + seconds * 1000;
while (runs.length > 0 && performance.now() < deadline) {
  for (const run of runs) {
    for (const turnEnds = performance.now() + 250; performance.now() < turnEnds;) {
      const seed = Number(firstSeed) + run.tried++;
      await tryMutant(run.target, run.samples, seed).catch((error) => {
        const kind = run.target.name + String(error.cause).slice(0, 60);
        if (findings.has(kind)) return;
        findings.add(kind);
        const path = Deno.makeTempFileSync({ prefix: "keywright-finding-" });
        Deno.writeFileSync(path, error.mutant);
        console.log(error.cause?.stack ?? "", `\n${error.message}\nkept as ${path}\n`);
      });
    }
  }
}
for (const { target, tried } of runs) console.log(`${target.name}: ${tried} mutants`);
console.log(`${findings.size} findings`);
Deno.exit(findings.size > 0 || runs.length === 0 ? 1 : 0);
