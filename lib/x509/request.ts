/** Certificate requests (PKCS#10). */
import { parseAsn1, Tag } from "../base/asn1.ts";
import * as der from "../base/der.ts";
import { fail, malformed } from "../base/error.ts";
import { parseAlgorithm, type SignatureAlgorithm } from "../crypto/algorithms.ts";
import { parsePublicKey, type PublicKey } from "../crypto/public_key.ts";
import { verifySignature } from "../crypto/verify.ts";
import { type Extension, parseExtensions } from "./certificate.ts";
import { type Authority, encodeExtensions, signBody } from "./issue.ts";
import { formatName } from "./name.ts";
import { encodeAttribute } from "./pkcs7.ts";

const EXTENSION_REQUEST = "1.2.840.113549.1.9.14";

export interface CertificateRequest {
  subject: string;
  subjectDer: Uint8Array;
  publicKey: PublicKey;
  signatureAlgorithm: SignatureAlgorithm;
  extensions: Extension[];
  /** The identifiers of its other attributes. Their values may be secret, as a challenge is. */
  attributes: string[];
}

/** Refuses a request that its own key has not signed. */
export async function parseRequest(encoded: Uint8Array): Promise<CertificateRequest> {
  const whole = parseAsn1(encoded).expect(Tag.sequence);
  const body = whole.at(0).expect(Tag.sequence);
  const publicKey = parsePublicKey(body.at(2).raw);
  const signatureAlgorithm = parseAlgorithm(whole.at(1));
  if (!signatureAlgorithm || publicKey.algorithm === "unknown") {
    fail("UNSUPPORTED", "the request's key or signature algorithm is not supported");
  }
  if (!await verifySignature(publicKey, signatureAlgorithm, body.raw, whole.at(2).bits())) {
    malformed("the request's signature does not verify: it was changed after it was made");
  }
  const attributes = body.tagged(0)?.children ?? [];
  const oids = attributes.map((attribute) => attribute.at(0).oid());
  const requested = attributes[oids.indexOf(EXTENSION_REQUEST)]?.at(1).at(0);
  return {
    subject: formatName(body.at(1).raw),
    subjectDer: body.at(1).raw,
    publicKey,
    signatureAlgorithm,
    extensions: requested ? parseExtensions(requested) : [],
    attributes: oids.filter((oid) => oid !== EXTENSION_REQUEST),
  };
}

export async function encodeRequest(
  subject: Uint8Array,
  extensions: readonly Extension[],
  authority: Authority,
): Promise<Uint8Array> {
  const { publicKey } = authority;
  const attribute = encodeAttribute(
    EXTENSION_REQUEST,
    await encodeExtensions(publicKey, extensions),
  );
  const attributes = der.implicit(0, der.setOf([attribute]));
  return await signBody(
    der.sequence(der.integer(0), subject, publicKey.spki, attributes),
    authority,
  );
}
