/** RFC 3161 timestamps: the request, and the token that answers it. */
import { parseAsn1, Tag } from "../base/asn1.ts";
import { equalBytes } from "../base/bytes.ts";
import * as der from "../base/der.ts";
import { fail } from "../base/error.ts";
import { encodeHash, parseAlgorithm } from "../crypto/algorithms.ts";
import { digest, hashByOid, type HashName } from "../crypto/digest.ts";
import { KEY_OIDS, type KeyAlgorithm } from "../crypto/public_key.ts";
import { verifySignature } from "../crypto/verify.ts";
import type { Certificate } from "./certificate.ts";
import { parseSignedData, PKCS7, type SignerInfo } from "./pkcs7.ts";

const TST_INFO = "1.2.840.113549.1.9.16.1.4";

export interface Timestamp {
  time: Date;
  /** The digest of the stamped data. */
  hash: HashName;
  policy: string;
  nonce?: bigint;
  /** Who signed the token. Whether to trust them is the caller's question. */
  authority: Certificate;
  certificates: Certificate[];
  signerInfo: SignerInfo;
}

export async function encodeTimestampRequest(
  data: Uint8Array,
  hash: HashName,
  nonce: bigint,
  policy?: string,
): Promise<Uint8Array> {
  return der.sequence(
    der.integer(1),
    der.sequence(encodeHash(hash), der.octets(await digest(hash, data))),
    policy === undefined ? undefined : der.oid(policy),
    der.integer(nonce),
    der.boolean(true), // Asks for the authority's certificate.
  );
}

/** Throws unless the token is about `data` and is signed by the certificate that it holds. */
export async function checkTimestamp(token: Uint8Array, data: Uint8Array): Promise<Timestamp> {
  const { contentType, content, certificates, signerInfos: [signerInfo] } = parseSignedData(token);
  const authority = signerInfo?.certificate;
  if (contentType !== TST_INFO || !content || !authority) {
    fail("TIMESTAMP", "the timestamp lacks its content or its authority's certificate");
  }
  if (!await signsContent(signerInfo, authority, content)) {
    fail("TIMESTAMP", "the timestamp's own signature is wrong");
  }
  const info = parseAsn1(content);
  const hash = hashByOid(info.at(2).at(0).at(0).oid());
  if (!hash || !equalBytes(info.at(2).at(1).octets(), await digest(hash, data))) {
    fail("TIMESTAMP", "the timestamp is for other data");
  }
  const nonce = info.children.slice(5).find(({ tag }) => tag === Tag.integer)?.bigint();
  const policy = info.at(1).oid();
  return { time: info.at(4).time(), hash, policy, nonce, authority, certificates, signerInfo };
}

async function signsContent(
  info: SignerInfo,
  by: Certificate,
  content: Uint8Array,
): Promise<boolean> {
  const hash = hashByOid(info.digestOid);
  const key = by.publicKey.algorithm as KeyAlgorithm;
  const attribute = (oid: string) =>
    info.signedAttributes?.list.find((attribute) => attribute.oid === oid)?.values[0];
  const claimed = attribute(PKCS7.messageDigest)?.octets();
  if (!hash || !claimed || attribute(PKCS7.contentType)?.oid() !== TST_INFO) return false;
  const namesKeyOnly = info.signatureAlgorithm.at(0).oid() === KEY_OIDS[key];
  const algorithm = namesKeyOnly ? { key, hash } : parseAlgorithm(info.signatureAlgorithm);
  return algorithm !== undefined && equalBytes(claimed, await digest(hash, content)) &&
    await verifySignature(
      by.publicKey,
      algorithm,
      info.signedAttributes!.signedBytes,
      info.signature,
    );
}
