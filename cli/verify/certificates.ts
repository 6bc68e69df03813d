/** A report's certificates in apksigner's lines. */
import { digest } from "../../lib/crypto/digest.ts";
import { toPem } from "../../lib/keys/pem.ts";
import type { VerifiedSignature, VerifyReport } from "../../lib/verify/report.ts";
import { type CertificateInfo, parseCertificate } from "../../lib/x509/certificate.ts";

export interface Detail {
  verbose?: boolean;
  pem?: boolean;
}

export async function signerLines(report: VerifyReport, detail: Detail): Promise<string[]> {
  const ofScheme = (scheme: string): VerifiedSignature[] =>
    report.signatures.filter((signature) => signature.scheme === scheme);
  // With v3.1 the signer depends on the Android version, and each is shown with its range.
  const labelled: [string, CertificateInfo][] = ofScheme("v3.1").length > 0
    ? [...ofScheme("v3.1"), ...ofScheme("v3")].map((one) => [rangeLabel(one), one.certificate])
    : report.signers.map((certificate, at) => [`Signer #${at + 1}`, certificate]);
  if (report.sourceStamp) labelled.push(["Source Stamp Signer", report.sourceStamp.certificate]);
  const blocks = labelled.map(([label, certificate]) =>
    certificateLines(label, certificate, detail)
  );
  return (await Promise.all(blocks)).flat();
}

function rangeLabel({ apiLevels, forPreview }: VerifiedSignature): string {
  const preview = forPreview ? " (dev release=true)" : "";
  return `Signer (minSdkVersion=${apiLevels!.min}${preview}, maxSdkVersion=${apiLevels!.max})`;
}

export async function certificateLines(
  label: string,
  { subject, certificate }: CertificateInfo,
  { verbose, pem }: Detail,
): Promise<string[]> {
  const der = Uint8Array.fromBase64(certificate);
  const digests = (what: string, data: Uint8Array): Promise<string[]> =>
    Promise.all(
      (["SHA-256", "SHA-1", "MD5"] as const).map(async (hash) =>
        `${label} ${what} ${hash} digest: ${(await digest(hash, data)).toHex()}`
      ),
    );
  const lines = [`${label} certificate DN: ${subject}`, ...await digests("certificate", der)];
  if (verbose) {
    const { algorithm, bits, spki } = parseCertificate(der).publicKey;
    lines.push(`${label} key algorithm: ${algorithm}`, `${label} key size (bits): ${bits}`);
    lines.push(...await digests("public key", spki));
  }
  return pem ? [...lines, ...toPem("CERTIFICATE", der).trimEnd().split("\n")] : lines;
}
