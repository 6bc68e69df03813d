/** What the commands that report on many files share. */
import { type Finding, hasCode, KeywrightError } from "../../lib/base/error.ts";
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
  let allWell = true;
  for (const file of files) {
    try {
      if (!await report(file)) allWell = false;
    } catch (error) {
      if (hasCode(error, "USAGE") || !(error instanceof KeywrightError)) throw error;
      allWell = false;
      const { code, message, reason, hint } = error as KeywrightError;
      const isOwn = (error as KeywrightError).file === file;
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
