/**
 * No signature covers a PKCS#7 block's certificates, and we can read damaged ones that Java and
 * Android refuse. These checks keep such a package from passing here and failing there.
 */
import { type Asn1, parseAsn1, Tag } from "../base/asn1.ts";
import { equalBytes } from "../base/bytes.ts";
import { malformed } from "../base/error.ts";
import type { Certificate } from "../x509/certificate.ts";
import { EXTENSIONS } from "../x509/extension_names.ts";

function sequence(value: Asn1): readonly Asn1[] {
  return value.expect(Tag.sequence).children;
}

/** The encoded OID of an AlgorithmIdentifier. */
function algorithmOf(identifier: Asn1): Uint8Array {
  if (sequence(identifier).length > 2) malformed("an algorithm has more than its parameters");
  identifier.at(0).oid();
  return identifier.at(0).content;
}

export function checkCertificateShape({ der, extensions }: Certificate): void {
  const whole = parseAsn1(der);
  const body = whole.at(0);
  const [, algorithm, issuer, validity, subject, key] = body.children
    .slice(body.at(0).tag === 0xa0 ? 1 : 0);
  if (!equalBytes(algorithmOf(algorithm), algorithmOf(whole.at(1)))) {
    malformed("a certificate names two different signature algorithms");
  }
  sequence(validity);
  algorithmOf(sequence(key)[0]);
  for (const part of [...issuer.children, ...subject.children]) part.children.forEach(sequence);
  const list = body.tagged(3)?.at(0);
  if (list) sequence(list).forEach(sequence);
  const constraints = extensions.find(({ oid, critical }) =>
    critical && oid === EXTENSIONS.BasicConstraints
  );
  if (constraints) sequence(parseAsn1(constraints.value));
}

/** `encoded` has been read as signed data, which gave `certificates`. */
export function checkBlockShape(encoded: Uint8Array, certificates: readonly Certificate[]): void {
  parseAsn1(encoded).at(1).at(0).at(1).children.forEach(algorithmOf);
  certificates.forEach(checkCertificateShape);
}
