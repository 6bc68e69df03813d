import { KeywrightError } from "../lib/base/error.ts";
import { printError, printJson } from "./output.ts";

/**
 * Runs `work` on each file and resolves to the exit code. One failure does not stop the rest; with
 * `json` it is also printed as that file's object, with the fields of `failed`.
 */
export async function forEachFile(
  files: readonly string[],
  json: boolean | undefined,
  work: (file: string, index: number) => void | Promise<void>,
  failed: object = {},
): Promise<number> {
  let exitCode = 0;
  for (const [index, file] of files.entries()) {
    try {
      await work(file, index);
    } catch (error) {
      if (!(error instanceof KeywrightError)) throw error;
      const { code, message, hint } = error;
      if (json) printJson({ file, ...failed, errors: [{ code, message, hint }] });
      if (files.length === 1) throw error;
      printError(error);
      exitCode = 1;
    }
  }
  return exitCode;
}
