/** Writes certificates. */
import { parseAsn1 } from "../base/asn1.ts";
import { randomBytes, toBigInt } from "../base/bytes.ts";
import * as der from "../base/der.ts";
import { fail } from "../base/error.ts";
import { encodeAlgorithm, type SignatureAlgorithm } from "../crypto/algorithms.ts";
import { digest } from "../crypto/digest.ts";
import type { PublicKey } from "../crypto/public_key.ts";
import { verifySignature } from "../crypto/verify.ts";
import type { Certificate, Extension } from "./certificate.ts";
import { subjectKeyId } from "./chain.ts";
import { EXTENSIONS } from "./extension_names.ts";

/** The key that signs a certificate or a request. */
export interface Authority {
  publicKey: PublicKey;
  algorithm: SignatureAlgorithm;
  sign(data: Uint8Array): Promise<Uint8Array>;
}

export interface Validity {
  notBefore: Date;
  notAfter: Date;
}

const DAY_MS = 86_400_000;

export function validity(notBefore: Date, days: number): Validity {
  if (!(days >= 1)) fail("USAGE", "the validity must be at least one day");
  const notAfter = new Date(notBefore.getTime() + days * DAY_MS);
  if (!(notBefore.getUTCFullYear() >= 1 && notAfter.getUTCFullYear() <= 9999)) {
    fail("USAGE", "a certificate's validity must lie within the years 1 to 9999");
  }
  return { notBefore, notAfter };
}

export interface CertificateFields {
  subject: Uint8Array;
  publicKey: PublicKey;
  validity: Validity;
  extensions?: readonly Extension[];
}

function keyIdOf({ spki }: PublicKey): Promise<Uint8Array> {
  return digest("SHA-1", parseAsn1(spki).at(1).bits());
}

/** The key's identifier, then `extensions`, of which the last of each kind counts. */
export async function encodeExtensions(
  key: PublicKey,
  extensions: readonly Extension[],
): Promise<Uint8Array> {
  const keyId = {
    oid: EXTENSIONS.SubjectKeyIdentifier,
    critical: false,
    value: der.octets(await keyIdOf(key)),
  };
  const unique = new Map([keyId, ...extensions].map((extension) => [extension.oid, extension]));
  return der.sequenceOf(
    [...unique.values()].map(({ oid, critical, value }) =>
      der.sequence(der.oid(oid), critical ? der.boolean(true) : undefined, der.octets(value))
    ),
  );
}

/** The body, the algorithm and a signature that has been checked. */
export async function signBody(body: Uint8Array, authority: Authority): Promise<Uint8Array> {
  const { publicKey, algorithm } = authority;
  const signature = await authority.sign(body);
  if (!await verifySignature(publicKey, algorithm, body, signature)) {
    fail("SIGNER_FAILED", "the key made a signature that does not verify");
  }
  return der.sequence(body, encodeAlgorithm(algorithm), der.bits(signature));
}

/** Self-signed, unless `issuer` is the authority's certificate. */
export async function issueCertificate(
  { subject, publicKey, validity, extensions = [] }: CertificateFields,
  authority: Authority,
  issuer?: Certificate,
): Promise<Uint8Array> {
  if (issuer) {
    const keyId = subjectKeyId(issuer.extensions) ?? await keyIdOf(issuer.publicKey);
    const value = der.sequence(der.implicit(0, der.octets(keyId)));
    extensions = [
      { oid: EXTENSIONS.AuthorityKeyIdentifier, critical: false, value },
      ...extensions,
    ];
  }
  const body = der.sequence(
    der.explicit(0, der.integer(2)),
    der.integer(toBigInt(randomBytes(8)) || 1),
    encodeAlgorithm(authority.algorithm),
    issuer?.subjectDer ?? subject,
    der.sequence(der.time(validity.notBefore), der.time(validity.notAfter)),
    subject,
    publicKey.spki,
    der.explicit(3, await encodeExtensions(publicKey, extensions)),
  );
  return await signBody(body, authority);
}
