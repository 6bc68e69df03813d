/** The options that name a PKCS#11 token in place of a keystore file. */
import { fail } from "../../lib/base/error.ts";
import { exists } from "../../lib/io/files.ts";
import type { TokenStore } from "../../lib/keys/pkcs11/token_store.ts";
import type { Values } from "../options.ts";
import { warn } from "../output.ts";
import { PROVIDER_OPTIONS, STORE_OPTIONS } from "./options.ts";
import { onNotice, type StoreFlags, storePassword } from "./session.ts";

/** In place of `STORE_OPTIONS`, for a command that also works on a token. */
export const STORE_OR_TOKEN_OPTIONS = {
  ...STORE_OPTIONS,
  keystore: {
    help: "The keystore, env:NAME, or NONE for a token (default: ~/.keystore)",
    value: "FILE",
  },
  storepass: { ...STORE_OPTIONS.storepass, help: "The store password, or the token's PIN" },
  storetype: {
    ...STORE_OPTIONS.storetype,
    help: "PKCS12 (default), JKS or JCEKS, for a new store; PKCS11 for a token",
  },
  providerclass: {
    ...PROVIDER_OPTIONS.providerclass,
    help: "SunPKCS11, Bouncy Castle's or the JDK's own, all built in",
  },
  providerarg: { help: "The token's SunPKCS11 configuration", value: "FILE" },
  protected: { help: "Type the PIN on the token's own pad" },
} as const;

export type TokenFlags =
  & StoreFlags
  & Values<Pick<typeof STORE_OR_TOKEN_OPTIONS, "providerarg" | "protected">>
  & { keypass?: string; signerkeypass?: string };

/** Undefined when the flags name a file. */
export async function openToken(flags: TokenFlags, write = false): Promise<TokenStore | undefined> {
  const { keystore, storetype = "", providerarg } = flags;
  // A key that was meant for a token must not end up in a new file called NONE.
  const namesNoFile = keystore === "NONE" && (providerarg !== undefined || !exists(keystore));
  if (!/^PKCS11(-|$)/i.test(storetype) && !namesNoFile) {
    if (flags.protected) fail("USAGE", "-protected cannot apply here: only a token has a PIN pad");
    if (providerarg !== undefined) warn("-providerarg does nothing without -storetype PKCS11");
    return undefined;
  }
  if (providerarg === undefined) {
    fail("USAGE", "a token needs its configuration file", "Name it with -providerarg.");
  }
  if (flags.cacerts) fail("USAGE", "-cacerts does not go with a token");
  if (flags.protected && flags.storepass !== undefined) {
    fail("USAGE", "-protected and -storepass each give the PIN; pass one");
  }
  const { noteIgnoredByToken } = await import("../signing/signers.ts");
  noteIgnoredByToken({ "ks": keystore, "key-pass": flags.keypass ?? flags.signerkeypass });
  if (flags.legacy) warn("a token has no use for -legacy, so it is ignored");
  const { openTokenStore } = await import("../../lib/keys/pkcs11/token_store.ts");
  const pin = flags.protected ? undefined : storePassword(flags.storepass, false);
  return await openTokenStore(providerarg, pin, { write, onNotice });
}
