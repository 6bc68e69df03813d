/** Whether one APK will install over another, as Android's package manager decides it. */
import type { Finding } from "../../base/error.ts";
import { Job, type JobOptions } from "../../base/job.ts";
import type { Input } from "../../io/files.ts";
import { finding } from "../findings.ts";
import {
  describeLevels,
  overlap,
  sameSigners,
  signaturesAt,
  SINCE,
  stretchesOf,
} from "../apk/levels.ts";
import type { ApiLevelOptions, ApiLevels, VerifiedSignature, VerifyReport } from "../report.ts";
import { checkedLevels, judgeInput, warnOfSigners } from "../verify.ts";

/** Options of {@linkcode checkUpdate}. By default it answers for every Android that runs both. */
export interface UpdateOptions extends ApiLevelOptions, JobOptions {}

/** The answer on a range of Android versions. */
export interface UpdateOutcome {
  /** The levels that it holds for. */
  apiLevels: ApiLevels;
  /** True exactly when `errors` is empty. */
  installs: boolean;
  /** Why not. Where `adb install` has a name for the failure, that is the code. */
  errors: Finding[];
}

/** Whether an APK will install over another. */
export interface UpdateReport {
  /** True when it does on every Android in the range. */
  installs: boolean;
  /** More than one when the answer differs by version; none when either APK does not verify. */
  outcomes: UpdateOutcome[];
  /** Every reason for a no, each with the levels that it is limited to. */
  errors: Finding[];
  /** What does not change the answer. */
  warnings: Finding[];
  /** The report on the installed APK. */
  old: VerifyReport;
  /** The report on the update. */
  new: VerifyReport;
}

/**
 * Says whether `update` will install over `installed` and keep its data: both verify, they are one
 * app, the signers are the same or a lineage permits the change, and the version is not lower.
 * Each may be an APK or a set of splits.
 *
 * ```ts
 * import { checkUpdate, openSigner, signApk } from "@keywright/keywright";
 *
 * async function signedBy(name: string): Promise<Uint8Array> {
 *   const signer = await openSigner(`testdata/keys/${name}.pk8`, `testdata/keys/${name}.x509.pem`);
 *   return (await signApk("testdata/sample.apk", null, { signers: [signer] })).bytes!;
 * }
 * const { installs } = await checkUpdate(await signedBy("release"), await signedBy("next"));
 * console.log(installs); // false
 * ```
 */
export async function checkUpdate(
  installed: Input,
  update: Input,
  options: UpdateOptions = {},
): Promise<UpdateReport> {
  const job = new Job(options);
  const verifyApp = async (input: Input): Promise<VerifyReport> => {
    const verdict = await judgeInput(input, checkedLevels(options), job);
    if (verdict.verified && !verdict.facts.app) {
      verdict.findings.add(
        "NO_APP_MANIFEST",
        "it is not an APK",
        "Compare the APKs built from it.",
      );
    }
    await warnOfSigners(verdict);
    return await verdict.report();
  };
  const [old, next] = [await verifyApp(installed), await verifyApp(update)];
  job.finish();
  const reports = { warnings: [...next.warnings], old, new: next };
  const errors = [old, next].filter(({ verified }) => !verified).map(({ file, errors: [first] }) =>
    finding(
      "INSTALL_PARSE_FAILED_NO_CERTIFICATES",
      `${file} does not verify: ${first.message}`,
      first.hint,
    )
  );
  if (errors.length > 0) return { installs: false, outcomes: [], errors, ...reports };

  const [before, after] = [levelsOf(old), levelsOf(next)];
  if (after.min > before.min) {
    const dropped = describeLevels({ min: before.min, max: after.min - 1 });
    reports.warnings.push(finding("INSTALL_FAILED_OLDER_SDK", `the update is not for ${dropped}`));
  }
  const outcomes = outcomesOver(overlap(before, after)!, old, next);
  for (const { apiLevels, errors: own } of outcomes) {
    const when = outcomes.length > 1 ? `at ${describeLevels(apiLevels)}, ` : "";
    errors.push(...own.map((error) => ({ ...error, message: when + error.message })));
  }
  return { installs: errors.length === 0, outcomes, errors, ...reports };
}

/** A set is for the levels of its base. */
function levelsOf({ apiLevels, members }: VerifyReport): ApiLevels {
  return apiLevels ?? (members!.find(({ app }) => !app?.split) ?? members![0]).apiLevels!;
}

function outcomesOver(levels: ApiLevels, old: VerifyReport, next: VerifyReport): UpdateOutcome[] {
  const outcomes: UpdateOutcome[] = [];
  const signatures = [...old.signatures, ...next.signatures];
  for (const apiLevels of stretchesOf(levels, signatures, [SINCE.storedResources])) {
    const errors = obstaclesAt(apiLevels.min, old, next);
    const last = outcomes.at(-1);
    if (JSON.stringify(last?.errors) === JSON.stringify(errors)) {
      last!.apiLevels.max = apiLevels.max;
    } else outcomes.push({ apiLevels, installs: errors.length === 0, errors });
  }
  return outcomes;
}

function obstaclesAt(level: number, old: VerifyReport, next: VerifyReport): Finding[] {
  const [was, is] = [old.app!, next.app!];
  if (was.packageName !== is.packageName) {
    const message = `${is.packageName} would be installed beside ${was.packageName}, not over it`;
    return [finding("DIFFERENT_PACKAGE", message)];
  }
  const obstacles: Finding[] = [];
  const resources = next.warnings.find(({ code }) => code === "RESOURCES_NOT_MAPPABLE");
  if (resources && level >= SINCE.storedResources) {
    obstacles.push(finding("INSTALL_PARSE_FAILED_RESOURCES_ARSC_COMPRESSED", resources.message));
  }
  if (BigInt(is.versionCode) < BigInt(was.versionCode)) {
    obstacles.push(finding(
      "INSTALL_FAILED_VERSION_DOWNGRADE",
      `versionCode ${is.versionCode} is lower than ${was.versionCode}`,
      was.debuggable ? "The installed app is debuggable, so adb install -d allows it." : undefined,
    ));
  }
  const [before, after] = [old, next].map(({ signatures }) => signaturesAt(signatures, level));
  const unsigned = after.length === 0 ? next : before.length === 0 && old;
  if (unsigned) {
    const message = `${unsigned.file} has no signature that this Android can read`;
    return [...obstacles, finding("INSTALL_PARSE_FAILED_NO_CERTIFICATES", message)];
  }
  const refusal = whyIncompatible(before, after);
  if (refusal) obstacles.push(finding("INSTALL_FAILED_UPDATE_INCOMPATIBLE", refusal));
  return obstacles;
}

/** Only v3 signers have lineages, so older Android versions are left with the first rule. */
function whyIncompatible(old: VerifiedSignature[], next: VerifiedSignature[]): string | undefined {
  if (sameSigners(old, next)) return undefined;
  const who = (signers: VerifiedSignature[]): string =>
    signers.map(({ certificate }) => `${certificate.subject} (${certificate.sha256.slice(0, 8)})`)
      .join(" and ");
  if (old.length === 1 && next.length === 1) {
    const trustOf = ([{ lineage }]: VerifiedSignature[], [{ certificate }]: VerifiedSignature[]) =>
      lineage?.find((entry) => entry.certificate.sha256 === certificate.sha256)?.capabilities;
    const [forwards, backwards] = [trustOf(next, old), trustOf(old, next)];
    if (forwards?.installedData || backwards?.rollback) return undefined;
    if (forwards) return `the lineage denies ${who(old)} the installed-data capability`;
    if (backwards) return `the lineage denies a rollback to ${who(next)}`;
  }
  return `the installed app is signed by ${who(old)}, and the update by ${who(next)}`;
}
