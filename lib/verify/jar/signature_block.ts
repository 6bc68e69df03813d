/** The first link of a JAR signature: the PKCS#7 block signs the `.SF` file. */
import type { Asn1 } from "../../base/asn1.ts";
import { equalBytes } from "../../base/bytes.ts";
import { malformed } from "../../base/error.ts";
import { digest } from "../../crypto/digest.ts";
import { describeKey } from "../../crypto/public_key.ts";
import { verifySignature } from "../../crypto/verify.ts";
import type { Certificate } from "../../x509/certificate.ts";
import { parseSignedData, PKCS7, type SignedData, type SignerInfo } from "../../x509/pkcs7.ts";
import { parsing, reject } from "../findings.ts";
import { describeLevels, SINCE } from "../apk/levels.ts";
import type { ApiLevels } from "../report.ts";
import { checkBlockShape } from "../well_formed.ts";
import {
  algorithmsOf,
  describeAlgorithms,
  levelsWithout,
  type SignerAlgorithms,
} from "./algorithms.ts";
import { chainOf, whyUnusable } from "./certificate_use.ts";

export interface BlockSigner {
  chain: Certificate[];
  algorithms: SignerAlgorithms;
  info: SignerInfo;
}

/**
 * The signers in the block `name` who signed `content`; never none. With `levels` it is judged as
 * those Android versions do, which go by one signer, and otherwise as Java does.
 */
export function checkSignatureBlock(
  name: string,
  block: Uint8Array,
  content: Uint8Array,
  levels?: ApiLevels,
): Promise<BlockSigner[]> {
  return parsing("SIGNATURE_MALFORMED", name, async () => {
    const data = parseSignedData(block);
    checkBlockShape(block, data.certificates);
    if (data.signerInfos.length === 0) malformed("it holds no signer");
    // Before Android 7 only the first is tried, so that one has to be good for all versions.
    const onlyFirst = levels && levels.min < SINCE.v2;
    const signers: BlockSigner[] = [];
    for (const info of onlyFirst ? data.signerInfos.slice(0, 1) : data.signerInfos) {
      const algorithms = acceptedAlgorithms(name, info, levels);
      const certificate = info.certificate ?? malformed("it lacks its signer's certificate");
      checkCertificate(name, certificate, levels);
      const signed = await signedBytes(data, info, algorithms, content, levels);
      const key = certificate.publicKey;
      if (signed && await verifySignature(key, algorithms.signature, signed, info.signature)) {
        signers.push({ chain: await chainOf(certificate, data.certificates), algorithms, info });
      }
    }
    if (signers.length === 0) reject("BAD_SIGNATURE", `${name} is not a signature of its .SF file`);
    return levels ? signers.slice(0, 1) : signers;
  });
}

function acceptedAlgorithms(name: string, info: SignerInfo, levels?: ApiLevels): SignerAlgorithms {
  const refuse = (what: string): never => reject("UNSUPPORTED_ALGORITHM", `${name} uses ${what}`);
  const algorithms = algorithmsOf(info) ??
    refuse(`an unknown algorithm (${info.signatureAlgorithm.at(0).oid()} over ${info.digestOid})`);
  const described = describeAlgorithms(algorithms);
  if (!levels) {
    if (algorithms.digest !== algorithms.signature.hash) refuse(`${described}, two hashes in one`);
    if (algorithms.digest === "MD5") refuse(`${described}, which can be forged`);
    return algorithms;
  }
  const gaps = levelsWithout(algorithms, levels).map(describeLevels).join(" or ");
  if (gaps) refuse(`${described}, which Android does not know at ${gaps}`);
  // Those versions never compare the digest in the attributes, so any content would pass there.
  if (info.signedAttributes && levels.min < SINCE.signedAttributes) {
    refuse(`signed attributes, which protect nothing before API level ${SINCE.signedAttributes}`);
  }
  return algorithms;
}

function checkCertificate(name: string, certificate: Certificate, levels?: ApiLevels): void {
  const { publicKey: key, subject } = certificate;
  const reason = whyUnusable(certificate);
  if (reason) reject("CERTIFICATE_UNUSABLE", `${name}: the certificate of ${subject} ${reason}`);
  const breakable = !levels && (key.algorithm === "RSA" || key.algorithm === "DSA") &&
    key.bits < 1024;
  if (breakable || key.algorithm === "unknown") {
    reject("UNSUPPORTED_ALGORITHM", `${name} uses a key that is not accepted: ${describeKey(key)}`);
  }
}

/** What the signature must cover; undefined when its attributes are about other content. */
async function signedBytes(
  data: SignedData,
  { signedAttributes }: SignerInfo,
  algorithms: SignerAlgorithms,
  content: Uint8Array,
  levels?: ApiLevels,
): Promise<Uint8Array | undefined> {
  if (!signedAttributes) return content;
  const { list } = signedAttributes;
  if (new Set(list.map(({ oid }) => oid)).size < list.length) {
    malformed("it has a signed attribute twice");
  }
  const single = (oid: string, what: string): Asn1 => {
    const values = list.find((attribute) => attribute.oid === oid)?.values;
    return values?.length === 1 ? values[0] : malformed(`it must sign exactly one ${what}`);
  };
  const checksType = !levels || levels.max >= SINCE.v2;
  if (checksType && single(PKCS7.contentType, "content type").oid() !== data.contentType) return;
  const claimed = single(PKCS7.messageDigest, "digest").octets();
  if (!equalBytes(claimed, await digest(algorithms.digest, content))) return;
  return signedAttributes.signedBytes;
}
