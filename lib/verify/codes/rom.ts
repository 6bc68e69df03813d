/** Findings on ROMs. */
import { error } from "./row.ts";

// deno-fmt-ignore
export const ROM_FINDINGS = {
  NO_FOOTER: error("The zip has no whole-file signature", "Sign it with keywright sign -w."),
  KEY_UNSUITABLE: error("Recovery does not take this kind of key or certificate", "Make a key with keywright make-key."),
} as const;
