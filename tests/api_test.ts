import * as keywright from "../mod.ts";
import { assert, ROOT } from "./support/harness.ts";

// Programs rely on these. Add to the lists; never take a name out.
const VALUES = `
  KeywrightError addJarSigner assetLinks audit checkAlignment checkUpdate convert createKeystore
  debugSigner editKeystore fingerprints inspect makeKey openAvbKey openKeystore openSigner
  openToken readChannel readLineage rekey rotate setCapabilities sign signApk signRom unsign
  verify verifyApk verifyJar verifyRom writeChannel zipalign
`;
const TYPES = `
  AlignOptions ApexInfo ApiLevelOptions ApiLevels AppInfo AuditOptions AuditReport AvbKey AvbKeyGroup
  AvbKeyInfo Capabilities CertificateInfo ChannelInfo ClaimedSigner Conversion ConvertOptions
  ConvertSource ConvertTarget ConvertedKey DebugSignerOptions EditOptions EntryAlignment EntryKind
  ErrorCode ExportedKey FileKind FileNote Finding Fingerprint FingerprintOptions FingerprintReport
  HashName HybridSigners ImageInfo ImportKeyOptions Input InspectOptions InspectReport
  JarSignerOptions JobOptions KeyAlgorithm KeyFileOptions KeyFiles KeyInfo Keystore KeystoreEntry
  KeystoreOptions KeystoreProtection KeystoreType LineageKey MakeKeyOptions MovedPackage
  NewKeyOptions NewKeystoreOptions NoticeListener OldSigner Output PackageKind PartitionInfo
  Password PayloadReport Progress RekeyOptions RekeyReport RequestInfo RotateOptions Scheme
  SignOptions SignRequest SignResult SignedFile Signer SignerGroup SkippedPart SourceStamp
  SourceStampOptions TargetedSigner TimestampOptions Token TokenConfig UpdateInfo UpdateOptions
  UpdateOutcome UpdateReport VerifiedSignature VerifyApkOptions VerifyOptions VerifyReport
  WriteResult
`;

const names = (list) => list.trim().split(/\s+/).sort();

Deno.test("the module exports what it has promised, and nothing by accident", () => {
  assert.deepEqual(Object.keys(keywright).sort(), names(VALUES));
  const lists = Deno.readTextFileSync(`${ROOT}mod.ts`).match(/(?<=^export (type )?\{)[^}]+/gm);
  assert.deepEqual(names(lists.join(" ").replace(/\btype |,/g, " ")), names(`${VALUES} ${TYPES}`));
});
