import type { Finding } from "../base/error.ts";

/** What signing may warn of, and how to mend it. `docs/errors.md` explains each. */
const SIGN_WARNINGS = {
  CHANNEL_DROPPED: "Write it again with `keywright channel put`.",
  SOURCE_STAMP_DROPPED: "Only the store that stamped the app can stamp it again.",
  STALE_IDSIG_REMOVED: "Sign with v4 to get a new one.",
  NO_V3_FOR_SEVERAL_SIGNERS: "To change keys, use `keywright rotate` and --lineage.",
  SCHEMES_TOO_NEW: "Enable the older schemes, or raise minSdkVersion.",
  SCHEMES_TOO_OLD: "Sign with `keywright sign`, with v2 enabled.",
  LIBRARY_ALIGNMENT_LOST: "Pass --lib-page-alignment 16384.",
  ROM_NOT_WHOLE_FILE_SIGNED: "Pass -w.",
  PAYLOAD_NOT_RESIGNED: "To change that key, build the update again with ota_from_target_files.",
  METADATA_OFFSETS_WRONG:
    "Streaming the update will fail; build it again with ota_from_target_files.",
  ZIP64_ROM: "Recoveries older than Android 11 cannot read it.",
  BUNDLE_HAS_SEVERAL_SIGNERS: "`keywright sign` replaces the earlier signatures.",
  MANIFEST_DIGESTS_KEPT: "`keywright unsign` first if the earlier signatures may go.",
} as const;

export function signWarning(code: keyof typeof SIGN_WARNINGS, message: string): Finding {
  return { code, message, hint: SIGN_WARNINGS[code] };
}

/** The warnings of one APK in a set, as warnings of the set. */
export function aboutMember(name: string, warnings: readonly Finding[]): Finding[] {
  return warnings.map((warning) => ({ ...warning, message: `${name}: ${warning.message}` }));
}
