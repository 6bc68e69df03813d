import { fail } from "../../lib/base/error.ts";
import { isMlDsa, type KeyAlgorithm } from "../../lib/crypto/public_key.ts";
import { makeKey, makeRomKeys, ROM_KEY_NAMES } from "../../lib/keys/make_key.ts";
import { defineCommand, expectOperands } from "../command.ts";
import { askNewPassword } from "../keytool/questions.ts";
import { print, warn } from "../output.ts";
import { askIfPossible } from "../prompt.ts";

/** Typing is hidden, so a terminal asks twice. A pipe answers once, and its end means none. */
function askKeyPassword(name: string): Promise<string> {
  const ask = async (): Promise<string> =>
    await askIfPossible(`Enter password for '${name}' (blank for none): `, true) ?? "";
  if (!Deno.stdin.isTerminal()) return ask();
  return askNewPassword({ ask, flag: "--password", optional: true, objection: () => undefined });
}

export default defineCommand({
  usage: [
    "[OPTIONS] NAME SUBJECT [rsa|ec|ml-dsa-65|ml-dsa-87]",
    "--set [OPTIONS] FOLDER SUBJECT [rsa|ec]",
  ],
  about: [
    "Writes NAME.pk8 and NAME.x509.pem, as AOSP's make_key does, and never overwrites either. " +
    "SUBJECT is in OpenSSL's form, /C=US/O=Firm/CN=Name. Asks for a password; blank means none.",
  ],
  options: {
    set: { help: `Make a ROM's keys in a folder: ${ROM_KEY_NAMES.join(", ")}` },
    password: { help: "Encrypt the key; empty for none", value: "PASSWORD", password: true },
    keysize: { help: "In bits (RSA: 2048, EC: 256)", value: "BITS", type: "integer" },
    validity: { help: "Days of validity (default: 10000)", value: "DAYS", type: "integer" },
  },
  example: "make-key releasekey /C=US/O=Example/CN=Release",
  async run({ options, operands }) {
    const names = [
      options.set ? "FOLDER" : "NAME",
      "SUBJECT",
      ...operands.length > 2 ? ["[rsa|ec]"] : [],
    ];
    const [name, subject, kind = "rsa"] = expectOperands(operands, ...names);
    const algorithm = kind.toUpperCase();
    if (algorithm !== "RSA" && algorithm !== "EC" && (options.set || !isMlDsa(algorithm))) {
      const kinds = options.set ? "rsa or ec" : "rsa or ec, or for apps ml-dsa-65 or ml-dsa-87";
      fail("USAGE", `the kind of key, after the subject, is ${kinds}`);
    }
    let password = options.password;
    const settings = {
      subject,
      algorithm: algorithm as KeyAlgorithm,
      size: options.keysize,
      days: options.validity,
      password: async (): Promise<string> => password ??= await askKeyPassword(name),
      onNotice: warn,
    };
    const made = options.set ? await makeRomKeys(name, settings) : [await makeKey(name, settings)];
    const protection = password ? "encrypted" : "no password";
    print(made.map(({ key, certificate }) => `Wrote ${key} (${protection}) and ${certificate}`));
  },
});
