/** Findings on the JAR signature. */
import { error, GET_AGAIN, NEW_KEY, SIGN_AGAIN, warning } from "./row.ts";

// deno-fmt-ignore
export const JAR_FINDINGS = {
  ENTRY_NOT_SIGNED: error("An entry is not covered by the JAR signature", GET_AGAIN),
  ENTRY_MISSING: error("An entry that was signed is gone", GET_AGAIN),
  ENTRY_SIGNERS_DIFFER: error("Not all entries have the same signers", SIGN_AGAIN),
  JAR_MANIFEST_MALFORMED: error("MANIFEST.MF or a .SF file breaks the format", "Correct the manifest, and sign it again."),
  JAR_UNREADABLE: error("Java refuses to open the archive or its signature", "Build the archive again."),
  CERTIFICATE_UNUSABLE: error("The signer's certificate forbids signing, or has an unknown critical extension", NEW_KEY),
  ENTRY_UNPROTECTED: warning("An entry in META-INF can be changed without breaking the JAR signature", "Move it out of META-INF, or rely on v2 and later by raising minSdkVersion to 24."),
  SIGNER_IGNORED: warning("A JAR signature is incomplete, is one that Java passes over, or covers only part of the archive", SIGN_AGAIN),
  JAR_MANIFEST_UNCONFIRMED: warning("A .SF file vouches for the manifest's sections, but not for the whole", SIGN_AGAIN),
  WEAK_ALGORITHM: warning("A JAR is signed with SHA-1, which current Java treats as unsigned", SIGN_AGAIN),
  TIMESTAMP_INVALID: error("A JAR signature's timestamp does not verify, so Java treats it as unsigned", "Sign it again with keywright jarsigner -tsa."),
} as const;
