/** Findings on APKs and sets of them. */
import { error, NEW_KEY, SIGN_AGAIN, warning } from "./row.ts";

// deno-fmt-ignore
export const APK_FINDINGS = {
  // APKs
  NO_APP_MANIFEST: error("The file was judged as an APK and has no AndroidManifest.xml", "API levels apply only to APKs."),
  EMPTY_LEVEL_RANGE: error("The APK's minSdkVersion is above the highest level asked for", "Raise --max-sdk-version, or pass --min-sdk-version."),
  SCHEME_REQUIRED: error("Some Android in the range needs a scheme that the APK lacks", SIGN_AGAIN),
  SCHEME_STRIPPED: error("One signature names a newer scheme whose signature is gone", "Tools that rewrite the zip, such as zipalign, drop it. Sign last."),
  TOO_MANY_SIGNERS: error("There are more than ten signers", "Sign it with ten keys at most."),
  SIGNERS_DIFFER: error("The schemes disagree on who signed", "Sign every scheme with the same keys, or rotate with a lineage."),
  LEVELS_NOT_COVERED: error("The v3 signers leave out API levels, or overlap", SIGN_AGAIN),
  LINEAGE_INVALID: error("A lineage is damaged, forged, or not the signer's", "Make it again with keywright rotate."),
  HYBRID_INVALID: error("The v3.2 signers are not one classical and one ML-DSA key with one range and one history, or an ML-DSA key signs alone", "Sign again with --hybrid-signer-role classical and pqc."),
  V4_MISMATCH: error("The v4 signature is for another file or signer", "Sign again with --v4-signing-enabled, and keep the APK and its .idsig together."),
  SOURCE_STAMP_REQUIRED: error("The required source stamp is missing, broken or another's", "Get the APK from the store that stamps it."),
  UNKNOWN_FIELD: warning("A signature has an algorithm, attribute or scheme that was not understood, and so not checked"),
  NO_STRIPPING_PROTECTION: warning("A newer signature could be removed without the older one showing it", SIGN_AGAIN),
  ROTATION_UNLINKED: warning("No lineage leads from the v3 signer to the v3.1 or v3.2 signers", "Sign again with --lineage."),
  SOURCE_STAMP_INVALID: warning("The source stamp is missing or does not verify", "Signing again breaks a stamp; only its owner can renew it."),
  V4_NOT_CHECKED: warning("No Android in the range reads a v4 signature", "Raise --max-sdk-version."),

  // What a device or store refuses
  OLDER_SCHEME_MISSING: warning("The APK is for Android 7 or 8, and has only v3, which they cannot read", "Sign it with v2 as well."),
  NEWER_SCHEME_MISSING: warning("The APK has only a JAR signature and targets level 30 or later, above the range asked for", SIGN_AGAIN),
  NOT_AN_APK: warning("A zip that is named or laid out as an APK has no AndroidManifest.xml at its top", "Zip the files from inside their folder, and sign that."),
  MANIFEST_REFUSED: warning("Android's package parser refuses the manifest", "Mend AndroidManifest.xml, and build again."),
  DEX_NOT_MAPPABLE: warning("A DEX file is compressed or unaligned, though the manifest has useEmbeddedDex", "keywright sign stores and aligns it."),
  RESOURCES_NOT_MAPPABLE: warning("resources.arsc is compressed or unaligned at target 30 or later", "keywright sign stores and aligns it."),
  LIBRARY_NOT_MAPPABLE: warning("A native library is off a page boundary, or compressed though it is not to be extracted", "Store native libraries uncompressed; keywright sign aligns them to 16 KB."),
  SIGNING_BLOCK_SIZE: warning("The APK Signing Block has a size that Android 9 refuses", "Sign again, and write channels with keywright channel, which keeps the padding right."),
  ARCHIVE_REFUSED: warning("Android refuses to open the zip, or one of its entries", "Build the archive again, and sign it."),
  STALE_IDSIG: warning("The .idsig beside the APK is not for it", "Delete it, or sign again with --v4-signing-enabled."),
  BUNDLE_SIGNERS: warning("An app bundle has more than one signer, which Google Play refuses", "keywright sign replaces the earlier signatures."),
  DEBUG_KEY: warning("The signer is an Android debug key", NEW_KEY),
  PUBLIC_TEST_KEY: warning("The key is one of AOSP's, whose private half is public", "Make your own keys with keywright make-key, and sign with those."),
  PLAY_VALIDITY: warning("The certificate ends before Google Play's 22 October 2033", "For a new app, make a key with keywright genkey; its default validity is long enough."),
  WEAK_KEY: warning("An RSA or DSA key has fewer than 2048 bits", "Move to a stronger key; keywright rotate keeps updates working."),
  CERTIFICATE_DATES: warning("The certificate has expired, or is not valid yet", "Android ignores the dates; Google Play and Java do not."),

  // Split sets
  SET_EMPTY: error("The set holds no APK", "For a tree of other packages, use keywright audit."),
  SET_SIGNERS_DIFFER: error("The APKs of a set have different signers", "Sign the whole set in one call of keywright sign."),
  SET_INCONSISTENT: warning("The APKs are not one version of one app, or the base is missing", "To judge unrelated APKs, name each file, or use keywright audit."),
  SET_UNSIGNED_FILES: warning("The set has expansion files, which no signature covers", "Check them against the publisher's own digests."),
} as const;
