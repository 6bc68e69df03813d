/** Why an operation failed. Codes are stable; `docs/errors.md` explains each. */
export type ErrorCode =
  | "USAGE"
  | "FILE_NOT_FOUND"
  | "FILE_EXISTS"
  | "IO"
  | "MALFORMED"
  | "WRONG_KIND"
  | "UNSUPPORTED"
  | "LIMIT"
  | "PASSWORD_REQUIRED"
  | "WRONG_STORE_PASSWORD"
  | "WRONG_KEY_PASSWORD"
  | "ALIAS_NOT_FOUND"
  | "ALIAS_EXISTS"
  | "ALIAS_REQUIRED"
  | "KEY_MISMATCH"
  | "KEY_UNSUITABLE"
  | "UNTRUSTED"
  | "DAMAGED_ENTRY"
  | "AMBIGUOUS_ENTRY"
  | "LINEAGE"
  | "REFUSED"
  | "SIGNER_FAILED"
  | "TOKEN"
  | "TIMESTAMP"
  | "WRITE_CHECK_FAILED";

/** The one error class that keywright throws. Its message names the file and the cause. */
export class KeywrightError extends Error {
  /** Always `"KeywrightError"`. */
  override readonly name = "KeywrightError";
  /** What kind of failure this is; branch on this, not on the message. */
  readonly code: ErrorCode;
  /** The cause, without the file's name. */
  readonly reason: string;
  /** The file that the error is about, when there is one. */
  readonly file?: string;
  /** What the user can do about it. */
  readonly hint?: string;

  /** Makes an error whose message is `file: reason`. */
  constructor(code: ErrorCode, reason: string, details: { file?: string; hint?: string } = {}) {
    super(details.file === undefined ? reason : `${details.file}: ${reason}`);
    this.code = code;
    this.reason = reason;
    this.file = details.file;
    this.hint = details.hint;
  }
}

/** Something worth telling the user: a reason for a verdict, a warning or a notice. */
export interface Finding {
  /** Stable name of the finding; `docs/errors.md` lists them. */
  code: string;
  /** What was found, in plain words. */
  message: string;
  /** How to mend it. */
  hint?: string;
}

export function fail(code: ErrorCode, reason: string, hint?: string): never {
  throw new KeywrightError(code, reason, { hint });
}

export function malformed(reason: string, hint?: string): never {
  return fail("MALFORMED", reason, hint);
}

export function hasCode(error: unknown, ...codes: ErrorCode[]): error is KeywrightError {
  return error instanceof KeywrightError && codes.includes(error.code);
}

/** Runs sync or async `work`, and names `file` in any error of ours that names none yet. */
export function inFile<T>(file: string, work: () => T): T {
  const rethrow = (error: unknown): never => {
    if (!(error instanceof KeywrightError) || error.file !== undefined) throw error;
    throw new KeywrightError(error.code, error.reason, { file, hint: error.hint });
  };
  try {
    const result = work();
    return result instanceof Promise ? result.catch(rethrow) as T : result;
  } catch (error) {
    return rethrow(error);
  }
}

/** Runs a parser to see whether the data is of its kind. Limits and other failures still throw. */
export function attempt<T>(parse: () => T): T | undefined {
  try {
    return parse();
  } catch (error) {
    if (hasCode(error, "MALFORMED", "WRONG_KIND")) return undefined;
    throw error;
  }
}
