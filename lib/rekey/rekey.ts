/** Re-keying as the library offers it. */
import { fail, inFile } from "../base/error.ts";
import { isFolder } from "../io/files.ts";
import type { RekeyOptions, RekeyReport } from "./report.ts";

/**
 * Moves a ROM, unpacked or as a zip of loose files, from AOSP's public keys to yours: its APKs and
 * APEXes, its SELinux policy's signers, `otacerts.zip` and the `test-keys` tags.
 *
 * It plans first. A plan with `errors` is reported and not carried out, so look at `written`. The
 * input never changes, and `output`, which a dry run does without, appears whole or not at all.
 *
 * ```ts
 * import { rekey } from "@keywright/keywright";
 *
 * const plan = await rekey("testdata/packages", null, {
 *   keys: "testdata/keys",
 *   map: { "testdata/keys/release.x509.pem": "next" },
 *   dryRun: true,
 * });
 * console.log(plan.moved[0].keys, plan.written); // [ "next" ] false
 * ```
 */
export async function rekey(
  input: string,
  output: string | null,
  options: RekeyOptions,
): Promise<RekeyReport> {
  const { keys, dryRun } = options;
  if (output === null && !dryRun) fail("USAGE", "only a dry run can do without an output");
  if (typeof keys === "string" && !isFolder(keys)) {
    inFile(
      keys,
      () => fail("FILE_NOT_FOUND", "no such folder", "`keywright make-key --set` makes one."),
    );
  }
  const run = new (await import("./run.ts")).Run(options);
  const work = isFolder(input)
    ? (await import("./folder.ts")).rekeyFolder
    : (await import("./zip.ts")).rekeyZip;
  await inFile(input, () => work(input, output, run));
  const { written, zipKey, plan: { lists, findings } } = run;
  const warnings = [...findings.warnings, ...run.warnings];
  return {
    file: input,
    written,
    ...lists,
    ...zipKey && { zipKey },
    errors: findings.errors,
    warnings,
  };
}
