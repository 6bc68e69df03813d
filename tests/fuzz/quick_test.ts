import { loadTargets, tryMutant } from "./mutate.ts";

for (const target of await loadTargets()) {
  Deno.test(`mutants of ${target.name} give a value or our own error`, async () => {
    const samples = await target.samples();
    // A target whose samples are refused whole would try nothing but the first check.
    for (const sample of samples) await target.run(sample, sample);
    for (let seed = 1; seed <= 60; seed++) await tryMutant(target, samples, seed);
  });
}
