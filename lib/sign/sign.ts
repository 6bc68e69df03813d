/** One entry to signing: works out what the input is, and hands it to that kind's signer. */
import { fail } from "../base/error.ts";
import { archiveKind, type PackageKind } from "../kind/kind.ts";
import { type Input, isFolder } from "../io/files.ts";
import type { Output } from "../io/output.ts";
import { CheckedSigner } from "../keys/signer.ts";
import type { SignOptions, SignResult } from "./options.ts";
import { stage, type Staged } from "./rewrite.ts";
import type { Signed, SignTask } from "./task.ts";
import { signWarning } from "./warnings.ts";

/**
 * Signs an APK, app bundle, split set, folder of splits, JAR or (with `wholeFile`) ROM, and replaces
 * its earlier signatures. `output` may be the input; it appears whole or not at all.
 *
 * ```ts
 * import { openSigner, sign } from "@keywright/keywright";
 *
 * const signer = await openSigner("testdata/keys/release.pk8", "testdata/keys/release.x509.pem");
 * const { schemes, bytes } = await sign("testdata/sample.apk", null, { signers: [signer] });
 * console.log(schemes.join(), bytes?.length); // v1,v2,v3
 * ```
 */
export async function sign(
  input: Input,
  output: Output,
  options: SignOptions,
): Promise<SignResult> {
  if (isFolder(input)) {
    return await (await import("./apk/folder.ts")).signFolder(input, output, options);
  }
  using staged = await stageSigning(input, output, options);
  return staged.commit();
}

/** Like {@linkcode sign}, but always as an APK. One with no manifest needs `minSdkVersion`. */
export async function signApk(
  input: Input,
  output: Output,
  options: SignOptions,
): Promise<SignResult> {
  using staged = await stageSigning(input, output, options, "apk");
  return staged.commit();
}

/** Like {@linkcode sign} with `wholeFile`: signs a ROM so that Android's recovery accepts it. */
export function signRom(input: Input, output: Output, options: SignOptions): Promise<SignResult> {
  return sign(input, output, { ...options, wholeFile: true });
}

export function stageSigning(
  from: Input,
  output: Output,
  options: SignOptions,
  as?: "apk",
): Promise<Staged<Signed & { kind: PackageKind }>> {
  if (options.signers.length === 0) fail("USAGE", "there is no signer");
  if (options.idsigPath !== undefined && options.v4 !== true) fail("USAGE", "idsigPath needs v4");
  if (as && options.wholeFile) fail("USAGE", "an APK cannot have a whole-file signature");
  const signers = options.signers.map((signer) => new CheckedSigner(signer));
  return stage(from, output, options, async (rewriting) => {
    const task = { ...rewriting, signers, options };
    const kind = as ?? kindToSignAs(task);
    task.warnings.push(...task.input.lossWarnings());
    return { kind, ...await (await WRITERS[kind]())(task) };
  });
}

const writeJar = async () => (await import("./jar/write.ts")).writeSignedJar;

const WRITERS: Record<PackageKind, () => Promise<(task: SignTask) => Promise<Signed>>> = {
  apk: async () => (await import("./apk/write.ts")).writeSignedApk,
  set: async () => (await import("./apk/set.ts")).writeSignedSet,
  rom: async () => (await import("./rom/write.ts")).writeSignedRom,
  jar: writeJar,
  aab: writeJar,
};

function kindToSignAs({ input, options, warnings }: SignTask): PackageKind {
  if (options.wholeFile) return "rom";
  const kind = archiveKind(input.archive);
  if (kind === "rom") {
    const message = "it looks like a ROM, and recovery refuses one without a whole-file signature";
    warnings.push(signWarning("ROM_NOT_WHOLE_FILE_SIGNED", message));
    return "jar";
  }
  // Given the API level, apksigner signs any zip as an APK.
  const asApksigner = options.minSdkVersion !== undefined && options.style !== "signapk";
  return kind === "jar" && asApksigner ? "apk" : kind;
}
