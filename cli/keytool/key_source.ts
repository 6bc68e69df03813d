/** The key that a command signs with: a keystore's, a token's, or another program's. */
import { fail } from "../../lib/base/error.ts";
import type { PrivateKey } from "../../lib/keys/private_key.ts";
import type { SigningKey } from "../../lib/keys/signer.ts";
import { chainOf, unlockKeyPair } from "../../lib/keystore/signing_key.ts";
import type { Certificate } from "../../lib/x509/certificate.ts";
import type { Values } from "../options.ts";
import { commandKey, type SERVICE_OPTIONS } from "../signing/signing_command.ts";
import { DEFAULT_ALIAS } from "./options.ts";
import { keyPasswordOf } from "./questions.ts";
import { openForReading } from "./session.ts";
import { openToken, type TokenFlags } from "./token.ts";

export interface KeySource extends Disposable {
  key: PrivateKey | SigningKey;
  /** Empty for a key on a token or in a program that has no certificate yet. */
  chain: Certificate[];
}

type KeyFlags = TokenFlags & Values<typeof SERVICE_OPTIONS> & { alias?: string };

const OF_A_STORE = [
  "keystore",
  "storepass",
  "storetype",
  "alias",
  "keypass",
  "providerarg",
] as const;

export async function openKey(flags: KeyFlags): Promise<KeySource> {
  const { "signing-command": program, cert, alias = DEFAULT_ALIAS } = flags;
  if (program !== undefined) {
    const stray = OF_A_STORE.find((name) => flags[name] !== undefined);
    if (stray) fail("USAGE", `-${stray} does not go with -signing-command`);
    const key = commandKey(program, cert ?? fail("USAGE", "-signing-command needs -cert"));
    return { key, chain: key.chain, [Symbol.dispose]() {} };
  }
  if (cert !== undefined) fail("USAGE", "-cert needs -signing-command");
  using stack = new DisposableStack();
  const token = stack.use(await openToken(flags));
  const { key, chain } = token
    ? { key: token.key(alias), chain: chainOf(token, token.find(alias)) }
    : await unlockKeyPair(await openForReading(flags), alias, keyPasswordOf(alias, flags.keypass));
  return Object.assign(stack.move(), { key, chain });
}
