import type { Finding } from "../base/error.ts";

/** What signing may warn of, and how to mend it. `docs/errors.md` explains each. */
const SIGN_WARNINGS = {
  CHANNEL_DROPPED: "Write it again with `keywright channel put`.",
  SOURCE_STAMP_DROPPED: "Whoever has the stamp's key can stamp it again, with --stamp-signer.",
  NOT_AN_APK: "For an app, zip the files from inside their folder, and sign that.",
  STALE_IDSIG_REMOVED: "Sign with v4 to get a new one.",
  NO_V3_FOR_SEVERAL_SIGNERS: "To change keys, use `keywright rotate` and --lineage.",
  SCHEMES_TOO_NEW: "Enable the older schemes, or raise minSdkVersion.",
  SCHEMES_TOO_OLD: "Sign with `keywright sign`, with v2 enabled.",
  LIBRARY_ALIGNMENT_LOST: "Pass --lib-page-alignment 16384.",
  ROM_NOT_WHOLE_FILE_SIGNED: "Pass -w.",
  PAYLOAD_NOT_RESIGNED: "Pass --payload to replace that too.",
  METADATA_OFFSETS_WRONG: "Streaming the update will fail; --payload writes the offsets anew.",
  ROM_INSIDE_FOLDER: "Zip the folder's content, not the folder.",
  WHOLE_FILE_ON_APK: "Leave out -w to sign an app.",
  ZIP64_ROM: "Recoveries older than Android 12 cannot read it.",
  STRAY_BYTES_DROPPED: "No entry is lost. If those bytes matter, put them in an entry.",
  ENTRY_RELABELLED: "Nothing else about it has changed.",
  ZIP_NOT_ACCEPTED: "Put that right in the input, and sign it again.",
  LAYOUT_CHANGED:
    "That matters only to reproducible builds: run `zipalign -P 16 4` in the build, or pass --alignment-preserved.",
  APEX_PAYLOAD_NOT_RESIGNED: "Pass --avb-key to replace that too.",
  CHAIN_KEY_KEPT: "Sign the folder that holds both images, or pass --avb-partition-key.",
  COVERED_IMAGE_MISSING: "Its digest is kept, so that image still fits if it has not changed.",
  KEY_METADATA_DROPPED: "A bootloader that goes by that metadata needs it made anew with avbtool.",
  VERIFICATION_STAYS_DISABLED: "A locked bootloader refuses it. Build it without --flags.",
  BUNDLE_HAS_SEVERAL_SIGNERS: "`keywright sign` replaces the earlier signatures.",
  MANIFEST_LINE_ENDED: "Remove the line if it is not meant to count.",
  MANIFEST_DIGESTS_KEPT: "`keywright unsign` first if the earlier signatures may go.",
} as const;

export function signWarning(code: keyof typeof SIGN_WARNINGS, message: string): Finding {
  return { code, message, hint: SIGN_WARNINGS[code] };
}

/** The warnings of one APK in a set, as warnings of the set. */
export function aboutMember(name: string, warnings: readonly Finding[]): Finding[] {
  return warnings.map((warning) => ({ ...warning, message: `${name}: ${warning.message}` }));
}
