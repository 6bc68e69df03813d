/** Certificates in keytool's words. */
import { colonHex } from "../../lib/base/bytes.ts";
import { algorithmName, type SignatureAlgorithm } from "../../lib/crypto/algorithms.ts";
import { digest, type HashName } from "../../lib/crypto/digest.ts";
import { CURVES, type PublicKey } from "../../lib/crypto/public_key.ts";
import { toPem } from "../../lib/keys/pem.ts";
import type { Certificate } from "../../lib/x509/certificate.ts";
import { longDate } from "./dates.ts";
import { extensionLines } from "./extension_text.ts";

export async function fingerprint(hash: HashName, der: Uint8Array): Promise<string> {
  return colonHex(await digest(hash, der));
}

export function keyText(key: PublicKey): string {
  if (key.algorithm === "unknown") return `${key.oid} key of unknown size`;
  const curve = key.algorithm === "EC" ? ` (${CURVES[key.curve].secName})` : "";
  const isWeak = (key.algorithm === "RSA" || key.algorithm === "DSA") && key.bits < 2048;
  const mark = !isWeak ? "" : key.bits < 1024 ? " (disabled)" : " (weak)";
  return `${key.bits}-bit ${key.algorithm}${curve} key${mark}`;
}

/** The signature on a trusted certificate vouches for nothing, so its weakness goes unmarked. */
export function signatureText(algorithm: SignatureAlgorithm, trusted = false): string {
  const marks: Partial<Record<HashName, string>> = { "MD5": " (disabled)", "SHA-1": " (weak)" };
  return algorithmName(algorithm) + (!trusted && marks[algorithm.hash] || "");
}

export async function certificateLines(
  certificate: Certificate,
  trusted = false,
): Promise<string[]> {
  const { der, signatureAlgorithm, signatureOid } = certificate;
  const signature = signatureAlgorithm ? signatureText(signatureAlgorithm, trusted) : signatureOid;
  const [sha1, sha256] = await Promise.all([
    fingerprint("SHA-1", der),
    fingerprint("SHA-256", der),
  ]);
  return [
    `Owner: ${certificate.subject}`,
    `Issuer: ${certificate.issuer}`,
    `Serial number: ${certificate.serial.toString(16)}`,
    `Valid from: ${longDate(certificate.notBefore)} until: ${longDate(certificate.notAfter)}`,
    "Certificate fingerprints:",
    `\t SHA1: ${sha1}`,
    `\t SHA256: ${sha256}`,
    `Signature algorithm name: ${signature}`,
    `Subject Public Key Algorithm: ${keyText(certificate.publicKey)}`,
    `Version: ${certificate.version}`,
    ...extensionLines("Extensions: ", certificate.extensions),
  ];
}

export function pemLines(der: Uint8Array): string[] {
  return toPem("CERTIFICATE", der).trimEnd().split("\n");
}
