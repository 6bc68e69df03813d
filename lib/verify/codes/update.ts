/** Findings on updates, by the names that adb install gives. */
import { error, warning } from "./row.ts";

const KEEP_USER =
  "Keep android:sharedUserId as it was; sharedUserMaxSdkVersion takes new installs out of it.";

// deno-fmt-ignore
export const UPDATE_FINDINGS = {
  INSTALL_PARSE_FAILED_NO_CERTIFICATES: error("One of the two APKs does not verify, or lacks a scheme that this Android needs", "Run keywright verify on it."),
  INSTALL_PARSE_FAILED_NOT_APK: error("Android cannot open the new APK's zip", "Build the archive again, and sign it."),
  INSTALL_PARSE_FAILED_UNEXPECTED_EXCEPTION: error("Android cannot find or read the new APK's manifest"),
  INSTALL_PARSE_FAILED_MANIFEST_MALFORMED: error("The new manifest is damaged, or lacks an element or attribute"),
  INSTALL_PARSE_FAILED_BAD_PACKAGE_NAME: error("The package or split name is not valid"),
  INSTALL_PARSE_FAILED_BAD_SHARED_USER_ID: error("The sharedUserId is not valid"),
  INSTALL_PARSE_FAILED_BAD_MANIFEST: error("An isolated split depends on one that is missing", "Give all the splits, in one folder or set."),
  INSTALL_PARSE_FAILED_RESOURCES_ARSC_COMPRESSED: error("Android 11 and later refuse the new APK's resources.arsc", "keywright sign stores and aligns it."),
  INSTALL_FAILED_INVALID_APK: error("The splits disagree or have no base, or code or a library is missing or cannot be used", "Give one base APK and its splits, from one build and with one signer."),
  INSTALL_FAILED_MISSING_SPLIT: error("A split that the app requires is not given", "Give all the splits, in one folder or set."),
  INSTALL_FAILED_NO_MATCHING_ABIS: error("No device runs the native libraries; a warning when the update only drops an ABI", "Put the libraries in lib/ABI/ for each ABI that the app is for."),
  INSTALL_FAILED_OLDER_SDK: error("The new APK is not for this Android; a warning for levels that only the old APK is for"),
  INSTALL_FAILED_DEPRECATED_SDK_VERSION: error("Android 14 refuses a target below 23, and 15 one below 24", "Raise targetSdkVersion, or use adb install --bypass-low-target-sdk-block."),
  INSTALL_FAILED_TEST_ONLY: error("The new APK is marked testOnly", "Build it for release, or use adb install -t."),
  INSTALL_FAILED_UPDATE_INCOMPATIBLE: error("The new APK's signers may not replace the old one's", "Sign with the same keys as before, or with a lineage that starts from the old key."),
  INSTALL_FAILED_VERSION_DOWNGRADE: error("The new versionCode is lower, or the same with a lower revisionCode", "Raise versionCode."),
  INSTALL_FAILED_PERMISSION_MODEL_DOWNGRADE: error("The target falls from 23 or later to below 23", "Raise targetSdkVersion."),
  INSTALL_FAILED_SANDBOX_VERSION_DOWNGRADE: error("Android 8 does not let targetSandboxVersion fall from 2", "Keep android:targetSandboxVersion as it was."),
  INSTALL_FAILED_UID_CHANGED: error("The sharedUserId changes", KEEP_USER),
  INSTALL_FAILED_SHARED_USER_INCOMPATIBLE: error("The sharedUserId changes, as Android 7 to 12 name it", KEEP_USER),
  DIFFERENT_PACKAGE: error("The two APKs are different apps", "Give both the same applicationId."),
  PARTIAL_INSTALL: warning("The update has no base APK, so it can only be added to the installed one", "Use adb install-multiple -p PACKAGE."),
} as const;
