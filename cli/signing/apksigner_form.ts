/** `sign` with apksigner's options. */
import { fail } from "../../lib/base/error.ts";
import { isFolder, makeFolder } from "../../lib/io/files.ts";
import { baseName, joinPath } from "../../lib/io/paths.ts";
import type { Signer } from "../../lib/keys/signer.ts";
import { passwordFiles, refuseFlags, type SignArguments, type SignCall } from "./sign_call.ts";
import type { SignerOpener } from "./signers.ts";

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
  const keyFiles = specs.flatMap((spec) => [
    spec.ks,
    spec.key,
    spec.cert,
    spec["signing-command"],
    spec["provider-arg"],
    ...passwordFiles(spec),
  ]);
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
