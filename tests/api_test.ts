import * as keywright from "../mod.ts";
import { assert, ROOT } from "./support/harness.ts";

// Programs rely on these. Add to the lists; never take a name out.
const VALUES = `
  KeywrightError addJarSigner assetLinks audit checkAlignment checkUpdate convert createKeystore
  debugSigner editKeystore fingerprints inspect makeKey openKeystore openSigner openToken
  readChannel readLineage rotate setCapabilities sign signApk signRom unsign verify verifyApk
  verifyJar verifyRom writeChannel zipalign
`;
const TYPES = `
  AlignOptions ApiLevelOptions ApiLevels AppInfo AuditOptions AuditReport Capabilities
  CertificateInfo ChannelInfo ClaimedSigner Conversion ConvertOptions ConvertSource
  ConvertTarget ConvertedKey DebugSignerOptions EditOptions EntryAlignment EntryKind ErrorCode
  ExportedKey FileKind Finding Fingerprint FingerprintOptions FingerprintReport HashName
  ImportKeyOptions Input InspectOptions InspectReport JarSignerOptions JobOptions KeyAlgorithm
  KeyFileOptions KeyFiles KeyInfo Keystore KeystoreEntry KeystoreOptions KeystoreProtection
  KeystoreType LineageKey MakeKeyOptions NewKeyOptions NewKeystoreOptions NoticeListener Output
  PackageKind Password Progress RequestInfo RotateOptions Scheme SignOptions SignRequest
  SignResult Signer SignerGroup SkippedPart SourceStamp TimestampOptions Token TokenConfig
  UpdateOptions UpdateOutcome UpdateReport VerifiedSignature VerifyApkOptions VerifyOptions
  HybridSigners SourceStampOptions TargetedSigner
  VerifyReport WriteResult
`;

const names = (list) => list.trim().split(/\s+/).sort();

Deno.test("the module exports what it has promised, and nothing by accident", () => {
  assert.deepEqual(Object.keys(keywright).sort(), names(VALUES));
  const lists = Deno.readTextFileSync(`${ROOT}mod.ts`).match(/(?<=^export (type )?\{)[^}]+/gm);
  assert.deepEqual(names(lists.join(" ").replace(/\btype |,/g, " ")), names(`${VALUES} ${TYPES}`));
});
