/** The two ways to call `sign`: signapk's operands, and apksigner's options. */
import { fail } from "../../lib/base/error.ts";
import { isFolder, makeFolder } from "../../lib/io/files.ts";
import { baseName, joinPath } from "../../lib/io/paths.ts";
import type { Signer } from "../../lib/keys/signer.ts";
import type { Arguments } from "../options.ts";
import type { SIGN_OPTIONS, SignFlags } from "./sign_options.ts";
import { PasswordSpecs } from "./password_specs.ts";
import type { SignerOpener } from "./signers.ts";

type SignArguments = Arguments<typeof SIGN_OPTIONS>;

export interface SignCall {
  style: "signapk" | "apksigner";
  files: { input: string; output: string }[];
  idsigPath?: string;
  /** Files that no output may replace. */
  keyFiles: (string | undefined)[];
  openSigners(opener: SignerOpener): Promise<Signer[]>;
}

function refuseFlags(flags: SignFlags, names: readonly (keyof SignFlags)[], reason: string): void {
  const stray = names.find((name) => flags[name] !== undefined);
  if (stray) fail("USAGE", `--${stray} ${reason}`);
}

function passwordFiles(flags: SignFlags): (string | undefined)[] {
  return [flags["ks-pass"], flags["key-pass"]].map((spec) => /^file:(.*)/s.exec(spec ?? "")?.[1]);
}

export function signapkCall({ options: flags, operands: given }: SignArguments): SignCall {
  const forOtherForm = [
    "in",
    "out",
    "cert",
    "ks-key-alias",
    "ks-type",
    "ks-pass",
    "next-signer",
    "v1-signer-name",
  ] as const;
  refuseFlags(flags, forOtherForm, "needs --ks, --key or --debug-key");
  const operands = [...given];
  const idsigPath = flags["enable-v4"] && operands.length % 2 === 1 ? operands.pop() : undefined;
  if (operands.length < 4 || operands.length % 2 === 1) {
    fail("USAGE", "expected CERT KEY [CERT KEY…] IN OUT, or one of --ks, --key and --debug-key");
  }
  const [input, output] = operands.splice(-2);
  const { loadPrivateKeysFromKeyStore: storeType, keyStorePin } = flags;
  if (storeType === undefined) {
    refuseFlags(flags, ["keyStorePin"], "needs -loadPrivateKeysFromKeyStore");
  } else if (!/^PKCS11$/i.test(storeType)) {
    fail(
      "USAGE",
      "-loadPrivateKeysFromKeyStore takes only PKCS11",
      "Pass a keystore file with --ks.",
    );
  } else refuseFlags(flags, ["key-pass", "pass-encoding"], "does not go with a token");

  const openSigners = async (opener: SignerOpener): Promise<Signer[]> => {
    const pin = keyStorePin ?? new PasswordSpecs().read(undefined, "Token PIN: ", "-keyStorePin");
    const signers: Signer[] = [];
    for (let at = 0; at < operands.length; at += 2) {
      const [cert, key] = operands.slice(at);
      const spec = {
        cert,
        key,
        "key-pass": flags["key-pass"],
        "pass-encoding": flags["pass-encoding"],
      };
      const fromFile = storeType === undefined;
      signers.push(
        await (fromFile
          ? opener.open(spec, key)
          : opener.fromToken(flags["provider-arg"], pin, key, cert)),
      );
    }
    return signers;
  };
  const keyFiles = [...operands, flags.lineage, flags["provider-arg"], ...passwordFiles(flags)];
  return { style: "signapk", files: [{ input, output }], idsigPath, keyFiles, openSigners };
}

export function apksignerCall({ options: flags, operands, sections }: SignArguments): SignCall {
  refuseFlags(flags, ["loadPrivateKeysFromKeyStore", "keyStorePin"], "belongs to signapk's form");
  const inputs = [...flags.in ?? [], ...operands];
  if (inputs.length === 0) fail("USAGE", "missing the file to sign");
  const specs = sections("next-signer").map(({ options }) => options);
  const openSigners = async (opener: SignerOpener): Promise<Signer[]> => {
    const signers: Signer[] = [];
    for (const [index, spec] of specs.entries()) {
      const signer = await opener.open(spec, `signer #${index + 1}`);
      const { certificates, certificatePem } = signer;
      const name = spec["v1-signer-name"] ?? signer.name;
      signers.push({ certificates, certificatePem, name, sign: (request) => signer.sign(request) });
    }
    return signers;
  };
  const keyFiles = specs.flatMap((
    spec,
  ) => [spec.ks, spec.key, spec.cert, spec["provider-arg"], ...passwordFiles(spec)]);
  return {
    style: "apksigner",
    files: withOutputs(inputs, flags.out),
    keyFiles: [...keyFiles, flags.lineage],
    openSigners,
  };
}

function withOutputs(inputs: readonly string[], out?: string): SignCall["files"] {
  if (out === undefined) return inputs.map((input) => ({ input, output: input }));
  const intoFolder = inputs.length > 1 ||
    (!isFolder(inputs[0]) && (isFolder(out) || baseName(out) === ""));
  if (!intoFolder) return [{ input: inputs[0], output: out }];
  const names = inputs.map((input) => baseName(input.replace(/[\\/]+$/, "")));
  const twice = names.find((name, index) => names.indexOf(name) < index);
  if (twice) fail("USAGE", `two inputs are called ${twice}, and would get the same output`);
  if (!isFolder(out) && /\.(apks?|xapk|aab|jar|zip)$/i.test(out)) {
    fail("USAGE", "with several inputs, --out names a folder");
  }
  makeFolder(out);
  return inputs.map((input, index) => ({ input, output: joinPath(out, names[index]) }));
}
