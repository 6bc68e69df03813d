/** Signers whose keys never leave a PKCS#11 token. */
import { equalBytes, fromUtf8, toBigInt } from "../../base/bytes.ts";
import * as der from "../../base/der.ts";
import { attempt, fail, inFile } from "../../base/error.ts";
import { digestInfo } from "../../crypto/algorithms.ts";
import type { HashName } from "../../crypto/digest.ts";
import { describeKey, type PublicKey } from "../../crypto/public_key.ts";
import { type Certificate, parseCertificate } from "../../x509/certificate.ts";
import { sameName } from "../../x509/name.ts";
import type { Password } from "../password.ts";
import type { Signer, SignRequest } from "../signer.ts";
import { readTokenConfig, type TokenConfig } from "./config.ts";
import { structure } from "./cryptoki.ts";
import { AttributeType, ObjectClass, Session } from "./session.ts";

const Mechanism = { rsaPkcs1: 0x1, rsaPss: 0xd, ecdsa: 0x1041 };
/** A digest's mechanism, and that of MGF1 over it. */
const PSS_HASHES: Partial<Record<HashName, [number, number]>> = {
  "SHA-256": [0x250, 2],
  "SHA-384": [0x260, 3],
  "SHA-512": [0x270, 4],
};

/** An open session with a hardware token. Its signers work until it is disposed. */
export interface Token extends Disposable {
  /**
   * The key whose label, or whose certificate's label, is `alias`; without one, the only key.
   * `certificates` (DER, the key's own first) stand in for those on the token.
   */
  signer(alias?: string, certificates?: readonly Uint8Array[]): Signer;
}

/**
 * Opens an RSA or EC token. `config` is a SunPKCS11 configuration file, or the same settings. A
 * wrong PIN is tried once only. Needs Deno's `--allow-ffi`.
 */
export async function openToken(config: string | TokenConfig, pin?: Password): Promise<Token> {
  const settings = typeof config === "string" ? readTokenConfig(config) : config;
  return await inFile(settings.library, async () => {
    const session = new Session(settings);
    try {
      await session.logIn(pin);
    } catch (error) {
      session.close();
      throw error;
    }
    return {
      signer: (alias, certificates) =>
        inFile(settings.library, () => tokenSigner(session, alias, certificates)),
      [Symbol.dispose]: () => session.close(),
    };
  });
}

function tokenSigner(session: Session, alias?: string, given?: readonly Uint8Array[]): Signer {
  const describe = (handle: bigint): { handle: bigint; id: Uint8Array; label: string } => ({
    handle,
    id: session.attribute(handle, AttributeType.id),
    label: fromUtf8(session.attribute(handle, AttributeType.label)),
  });
  const certificates = session.find(ObjectClass.certificate).flatMap((handle) => {
    const parsed = attempt(() => parseCertificate(session.attribute(handle, AttributeType.value)));
    return parsed ? [{ ...describe(handle), parsed }] : [];
  });
  const keys = session.find(ObjectClass.privateKey).map(describe).map((key) => {
    const own = certificates.filter(({ id }) => equalBytes(id, key.id));
    const certificate = own.find(({ label }) => label === alias) ?? own[0];
    return { ...key, certificate: certificate?.parsed, name: certificate?.label || key.label };
  });
  const byName = keys.filter(({ name }) => alias === undefined || name === alias);
  const matches = byName.length > 0 ? byName : keys.filter(({ label }) => label === alias);
  const hint = `The token's keys: ${keys.map(({ name }) => name).join(", ") || "none"}`;
  if (matches.length === 0) {
    fail("ALIAS_NOT_FOUND", `the token has no key${alias ? ` ${alias}` : ""}`, hint);
  }
  if (matches.length > 1) fail("ALIAS_REQUIRED", "the token has several keys that fit", hint);

  const [{ handle, name, certificate }] = matches;
  const chain = given ?? chainOf(
    certificate ??
      fail("TOKEN", `the token has no certificate for the key ${name}`, "Pass it with --cert."),
    certificates.map(({ parsed }) => parsed),
  ).map(({ der }) => der);
  const { publicKey } = parseCertificate(chain[0]);
  return {
    certificates: chain,
    name,
    sign: (request) => Promise.try(() => signOnToken(session, handle, publicKey, request)),
  };
}

function chainOf(own: Certificate, all: readonly Certificate[]): Certificate[] {
  const chain = [own];
  for (let last = own; !sameName(last.issuerDer, last.subjectDer);) {
    const issuer = all.find((it) => !chain.includes(it) && sameName(it.subjectDer, last.issuerDer));
    if (!issuer) break;
    chain.push(last = issuer);
  }
  return chain;
}

function signOnToken(
  session: Session,
  key: bigint,
  publicKey: PublicKey,
  request: SignRequest,
): Uint8Array {
  const { hash, digest, pssSaltLength } = request;
  if (publicKey.algorithm === "EC") {
    // Some tokens refuse a digest that is longer than the curve's order.
    const leftmost = digest.subarray(0, Math.ceil(publicKey.bits / 8));
    const raw = session.sign(key, structure(Mechanism.ecdsa, null, 0), leftmost);
    const halves = [raw.subarray(0, raw.length / 2), raw.subarray(raw.length / 2)];
    return der.sequenceOf(halves.map((half) => der.integer(toBigInt(half))));
  }
  if (publicKey.algorithm !== "RSA") {
    fail("KEY_UNSUITABLE", `a token's key must be RSA or EC, not ${describeKey(publicKey)}`);
  }
  if (pssSaltLength === undefined) {
    return session.sign(key, structure(Mechanism.rsaPkcs1, null, 0), digestInfo(hash, digest));
  }
  const hashes = PSS_HASHES[hash] ?? fail("UNSUPPORTED", `a token cannot use PSS with ${hash}`);
  const parameters = structure(...hashes, pssSaltLength);
  return session.sign(key, structure(Mechanism.rsaPss, parameters, parameters.length), digest);
}
