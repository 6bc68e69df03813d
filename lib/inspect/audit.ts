/** Who signed each package in a ROM or folder. */
import { archiveKind } from "../kind/kind.ts";
import type { Finding } from "../base/error.ts";
import { Job, type JobOptions } from "../base/job.ts";
import { type Input, isFolder, nameOf } from "../io/files.ts";
import { baseName } from "../io/paths.ts";
import type { Source } from "../io/source.ts";
import { withSource } from "../verify/entries.ts";
import { Findings } from "../verify/findings.ts";
import { type JudgeOptions, judgeSource } from "../verify/judge.ts";
import { testKeyName } from "../verify/key_warnings.ts";
import { archiveMembers, folderMembers, type Member } from "../verify/members.ts";
import type { ApiLevelOptions, VerifyReport } from "../verify/report.ts";
import { Verdict } from "../verify/verdict.ts";
import { checkedLevels } from "../verify/verify.ts";
import { type CertificateInfo, certificateInfo } from "../x509/certificate.ts";
import { readArchive } from "../zip/archive.ts";

/** Options of {@linkcode audit}. By default each APK is judged from its own minSdkVersion on. */
export interface AuditOptions extends ApiLevelOptions, JobOptions {}

/** The packages that have the same signers. */
export interface SignerGroup {
  /** Every certificate that signs them for some Android version. */
  signers: CertificateInfo[];
  /** AOSP's names for those of the keys that are public, such as `testkey` or `platform`. */
  testKeys: string[];
  /** The `file` of each package. */
  files: string[];
}

/** A part that may hold packages, and was not looked into. */
export interface SkippedPart {
  /** Its name. */
  file: string;
  /** What it is. */
  reason: string;
}

/** What {@linkcode audit} found. A name inside a nested archive reads `outer.zip!/inner.apk`. */
export interface AuditReport {
  /** The path as it was given. */
  file: string;
  /** True exactly when `errors` is empty. It says nothing of what is in `skipped`. */
  passed: boolean;
  /** Each APK and APEX, and the whole-file signature of each ROM. */
  packages: VerifyReport[];
  /** Those that verify, by signer. */
  groups: SignerGroup[];
  /** What was not looked into. */
  skipped: SkippedPart[];
  /** What is unsigned, does not verify, or is signed with a public test key. */
  errors: Finding[];
}

const PACKAGE = /\.(apk|apex|capex)$/i;
const CONTAINER = /\.(zip|apks|xapk|apkm)$/i;
const OPAQUE: readonly (readonly [RegExp, string])[] = [
  [/(^|\/)payload\.bin$/, "an A/B payload of partition images, with a signature of its own"],
  [
    /\.(img|dat|ext4|erofs|squashfs|sfs)(\.(br|xz|gz|lz4|zst|\d+))?$|sparsechunk/i,
    "a partition image",
  ],
  [/\.(tar|tgz|txz|gz|xz|lz|lz4|zst|br|bz2|7z|rar|cpio|md5)$/i, "an archive that is not a zip"],
  [/\.(apk|apex)\.p$/i, "a patch to a package"],
];

/**
 * Verifies every APK and APEX in a ROM zip or a folder, in nested zips too, and the ROM's
 * whole-file signature. Nothing is unpacked to disk.
 */
export async function audit(input: Input, options: AuditOptions = {}): Promise<AuditReport> {
  const job = new Job(options);
  const walk = new Walk(checkedLevels(options), job);
  const file = nameOf(input);
  if (isFolder(input)) await walk.members(folderMembers(input), "", 0);
  else await walk.guarded(baseName(file), () => withSource(input, (source) => walk.top(source)));
  job.finish();

  const findings = new Findings();
  const groups = await groupsOf(walk.verdicts);
  if (walk.verdicts.length === 0) findings.add("NOTHING_TO_AUDIT", "it holds no APK, APEX or ROM");
  for (const { file, findings: own } of walk.verdicts) {
    findings.adopt({ errors: own.errors }, `${file}: `);
  }
  for (const { testKeys, files } of groups) {
    const others = files.length > 1 ? ` and ${files.length - 1} more` : "";
    for (const key of testKeys) {
      findings.add(
        "SIGNED_WITH_TEST_KEY",
        `AOSP's public test key "${key}" signs ${files[0]}${others}`,
      );
    }
  }
  const packages = await Promise.all(walk.verdicts.map((verdict) => verdict.report()));
  const { failed, errors } = findings;
  return { file, passed: !failed, packages, groups, skipped: walk.skipped, errors };
}

class Walk {
  readonly verdicts: Verdict[] = [];
  readonly skipped: SkippedPart[] = [];

  constructor(private readonly levels: ApiLevelOptions, private readonly job: Job) {}

  /** Any zip that is not an app is taken for a ROM, and so needs a whole-file signature. */
  async top(source: Source): Promise<void> {
    const archive = readArchive(source);
    const [name, kind] = [baseName(source.name), archiveKind(archive)];
    if (kind === "apk") return await this.#package(name, source, 0);
    if (kind !== "set") await this.#judge(name, source, { kind: kind === "aab" ? kind : "rom" });
    await this.members(archiveMembers(archive, 1, this.job), "", 1);
  }

  /** `depth` counts the archives around the members. */
  async members(members: readonly Member[], prefix: string, depth: number): Promise<void> {
    for (const member of members) {
      const name = prefix + member.name;
      if (!PACKAGE.test(name) && !CONTAINER.test(name)) {
        const reason = OPAQUE.find(([pattern]) => pattern.test(name))?.[1];
        if (reason) this.skipped.push({ file: name, reason });
      } else if (member.isLink) this.skipped.push({ file: name, reason: "a symbolic link" });
      else {
        await this.guarded(
          name,
          () =>
            member.read((source) =>
              PACKAGE.test(name)
                ? this.#package(name, source, depth)
                : this.#container(name, source, depth + 1)
            ),
        );
      }
    }
  }

  /** What cannot be opened is listed as failing, and the walk goes on. */
  async guarded(name: string, work: () => Promise<void>): Promise<void> {
    const failure = new Verdict(name);
    await failure.findings.collect(work);
    if (failure.findings.failed) this.verdicts.push(failure);
  }

  async #container(name: string, source: Source, depth: number): Promise<void> {
    const archive = readArchive(source);
    const members = archiveMembers(archive, depth, this.job);
    if (archiveKind(archive) === "rom") await this.#judge(name, source, { kind: "rom" });
    await this.members(members, `${name}!/`, depth);
  }

  async #package(name: string, source: Source, depth: number): Promise<void> {
    await this.#judge(name, source, { ...this.levels, kind: "apk" });
    if (!/apex$/i.test(name)) return;
    const members = archiveMembers(readArchive(source), depth + 1, this.job);
    // A compressed APEX wraps the real one, which is what gets installed.
    const original = members.find((member) => member.name === "original_apex");
    await original?.read((inner) => this.#package(`${name}!/${original.name}`, inner, depth + 1));
    if (members.some((member) => member.name === "apex_payload.img")) {
      const reason = "an APEX's image, with a signature of its own";
      this.skipped.push({ file: `${name}!/apex_payload.img`, reason });
    }
  }

  async #judge(name: string, source: Source, options: JudgeOptions): Promise<void> {
    const verdict = new Verdict(name);
    await verdict.findings.collect(() => judgeSource(source, verdict, options, this.job));
    this.verdicts.push(verdict);
  }
}

async function groupsOf(verdicts: readonly Verdict[]): Promise<SignerGroup[]> {
  const groups = new Map<string, SignerGroup>();
  for (const verdict of verdicts.filter(({ verified }) => verified)) {
    const { certificates } = verdict;
    const identity = certificates.map(({ der }) => der.toBase64()).sort().join();
    if (!groups.has(identity)) {
      const names = await Promise.all(
        certificates.map(({ publicKey, der }) => testKeyName(publicKey, der)),
      );
      const signers = await Promise.all(certificates.map(certificateInfo));
      groups.set(identity, {
        signers,
        testKeys: names.filter((name) => name !== undefined),
        files: [],
      });
    }
    groups.get(identity)!.files.push(verdict.file);
  }
  return [...groups.values()];
}
