/** Decides which key signs an APK under which scheme. */
import { fail, type Finding } from "../base/error.ts";
import { algorithmsFor, type SchemeAlgorithm } from "../apk/algorithms.ts";
import { encodeLineage, indexInLineage, type Lineage } from "../apk/lineage.ts";
import type { AppManifest } from "../apk/manifest.ts";
import { ANY_LATER_SDK, AttributeId, type SdkRange } from "../apk/scheme_block.ts";
import type { Pair } from "../apk/signing_block.ts";
import { u32le } from "../base/binary.ts";
import type { CheckedSigner } from "../keys/signer.ts";
import type { SignOptions } from "./options.ts";
import type { SignTask } from "./task.ts";
import { signWarning } from "./warnings.ts";

const FIRST_SDK = { v1: 1, v2: 24, v3: 28, v31: 33 } as const;
const FIRST_TARGET_NEEDING_V2 = 30;
const MOST_SIGNERS = 10;

export interface SchemeSigner {
  signer: CheckedSigner;
  algorithms: SchemeAlgorithm[];
  sdk?: SdkRange;
  attributes: Pair[];
}

/** A scheme with no signers is not used. */
export interface ApkPlan {
  v1: readonly CheckedSigner[];
  v2: SchemeSigner[];
  v3: SchemeSigner[];
  v31: SchemeSigner[];
  v4: boolean;
}

type App = Pick<AppManifest, "minSdkVersion" | "targetSdkVersion">;

export function planApk(task: SignTask, app: App, lineage?: Lineage): ApkPlan {
  const { options, warnings } = task;
  if (task.signers.length > MOST_SIGNERS) {
    fail("USAGE", `Android accepts at most ${MOST_SIGNERS} signers`);
  }
  if (!lineage && options.rotationMinSdkVersion !== undefined) {
    fail("USAGE", "a rotation's API level needs a lineage");
  }
  const { older, v3, v31 } = lineage ? planRotation(task, app, lineage) : planPlain(task);
  const alsoV3 = v3.length > 0 ? [{ id: AttributeId.alsoSignedWith, value: u32le(3) }] : [];
  const v1 = options.v1 === false ? [] : older;
  const v2 = options.v2 === false
    ? []
    : older.map((signer) => schemeSigner(signer, options, alsoV3));
  const canHaveV4 = v3.length > 0 || v2.length === 1;
  if (options.v4 === true && !canHaveV4) {
    fail("USAGE", "a v4 signature needs a v2 or v3 signature with one signer");
  }
  if (options.verity && v2.length + v3.length === 0) {
    fail("USAGE", "a verity digest needs v2 or v3");
  }
  const plan = { v1, v2, v3, v31, v4: Boolean(options.v4) && canHaveV4 };
  warnings.push(...checkCoverage(plan, app, options.maxSdkVersion));
  return plan;
}

interface Roles {
  /** Those who sign v1 and v2. */
  older: readonly CheckedSigner[];
  v3: SchemeSigner[];
  v31: SchemeSigner[];
}

function schemeSigner(
  signer: CheckedSigner,
  { verity }: SignOptions,
  attributes: Pair[],
  sdk?: SdkRange,
): SchemeSigner {
  return {
    signer,
    algorithms: algorithmsFor(signer.certificate.publicKey, verity),
    attributes,
    sdk,
  };
}

function planPlain({ signers, options, warnings }: SignTask): Roles {
  // apksigner starts the range where the algorithms became known, not where v3 did.
  const everywhere = { min: FIRST_SDK.v2, max: ANY_LATER_SDK };
  if (signers.length === 1 && options.v3 !== false) {
    return { older: signers, v3: [schemeSigner(signers[0], options, [], everywhere)], v31: [] };
  }
  const reason = "v3 allows several signers only as a lineage";
  if (options.v3) fail("USAGE", reason, "Leave v3 out, or make a lineage with `keywright rotate`.");
  if (options.v3 === undefined && options.style !== "signapk") {
    warnings.push(signWarning("NO_V3_FOR_SEVERAL_SIGNERS", `it has no v3 signature: ${reason}`));
  }
  return { older: signers, v3: [], v31: [] };
}

function planRotation({ signers, options }: SignTask, app: App, lineage: Lineage): Roles {
  if (options.v3 === false) {
    fail("USAGE", "a lineage is part of the v3 signature, which is disabled");
  }
  const byAge = signers.map((signer) => {
    const age = indexInLineage(lineage, signer.certificate);
    if (age < 0) fail("LINEAGE", `${signer.certificate.subject} is not in the lineage`);
    return { signer, age };
  }).sort((a, b) => a.age - b.age);
  const historyOf = (age: number): Pair => (
    { id: AttributeId.lineage, value: encodeLineage(lineage.slice(0, age + 1)) }
  );
  const [oldest, previous, newest] = [byAge[0], byAge.at(-2), byAge.at(-1)!];

  const needsOlder = app.minSdkVersion < FIRST_SDK.v3
    ? options.v1 !== false || options.v2 !== false
    : options.v1 || options.v2;
  if (oldest.age > 0 && needsOlder) {
    const original = lineage[0].certificate.subject;
    fail("LINEAGE", `v1 and v2 need the lineage's first key, ${original}`, "Add it as a signer.");
  }
  const older = oldest.age === 0 ? [oldest.signer] : [];

  const wanted = newest.age === 0 ? 0 : options.rotationMinSdkVersion ?? FIRST_SDK.v31;
  const from = wanted < FIRST_SDK.v31 ? FIRST_SDK.v3 : Math.min(wanted, ANY_LATER_SDK);
  const rotated = schemeSigner(newest.signer, options, [historyOf(newest.age)], {
    min: from,
    max: ANY_LATER_SDK,
  });
  if (from <= Math.max(FIRST_SDK.v3, app.minSdkVersion)) return { older, v3: [rotated], v31: [] };
  if (!previous) {
    fail(
      "LINEAGE",
      `no key signs for API levels below ${from}, where the rotation starts`,
      "Add the earlier key as a signer, or pass --rotation-min-sdk-version 28.",
    );
  }
  const history = previous.age > 0 ? [historyOf(previous.age)] : [];
  const attributes = [...history, { id: AttributeId.rotationMinSdk, value: u32le(from) }];
  const range = { min: previous.age > 0 ? FIRST_SDK.v3 : FIRST_SDK.v2, max: from - 1 };
  return { older, v3: [schemeSigner(previous.signer, options, attributes, range)], v31: [rotated] };
}

function checkCoverage(plan: ApkPlan, app: App, maxSdk = Infinity): Finding[] {
  const { minSdkVersion: minSdk, targetSdkVersion: target } = app;
  if (minSdk > maxSdk) {
    fail("USAGE", `the lowest API level, ${minSdk}, is above the highest, ${maxSdk}`);
  }
  const oldest = (["v1", "v2", "v3"] as const).find((scheme) => plan[scheme].length > 0) ??
    fail("USAGE", "every signature scheme is disabled", "`keywright unsign` removes signatures.");
  const readFrom = FIRST_SDK[oldest];
  if (readFrom > maxSdk) fail("USAGE", `no API level up to ${maxSdk} reads the enabled schemes`);
  if (readFrom > minSdk) {
    const levels = `API levels ${minSdk} to ${readFrom - 1}`;
    return [
      signWarning(
        "SCHEMES_TOO_NEW",
        `it will not install on ${levels}, which do not read ${oldest}`,
      ),
    ];
  }
  const onlyV1 = plan.v2.length + plan.v3.length === 0;
  return onlyV1 && Math.min(target, maxSdk) >= FIRST_TARGET_NEEDING_V2
    ? [signWarning("SCHEMES_TOO_OLD", `it targets API level ${target}, which needs v2 or later`)]
    : [];
}
