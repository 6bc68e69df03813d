/** Findings on updates, by the names that adb install gives. */
import { error, warning } from "./row.ts";

// deno-fmt-ignore
export const UPDATE_FINDINGS = {
  INSTALL_PARSE_FAILED_NO_CERTIFICATES: error("One of the two APKs does not verify", "Run keywright verify on it."),
  INSTALL_PARSE_FAILED_RESOURCES_ARSC_COMPRESSED: error("Android 11 and later refuse the new APK's resources.arsc", "keywright sign stores and aligns it."),
  INSTALL_FAILED_UPDATE_INCOMPATIBLE: error("The new APK's signers may not replace the old one's", "Sign with the same keys as before, or with a lineage that starts from the old key."),
  INSTALL_FAILED_VERSION_DOWNGRADE: error("The new versionCode is lower", "Raise versionCode."),
  INSTALL_FAILED_OLDER_SDK: warning("Some devices that run the old APK are too old for the new one"),
  DIFFERENT_PACKAGE: error("The two APKs are different apps", "Give both the same applicationId."),
} as const;
