/** Findings on any package, on audits and on key files. */
import { error, GET_AGAIN, SIGN_AGAIN, warning } from "./row.ts";

// deno-fmt-ignore
export const COMMON_FINDINGS = {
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

  // Audits
  NOTHING_TO_AUDIT: error("No package was found", "Partition images must be unpacked first."),
  SIGNED_WITH_TEST_KEY: error("An audited package is signed with one of AOSP's public test keys", "Make your own keys with keywright make-key, and sign with those."),

  // Key files
  KEY_NOT_CERTIFIED: warning("A file holds a private key and certificates, and none is for that key", "Find the certificate that was made with this key; a new one is another signer to Android."),
  KEY_NOT_ENCRYPTED: warning("A private key is stored without a password", "Keep it out of version control, or move it to a keystore with keywright convert."),
  WEAK_PROTECTION: warning("A keystore's format makes its password cheap to guess", "keywright convert writes PKCS#12 with AES."),
} as const;
