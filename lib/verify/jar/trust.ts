/** Whether a JAR signer's chain leads to a trusted certificate, and may sign code. */
import { Tag } from "../../base/asn1.ts";
import { equalBytes } from "../../base/bytes.ts";
import type { Certificate } from "../../x509/certificate.ts";
import { isIssuedBy } from "../../x509/chain.ts";
import { EXTENSION, extensionOf, whyUnusable } from "./certificate_use.ts";

export const PURPOSE = {
  codeSigning: "1.3.6.1.5.5.7.3.3",
  timeStamping: "1.3.6.1.5.5.7.3.8",
} as const;

const ANY_PURPOSE = "2.5.29.37.0";
const [CERTIFICATE_SIGNING, NETSCAPE_OBJECT_SIGNING] = [0x04, 0x10];
/** Name and policy constraints are not evaluated, so an authority that has them is not followed. */
const UNEVALUATED = ["2.5.29.30", "2.5.29.36"];

/** The extensions, by Java's names for them, that keep the certificate from signing code. */
export function forbiddingExtensions(certificate: Certificate): string[] {
  const netscape = extensionOf(certificate, EXTENSION.netscapeType)?.bits();
  return [
    ...allows(certificate, PURPOSE.codeSigning) ? [] : ["ExtendedKeyUsage"],
    ...netscape && !(netscape[0] & NETSCAPE_OBJECT_SIGNING) ? ["NetscapeCertType"] : [],
  ];
}

/** A timestamp authority has to say that it is one. */
function allows(certificate: Certificate, purpose: string): boolean {
  const purposes = extensionOf(certificate, EXTENSION.extendedKeyUsage)?.children;
  if (!purposes) return purpose === PURPOSE.codeSigning;
  return purposes.some((one) => one.oid() === purpose || one.oid() === ANY_PURPOSE);
}

/**
 * Why `chain`, each signed by the next, is not to be trusted at `time`; undefined when it is.
 * Revocation is not looked up.
 */
export async function whyUntrusted(
  chain: readonly Certificate[],
  anchors: readonly Certificate[],
  purpose: string,
  time: Date,
): Promise<string | undefined> {
  const anchorAt = chain.findIndex(({ der }) => anchors.some((one) => equalBytes(one.der, der)));
  if (anchorAt === 0) return undefined;
  const path = anchorAt < 0 ? chain : chain.slice(0, anchorAt);
  const issuers = await Promise.all(anchors.map((anchor) => isIssuedBy(path.at(-1)!, anchor)));
  if (!issuers.includes(true)) return "it does not lead to a certificate in the keystore";
  for (const [depth, certificate] of path.entries()) {
    const { subject, notBefore, notAfter, signatureAlgorithm } = certificate;
    if (time < notBefore || time > notAfter) return `${subject} is outside its validity`;
    if (signatureAlgorithm?.hash === "MD5") return `${subject} is signed with MD5`;
    if (depth > 0 && !mayIssue(certificate, depth - 1)) return `${subject} may not issue it`;
  }
  const unusable = whyUnusable(path[0]) ??
    (allows(path[0], purpose) ? "" : "is for another purpose");
  return unusable ? `${path[0].subject} ${unusable}` : undefined;
}

/** `below` counts the authorities between this one and the signer. */
function mayIssue(certificate: Certificate, below: number): boolean {
  const [isAuthority, pathLength] =
    extensionOf(certificate, EXTENSION.basicConstraints)?.children ?? [];
  const usage = extensionOf(certificate, EXTENSION.keyUsage)?.bits();
  return isAuthority?.tag === Tag.boolean && isAuthority.boolean() &&
    below <= (pathLength?.count() ?? Infinity) &&
    (!usage || (usage[0] & CERTIFICATE_SIGNING) !== 0) &&
    !certificate.extensions.some(({ oid }) => UNEVALUATED.includes(oid));
}
