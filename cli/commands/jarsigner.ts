import { fail } from "../../lib/base/error.ts";
import { homeFolder, joinPath } from "../../lib/io/paths.ts";
import { type Keystore, openKeystore } from "../../lib/keystore/public_api.ts";
import type { Password } from "../../lib/keys/password.ts";
import { defineCommand, expectOperands } from "../command.ts";
import { JARSIGNER_OPTIONS, type JarsignerFlags } from "../jarsigner/options.ts";
import { warn } from "../output.ts";
import { askPassword } from "../prompt.ts";
import { SignerOpener } from "../signing/signers.ts";

const SIGNING_ONLY = [
  "keypass",
  "certchain",
  "sigfile",
  "signedjar",
  "digestalg",
  "sigalg",
  "sectionsonly",
  "tsa",
  "tsapolicyid",
  "tsadigestalg",
] as const;

export default defineCommand({
  usage: ["[OPTIONS] JAR ALIAS", "-verify [OPTIONS] JAR [ALIAS…]"],
  about: ["Signing adds a signer and keeps the earlier ones valid; `sign` replaces them instead."],
  options: JARSIGNER_OPTIONS,
  example: "jarsigner -keystore release.jks app.aab release",
  javaStyle: true,
  async run({ options: flags, operands }) {
    using opener = new SignerOpener({
      "provider-class": flags.providerClass,
      "provider-arg": flags.providerArg,
      "ks-provider-name": flags.providerName,
    });
    if (flags.verify) {
      opener.refuseUnusedProvider();
      return await verify(operands, flags);
    }
    const [file, alias] = expectOperands(operands, "JAR", "ALIAS");
    const pin = flags.storepass ??
      (() => askPassword("Enter Passphrase for keystore: ", "-storepass"));
    const keyPassword = flags.keypass ??
      (() => askPassword(`Enter key password for ${alias}: `, "-keypass"));
    const onToken = flags.keystore === "NONE" || /^PKCS11$/i.test(flags.storetype ?? "");
    if (onToken && flags.keypass !== undefined) fail("USAGE", "-keypass does not go with a token");
    const signer = onToken
      ? await opener.fromToken(flags.providerArg, pin, alias, flags.certchain)
      : await (await openStore(flags, pin)).signer(alias, keyPassword);
    opener.refuseUnusedProvider();
    return await (await import("../jarsigner/sign.ts")).signAsJarsigner(file, signer, flags);
  },
});

async function verify(
  [file, ...aliases]: readonly string[],
  flags: JarsignerFlags,
): Promise<number> {
  const stray = SIGNING_ONLY.find((name) => flags[name] !== undefined);
  if (stray) fail("USAGE", `-${stray} is for signing, not for -verify`);
  if (file === undefined) fail("USAGE", "missing JAR");
  const usesStore = aliases.length > 0 ||
    (flags.keystore ?? flags.storepass ?? flags.storetype) !== undefined;
  const keystore = usesStore ? await openStore(flags, flags.storepass) : undefined;
  const { verifyAsJarsigner } = await import("../jarsigner/verify.ts");
  const { verbose, certs, strict } = flags;
  return await verifyAsJarsigner(file, aliases, { verbose, certs, strict, keystore });
}

function openStore(
  { keystore, storetype: type }: JarsignerFlags,
  password?: Password,
): Promise<Keystore> {
  // jarsigner takes the keystore as a URL too.
  const url = keystore?.startsWith("file:") ? URL.parse(keystore) : null;
  const path = url ? decodeURIComponent(url.pathname).replace(/^\/(?=[a-z]:)/i, "") : keystore;
  return openKeystore(path ?? joinPath(homeFolder(), ".keystore"), {
    password,
    type,
    onNotice: warn,
  });
}
