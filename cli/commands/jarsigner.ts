import project from "../../deno.json" with { type: "json" };
import { fail } from "../../lib/base/error.ts";
import { homeFolder, joinPath } from "../../lib/io/paths.ts";
import { type Keystore, openKeystore } from "../../lib/keystore/public_api.ts";
import type { Password } from "../../lib/keys/password.ts";
import type { Signer } from "../../lib/keys/signer.ts";
import { defineCommand, expectOperands } from "../command.ts";
import { JARSIGNER_OPTIONS, type JarsignerFlags, pathOf } from "../jarsigner/options.ts";
import { print, warn } from "../output.ts";
import { askPassword } from "../prompt.ts";
import { noteIgnoredByToken, SignerOpener } from "../signing/signers.ts";

const SIGNING_ONLY = [
  "keypass",
  "certchain",
  "sigfile",
  "signedjar",
  "digestalg",
  "sigalg",
  "sectionsonly",
  "signing-command",
  "tsa",
  "tsacert",
  "tsapolicyid",
  "tsadigestalg",
] as const;

const KEYSTORE_ONLY = ["keystore", "storepass", "storetype", "keypass", "certchain"] as const;

export default defineCommand({
  usage: [
    "[OPTIONS] JAR ALIAS",
    "-signing-command PROGRAM -cert CERT [OPTIONS] JAR [NAME]",
    "-verify [OPTIONS] JAR [ALIAS…]",
  ],
  about: ["Signing adds a signer and keeps the earlier ones valid; `sign` replaces them instead."],
  options: JARSIGNER_OPTIONS,
  example: "jarsigner -keystore release.jks app.aab release",
  javaStyle: true,
  async run({ options: flags, operands }) {
    if (flags.version) return print(`jarsigner ${project.version} (keywright)`);
    if (flags.debug) warn("-debug adds nothing here: an error always names its cause");
    using opener = new SignerOpener({
      "provider-class": flags.providerClass,
      "provider-arg": flags.providerArg,
      "ks-provider-name": flags.providerName,
    });
    if (flags.verify) {
      opener.refuseUnusedProvider();
      return await verify(operands, flags);
    }
    const { signer, keystore } = await openSigner(operands, flags, opener);
    opener.refuseUnusedProvider();
    const { signAsJarsigner } = await import("../jarsigner/sign.ts");
    return await signAsJarsigner(operands[0], signer, flags, keystore);
  },
});

async function openSigner(
  operands: readonly string[],
  flags: JarsignerFlags,
  opener: SignerOpener,
): Promise<{ signer: Signer; keystore?: Keystore }> {
  const { "signing-command": program, cert } = flags;
  if (program !== undefined) {
    const stray = KEYSTORE_ONLY.find((name) => flags[name] !== undefined);
    if (stray) fail("USAGE", `-${stray} does not go with -signing-command`);
    const [, name] = expectOperands(operands, "JAR", ...operands.length > 1 ? ["NAME"] : []);
    const signer = await opener.open({ "signing-command": program, cert }, "the signer");
    return { signer: { ...signer, name: name ?? signer.name } };
  }
  if (cert !== undefined) {
    fail("USAGE", "-cert goes with -signing-command", "A keystore's entry takes -certchain.");
  }
  const [, alias] = expectOperands(operands, "JAR", "ALIAS");
  const pin = flags.storepass ??
    (() => askPassword("Enter Passphrase for keystore: ", "-storepass"));
  if (flags.keystore === "NONE" || /^PKCS11$/i.test(flags.storetype ?? "")) {
    noteIgnoredByToken({ "ks": flags.keystore, "key-pass": flags.keypass });
    return { signer: await opener.fromToken(flags.providerArg, pin, alias, flags.certchain) };
  }
  const keystore = await openStore(flags, pin);
  const keyPassword = flags.keypass ??
    (() => askPassword(`Enter key password for ${alias}: `, "-keypass"));
  return { signer: await keystore.signer(alias, keyPassword), keystore };
}

async function verify(
  [file, ...aliases]: readonly string[],
  flags: JarsignerFlags,
): Promise<number> {
  if (flags.cert !== undefined) {
    fail("USAGE", "-cert is for signing", "`keywright verify --cert` requires a signer.");
  }
  if (file === undefined) fail("USAGE", "missing JAR");
  for (const name of SIGNING_ONLY) {
    if (flags[name] !== undefined) warn(`-${name} does nothing with -verify, as in jarsigner`);
  }
  const usesStore = aliases.length > 0 ||
    (flags.keystore ?? flags.storepass ?? flags.storetype) !== undefined;
  const keystore = usesStore ? await openStore(flags, flags.storepass) : undefined;
  const { verifyAsJarsigner } = await import("../jarsigner/verify.ts");
  return await verifyAsJarsigner(file, aliases, flags, keystore);
}

function openStore(
  { keystore, storetype: type }: JarsignerFlags,
  password?: Password,
): Promise<Keystore> {
  const path = keystore === undefined ? joinPath(homeFolder(), ".keystore") : pathOf(keystore);
  return openKeystore(path, { password, type, onNotice: warn });
}
