/** A row of the table of findings, and the hints that many share. */

export interface FindingKind {
  /** An error makes the verdict negative; a warning does not. */
  severity: "error" | "warning";
  meaning: string;
  hint?: string;
}

export const error = (meaning: string, hint?: string): FindingKind => ({
  severity: "error",
  meaning,
  hint,
});
export const warning = (meaning: string, hint?: string): FindingKind => ({
  severity: "warning",
  meaning,
  hint,
});

export const SIGN_AGAIN = "Sign it again with keywright sign.";
export const GET_AGAIN =
  "Get the file again from its source. If the change is yours, sign it again.";
export const NEW_KEY = "Make a key with keywright genkey, and sign with that.";
