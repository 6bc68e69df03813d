/** What a certificate's extensions allow, and its chain among the certificates that came with it. */
import { type Asn1, parseAsn1 } from "../../base/asn1.ts";
import { withinLimit } from "../../base/limits.ts";
import { type Certificate, isSignedBy } from "../../x509/certificate.ts";
import { sameName } from "../../x509/name.ts";

export const EXTENSION = {
  keyUsage: "2.5.29.15",
  basicConstraints: "2.5.29.19",
  extendedKeyUsage: "2.5.29.37",
  netscapeType: "2.16.840.1.113730.1.1",
} as const;

/** The extensions that Java and Android can read, and so accept as critical. */
const UNDERSTOOD = new Set([
  ...[14, 15, 16, 17, 18, 19, 20, 21, 27, 28, 29, 30, 31, 32, 33, 35, 36, 37, 46, 54]
    .map((arc) => `2.5.29.${arc}`),
  ...["1.1", "1.11", "48.1.5"].map((arcs) => `1.3.6.1.5.5.7.${arcs}`),
  EXTENSION.netscapeType,
]);

const SIGNATURE_OR_COMMITMENT = 0xc0;

export function extensionOf(certificate: Certificate, oid: string): Asn1 | undefined {
  const found = certificate.extensions.find((extension) => extension.oid === oid);
  return found && parseAsn1(found.value);
}

/** Why the certificate may not sign a JAR, when it may not. */
export function whyUnusable(certificate: Certificate): string | undefined {
  const unknown = certificate.extensions.find(({ oid, critical }) =>
    critical && !UNDERSTOOD.has(oid)
  );
  if (unknown) return `has the unknown critical extension ${unknown.oid}`;
  const usage = extensionOf(certificate, EXTENSION.keyUsage)?.bits();
  if (usage && !(usage[0] & SIGNATURE_OR_COMMITMENT)) return "has a key usage that forbids signing";
}

/** `own`, and then each issuer that really signed the one before. */
export async function chainOf(
  own: Certificate,
  bag: readonly Certificate[],
): Promise<Certificate[]> {
  withinLimit("chainLength", bag.length);
  const chain = [own];
  for (let last = own; !sameName(last.subjectDer, last.issuerDer);) {
    const { issuerDer } = last;
    const issuer = bag.find((one) => !chain.includes(one) && sameName(one.subjectDer, issuerDer));
    if (!issuer || !await isSignedBy(last, issuer.publicKey)) break;
    chain.push(last = issuer);
  }
  return chain;
}
