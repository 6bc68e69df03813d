/** Every finding that verifying, auditing and inspecting can make. Codes are stable. */
import { APK_FINDINGS } from "./codes/apk.ts";
import { COMMON_FINDINGS } from "./codes/common.ts";
import { IMAGE_FINDINGS } from "./codes/image.ts";
import { JAR_FINDINGS } from "./codes/jar.ts";
import { ROM_FINDINGS } from "./codes/rom.ts";
import { UPDATE_FINDINGS } from "./codes/update.ts";

export const FINDINGS = {
  ...COMMON_FINDINGS,
  ...JAR_FINDINGS,
  ...APK_FINDINGS,
  ...UPDATE_FINDINGS,
  ...ROM_FINDINGS,
  ...IMAGE_FINDINGS,
} as const;

export type FindingCode = keyof typeof FINDINGS;
