/** A ROM's whole-file signature, judged as Android's recovery does. */
import { parseAsn1, Tag } from "../../base/asn1.ts";
import { attempt, hasCode, malformed } from "../../base/error.ts";
import type { Job } from "../../base/job.ts";
import { createHasher, type HashName } from "../../crypto/digest.ts";
import { samePublicKey } from "../../crypto/public_key.ts";
import { verifyDigest } from "../../crypto/verify.ts";
import { scanBlocks } from "../../io/blocks.ts";
import type { Source } from "../../io/source.ts";
import { readFooter, recoveryHash } from "../../ota/footer.ts";
import type { Certificate } from "../../x509/certificate.ts";
import { parseSignedData } from "../../x509/pkcs7.ts";
import { parsing, reject } from "../findings.ts";
import type { Verdict } from "../verdict.ts";

const WHAT = "the whole-file signature";

interface Candidate {
  certificate: Certificate;
  hash: HashName;
}

/**
 * Recovery tries each key that it trusts, and never reads the certificate in the signature. That
 * one is tried last here: it tells another key from changed content, and serves when none is given.
 */
export async function judgeRom(
  source: Source,
  verdict: Verdict,
  trusted: readonly Certificate[],
  job: Job,
): Promise<void> {
  const footer = await parsing("SIGNATURE_MALFORMED", WHAT, () => readFooter(source)) ??
    reject("NO_FOOTER", "it has no whole-file signature: the footer is missing");
  const signature = await parsing("SIGNATURE_MALFORMED", WHAT, () => bare(footer.signature));
  const own = attempt(() => parseSignedData(footer.signature))?.signerInfos[0]?.certificate;
  if (!own && trusted.length === 0) {
    reject(
      "SIGNATURE_MALFORMED",
      `${WHAT} lacks its certificate`,
      "Pass the one that should match.",
    );
  }
  const candidates = loadable(trusted.length > 0 ? trusted : [own!]);
  const last = trusted.length > 0 && own ? loadable([own], true) : [];
  const digests = await digestsOf(source, footer.signedLength, [...candidates, ...last], job);
  for (const candidate of [...candidates, ...last]) {
    const { certificate: { publicKey }, hash } = candidate;
    const algorithm = { key: publicKey.algorithm === "EC" ? "EC" : "RSA", hash } as const;
    if (!await verifyDigest(publicKey, algorithm, digests.get(hash)!, signature)) continue;
    return verdict.accept([{ scheme: "whole-file", chain: [candidate.certificate] }]);
  }
  const sameKey = ({ certificate }: Candidate): boolean =>
    !own || samePublicKey(certificate.publicKey, own.publicKey);
  if (!candidates.some(sameKey)) {
    verdict.findings.add("WRONG_SIGNER", `its signature names another key: ${own!.subject}`);
    if (last.length === 0) return;
  }
  reject(
    "CONTENT_CHANGED",
    `the content has changed since it was signed${own ? "" : ", or another key signed it"}`,
  );
}

/** Recovery skips four fields of the first signer and takes the next for the signature. */
function bare(pkcs7: Uint8Array): Uint8Array {
  const signedData = parseAsn1(pkcs7).expect(Tag.sequence).at(1).expect(0xa0).at(0);
  const signer = signedData.expect(Tag.sequence).at(4).expect(Tag.set).at(0).expect(Tag.sequence);
  if (signer.at(3).tag === 0xa0) malformed("it has signed attributes, which recovery cannot read");
  return signer.at(4).expect(Tag.octetString).content;
}

/** Recovery gives up on all its keys when it cannot load one. */
function loadable(certificates: readonly Certificate[], optional = false): Candidate[] {
  try {
    return certificates.map((certificate) => ({ certificate, hash: recoveryHash(certificate) }));
  } catch (error) {
    if (optional && hasCode(error, "KEY_UNSUITABLE")) return [];
    throw error;
  }
}

async function digestsOf(
  source: Source,
  length: number,
  candidates: readonly Candidate[],
  job: Job,
): Promise<Map<HashName, Uint8Array>> {
  const hashers = new Map(candidates.map(({ hash }) => [hash, createHasher(hash)]));
  await scanBlocks(source, 0, length, job, (block) => hashers.forEach((one) => one.update(block)));
  return new Map([...hashers].map(([hash, hasher]) => [hash, hasher.digest()]));
}
