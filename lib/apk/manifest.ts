/** What signing, verifying and installing need from an APK's `AndroidManifest.xml`. */
import { attempt, malformed } from "../base/error.ts";
import { type AttributeValue, elementsOf, type XmlElement } from "./binary_xml.ts";

export const APP_MANIFEST = "AndroidManifest.xml";

const ATTRIBUTE = {
  debuggable: 0x0101000f,
  minSdkVersion: 0x0101020c,
  versionCode: 0x0101021b,
  versionName: 0x0101021c,
  targetSdkVersion: 0x01010270,
  extractNativeLibs: 0x010104ea,
  targetSandboxVersion: 0x0101054c,
  versionCodeMajor: 0x01010576,
} as const;

export interface AppManifest {
  /** Empty when the manifest names none. */
  packageName: string;
  /** With `versionCodeMajor` in the upper 32 bits, as Android compares it. */
  versionCode: bigint;
  versionName?: string;
  minSdkVersion: number;
  targetSdkVersion: number;
  targetSandboxVersion: number;
  /** The split's name; absent in a base APK. */
  split?: string;
  /** `resource` when the value is left to a resource, and so to the device. */
  debuggable: boolean | "resource";
  /** False when the app loads its libraries straight from the APK. */
  extractNativeLibs: boolean;
}

/**
 * A caller that knows the lowest API level passes `knownMinSdk`. It stands in where the manifest's
 * own cannot be read, and damage then ends the reading instead of failing it, as in apksigner.
 */
export function parseAppManifest(bytes: Uint8Array, knownMinSdk?: number): AppManifest {
  const manifest: AppManifest = {
    packageName: "",
    versionCode: 0n,
    minSdkVersion: 1,
    targetSdkVersion: 0,
    targetSandboxVersion: 1,
    debuggable: false,
    extractNativeLibs: true,
  };
  const read = (): true => {
    let seenRoot = false, seenApplication = false;
    for (const element of elementsOf(bytes, [["manifest"], ["uses-sdk", "application"]])) {
      if (!seenRoot && element.name === "manifest") {
        seenRoot = true;
        readRoot(element, manifest);
      } else if (element.name === "uses-sdk") {
        readUsesSdk(element, manifest, knownMinSdk);
      } else if (!seenApplication && element.name === "application") {
        seenApplication = true;
        readApplication(element, manifest);
      }
    }
    return true;
  };
  if (knownMinSdk === undefined) read();
  else if (!attempt(read)) manifest.minSdkVersion = knownMinSdk;
  manifest.targetSdkVersion ||= manifest.minSdkVersion;
  return manifest;
}

function numberOf(element: XmlElement, id: number): number | undefined {
  const value = element.attribute(id);
  return typeof value === "number" ? value : undefined;
}

function readRoot(root: XmlElement, manifest: AppManifest): void {
  const text = (key: string | number): string | undefined => {
    const value = attempt(() => root.attribute(key));
    return typeof value === "string" && value !== "" ? value : undefined;
  };
  const word = (id: number): bigint => BigInt((numberOf(root, id) ?? 0) >>> 0);
  manifest.targetSandboxVersion = numberOf(root, ATTRIBUTE.targetSandboxVersion) ?? 1;
  manifest.packageName = text("package") ?? "";
  manifest.split = text("split");
  manifest.versionName = text(ATTRIBUTE.versionName);
  manifest.versionCode = BigInt.asIntN(
    64,
    word(ATTRIBUTE.versionCodeMajor) << 32n | word(ATTRIBUTE.versionCode),
  );
}

/** Android checks every `uses-sdk` against the device, so the highest minimum counts. */
function readUsesSdk(element: XmlElement, manifest: AppManifest, knownMinSdk?: number): void {
  const value = element.attribute(ATTRIBUTE.minSdkVersion) ?? 1;
  const level = apiLevelOf(value) ?? knownMinSdk ?? malformed(
    `the manifest's minSdkVersion is ${
      typeof value === "string" ? `the unknown codename "${value}"` : "not a number"
    }`,
    "Pass --min-sdk-version.",
  );
  manifest.minSdkVersion = Math.max(manifest.minSdkVersion, level);
  manifest.targetSdkVersion ||= numberOf(element, ATTRIBUTE.targetSdkVersion) ?? 0;
}

function readApplication(element: XmlElement, manifest: AppManifest): void {
  const isTrue = (value: AttributeValue): boolean => /^(true|TRUE|1)$/.test(String(value));
  const debuggable = element.attribute(ATTRIBUTE.debuggable) ?? false;
  const extract = element.attribute(ATTRIBUTE.extractNativeLibs) ?? true;
  manifest.debuggable = typeof debuggable === "object" ? "resource" : isTrue(debuggable);
  manifest.extractNativeLibs = typeof extract === "object" || isTrue(extract);
}

// A preview counts as the level before its release, whose features it is sure to have.
const PREVIEWS = new Map([["Baklava", 34], ["CinnamonBun", 35], ["CANARY", 9999]]);
const LEVELS_FROM_A_TO_O = [1, 1, 2, 3, 4, 7, 8, 10, 13, 15, 18, 20, 22, 23, 25];

function apiLevelOf(value: AttributeValue): number | undefined {
  if (typeof value === "number") return value;
  if (typeof value !== "string" || !/^[A-Z]/.test(value)) return undefined;
  const letter = value.charCodeAt(0) - "A".charCodeAt(0);
  // From O on there was one level to a letter.
  return PREVIEWS.get(value) ?? LEVELS_FROM_A_TO_O[letter] ?? letter + 11;
}
