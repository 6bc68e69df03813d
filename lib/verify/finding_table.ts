/** Every finding that verifying, auditing and inspecting can make. Codes are stable. */

export interface FindingKind {
  /** An error makes the verdict negative; a warning does not. */
  severity: "error" | "warning";
  meaning: string;
  hint?: string;
}

const error = (meaning: string, hint?: string): FindingKind => ({
  severity: "error",
  meaning,
  hint,
});
const warning = (meaning: string, hint?: string): FindingKind => ({
  severity: "warning",
  meaning,
  hint,
});

const SIGN_AGAIN = "Sign it again with keywright sign.";
const GET_AGAIN = "Get the file again from its source. If the change is yours, sign it again.";
const NEW_KEY = "Make a key with keywright genkey, and sign with that.";

// deno-fmt-ignore
export const FINDINGS = {
  // Any package
  NOT_SIGNED: error("There is no signature", "Sign it with keywright sign."),
  BAD_SIGNATURE: error("A signature is not the one that its key would make", GET_AGAIN),
  CONTENT_CHANGED: error("What was signed has changed since", GET_AGAIN),
  SIGNATURE_MALFORMED: error("A signature's structure is damaged or contradicts itself", SIGN_AGAIN),
  UNSUPPORTED_ALGORITHM: error("An algorithm is unknown, or unknown to some Android in the range", "Sign it again with keywright sign, which picks algorithms by minSdkVersion, or raise that."),
  WRONG_SIGNER: error("No signer is the required one", "Check where the file came from, and that the certificate or digest is the current one."),
  DUPLICATE_ENTRY: error("Two entries have one name", "Build the archive again with one entry of each name."),
  INCONSISTENT_ENTRY: error("An entry's local header disagrees with the central directory", "keywright sign writes consistent headers."),
  NOT_APPLICABLE: error("An option was given that this kind of file cannot be checked against", "Verify it without that option."),

  // The JAR signature
  ENTRY_NOT_SIGNED: error("An entry is not covered by the JAR signature", GET_AGAIN),
  ENTRY_MISSING: error("An entry that was signed is gone", GET_AGAIN),
  ENTRY_SIGNERS_DIFFER: error("Not all entries have the same signers", SIGN_AGAIN),
  JAR_MANIFEST_MALFORMED: error("MANIFEST.MF or a .SF file breaks the format", SIGN_AGAIN),
  CERTIFICATE_UNUSABLE: error("The signer's certificate forbids signing, or has an unknown critical extension", NEW_KEY),
  ENTRY_UNPROTECTED: warning("An entry in META-INF can be changed without breaking the JAR signature", "Move it out of META-INF, or rely on v2 and later by raising minSdkVersion to 24."),
  SIGNER_IGNORED: warning("A JAR signature is incomplete, or covers only part of the archive", SIGN_AGAIN),
  JAR_MANIFEST_UNCONFIRMED: warning("A .SF file vouches for the manifest's sections, but not for the whole", SIGN_AGAIN),
  WEAK_ALGORITHM: warning("A JAR is signed with SHA-1, which current Java treats as unsigned", SIGN_AGAIN),
  TIMESTAMP_INVALID: warning("A JAR signature's timestamp does not verify", "Sign it again with keywright jarsigner -tsa."),

  // APKs
  NO_APP_MANIFEST: error("The file was judged as an APK and has no AndroidManifest.xml", "API levels apply only to APKs."),
  EMPTY_LEVEL_RANGE: error("The APK's minSdkVersion is above the highest level asked for", "Raise --max-sdk-version, or pass --min-sdk-version."),
  SCHEME_REQUIRED: error("Some Android in the range needs a scheme that the APK lacks", SIGN_AGAIN),
  SCHEME_STRIPPED: error("One signature names a newer scheme whose signature is gone", "Tools that rewrite the zip, such as zipalign, drop it. Sign last."),
  TOO_MANY_SIGNERS: error("There are more than ten signers", "Sign it with ten keys at most."),
  SIGNERS_DIFFER: error("The schemes disagree on who signed", "Sign every scheme with the same keys, or rotate with a lineage."),
  LEVELS_NOT_COVERED: error("The v3 signers leave out API levels, or overlap", SIGN_AGAIN),
  LINEAGE_INVALID: error("A lineage is damaged, forged, or not the signer's", "Make it again with keywright rotate."),
  V4_MISMATCH: error("The v4 signature is for another file or signer", "Sign again with --v4-signing-enabled, and keep the APK and its .idsig together."),
  SOURCE_STAMP_REQUIRED: error("The required source stamp is missing, broken or another's", "Get the APK from the store that stamps it."),
  UNKNOWN_FIELD: warning("A signature has an algorithm, attribute or scheme that was not understood, and so not checked"),
  NO_STRIPPING_PROTECTION: warning("A newer signature could be removed without the older one showing it", SIGN_AGAIN),
  ROTATION_UNLINKED: warning("No lineage leads from the v3 signer to the v3.1 signer", "Sign again with --lineage."),
  SOURCE_STAMP_INVALID: warning("The source stamp is missing or does not verify", "Signing again breaks a stamp; only its owner can renew it."),
  V4_NOT_CHECKED: warning("No Android in the range reads a v4 signature", "Raise --max-sdk-version."),

  // What a device or store refuses
  OLDER_SCHEME_MISSING: warning("The APK is for Android 7 or 8, and has only v3, which they cannot read", "Sign it with v2 as well."),
  RESOURCES_NOT_MAPPABLE: warning("resources.arsc is compressed or unaligned at target 30 or later", "keywright sign stores and aligns it."),
  LIBRARY_NOT_MAPPABLE: warning("A native library is off a page boundary, or compressed though it is not to be extracted", "Store native libraries uncompressed; keywright sign aligns them to 16 KB."),
  SIGNING_BLOCK_SIZE: warning("The APK Signing Block has a size that Android 9 refuses", "Sign again, and write channels with keywright channel, which keeps the padding right."),
  ARCHIVE_REFUSED: warning("The zip has a shape that Android refuses to open", "Build the archive again, and sign it."),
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

  // ROMs
  NO_FOOTER: error("The zip has no whole-file signature", "Sign it with keywright sign -w."),
  KEY_UNSUITABLE: error("Recovery does not take this kind of key or certificate", "Make a key with keywright make-key."),

  // Updates, by the names that adb install gives
  INSTALL_PARSE_FAILED_NO_CERTIFICATES: error("One of the two APKs does not verify", "Run keywright verify on it."),
  INSTALL_PARSE_FAILED_RESOURCES_ARSC_COMPRESSED: error("Android 11 and later refuse the new APK's resources.arsc", "keywright sign stores and aligns it."),
  INSTALL_FAILED_UPDATE_INCOMPATIBLE: error("The new APK's signers may not replace the old one's", "Sign with the same keys as before, or with a lineage that starts from the old key."),
  INSTALL_FAILED_VERSION_DOWNGRADE: error("The new versionCode is lower", "Raise versionCode."),
  INSTALL_FAILED_OLDER_SDK: warning("Some devices that run the old APK are too old for the new one"),
  DIFFERENT_PACKAGE: error("The two APKs are different apps", "Give both the same applicationId."),

  // Audits
  NOTHING_TO_AUDIT: error("No package was found", "Partition images must be unpacked first."),
  SIGNED_WITH_TEST_KEY: error("An audited package is signed with one of AOSP's public test keys", "Make your own keys with keywright make-key, and sign with those."),

  // Key files
  KEY_NOT_CERTIFIED: warning("A file holds a private key and certificates, and none is for that key", "Find the certificate that was made with this key; a new one is another signer to Android."),
  KEY_NOT_ENCRYPTED: warning("A private key is stored without a password", "Keep it out of version control, or move it to a keystore with keywright convert."),
  WEAK_PROTECTION: warning("A keystore's format makes its password cheap to guess", "keywright convert writes PKCS#12 with AES."),
} as const satisfies Record<string, FindingKind>;

export type FindingCode = keyof typeof FINDINGS;
