/** What the commands that report on many files share. */
import { fail, type Finding, KeywrightError } from "../../lib/base/error.ts";
import { printError, printJson, warn } from "../output.ts";

export const LEVEL_OPTIONS = {
  "min-sdk-version": {
    value: "N",
    type: "integer",
    help: "The lowest API level to judge for; by default the manifest's minSdkVersion",
  },
  "max-sdk-version": {
    value: "N",
    type: "integer",
    help: "The highest API level to judge for; by default there is none",
  },
} as const;

export function levelsFrom(
  options: { "min-sdk-version"?: number; "max-sdk-version"?: number },
): { minSdkVersion?: number; maxSdkVersion?: number } {
  return { minSdkVersion: options["min-sdk-version"], maxSdkVersion: options["max-sdk-version"] };
}

/**
 * Runs `report`, which says whether all is well, on each file. A file that cannot be read does not
 * stop the rest; with `blank`, the fields of an empty report, it gets its line of JSON too.
 */
export async function eachFile(
  files: readonly string[],
  blank: object | undefined,
  report: (file: string) => Promise<boolean>,
): Promise<number> {
  if (files.length === 0) fail("USAGE", "missing FILE");
  let allWell = true;
  for (const file of files) {
    try {
      if (!await report(file)) allWell = false;
    } catch (error) {
      if (!(error instanceof KeywrightError) || error.code === "USAGE") throw error;
      allWell = false;
      const { code, message, reason, hint } = error;
      const isOwn = error.file === file;
      const errors = [{ code, message: isOwn ? reason : message, hint }];
      if (blank) printJson({ file, ...blank, errors, warnings: [] });
      printError(error);
    }
  }
  return allWell ? 0 : 1;
}

/** Findings of one code share their hint, so only the last of them shows it. */
export function withoutRepeatedHints(findings: readonly Finding[]): Finding[] {
  return findings.map((one, at) =>
    findings[at + 1]?.hint === one.hint ? { ...one, hint: "" } : one
  );
}

export function printWarnings(warnings: readonly Finding[], file?: string): void {
  for (const warning of withoutRepeatedHints(warnings)) warn(warning, file);
}

export function printErrors(errors: readonly Finding[], file: string): void {
  for (const { message, hint } of withoutRepeatedHints(errors)) {
    printError({ message: `${file}: ${message}`, hint });
  }
}
