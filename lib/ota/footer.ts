/** The whole-file signature that Android's recovery checks. It lives in the zip comment. */
import { u16le } from "../base/binary.ts";
import { concat, utf8 } from "../base/bytes.ts";
import { fail, malformed } from "../base/error.ts";
import { algorithmName } from "../crypto/algorithms.ts";
import type { HashName } from "../crypto/digest.ts";
import { describeKey } from "../crypto/public_key.ts";
import { readAt, type Source } from "../io/source.ts";
import type { Certificate } from "../x509/certificate.ts";
import { type Archive, commentOf } from "../zip/archive.ts";
import { Magic, MAX_16, Size, u16At, u32At } from "../zip/format.ts";

export const OTACERT_NAME = "META-INF/com/android/otacert";

const MESSAGE = utf8("signed by SignApk\0");
const FOOTER_SIZE = 6;

export interface Footer {
  /** The detached PKCS#7 signature. */
  signature: Uint8Array;
  /** It signs the file from its start up to the end record's comment length. */
  signedLength: number;
}

/** Whether the zip comment ends as a whole-file signature does; says nothing of its validity. */
export function hasFooter(archive: Archive): boolean {
  const comment = commentOf(archive);
  return comment.length >= FOOTER_SIZE && u16At(comment, comment.length - 4) === MAX_16 &&
    u16At(comment, comment.length - 2) === comment.length;
}

/** Undefined when the file does not end in a footer; throws on one that recovery refuses. */
export function readFooter(source: Source): Footer | undefined {
  if (source.size < Size.end + FOOTER_SIZE) return undefined;
  const footer = readAt(source, source.size - FOOTER_SIZE, FOOTER_SIZE);
  if (u16At(footer, 2) !== MAX_16) return undefined;
  const [signatureStart, commentLength] = [u16At(footer, 0), u16At(footer, 4)];
  const endOffset = source.size - commentLength - Size.end;
  if (signatureStart <= FOOTER_SIZE || signatureStart > commentLength || endOffset < 0) {
    malformed("the whole-file signature's footer points outside the zip comment");
  }
  const endRecord = readAt(source, endOffset, Size.end + commentLength);
  if (u32At(endRecord, 0) !== Magic.end) {
    malformed("the whole-file signature's footer does not lead to the zip end record");
  }
  if (repeatsEndMagic(endRecord)) malformed("the zip comment holds a second end record");
  const signature = endRecord.subarray(-signatureStart, -FOOTER_SIZE);
  return { signature, signedLength: endOffset + Size.end - 2 };
}

/** A zip reader would take the second for the real one, and read unsigned content. */
export function repeatsEndMagic(endRecord: Uint8Array): boolean {
  return endRecord.some((_, at) => at > 0 && u32At(endRecord, at) === Magic.end);
}

/** The comment's length field and the comment, with `padding` zero bytes before the signature. */
export function encodeComment(signature: Uint8Array, padding = 0): Uint8Array {
  const signatureStart = signature.length + FOOTER_SIZE;
  const length = MESSAGE.length + padding + signatureStart;
  if (length > MAX_16) fail("KEY_UNSUITABLE", "the certificate is too large for a zip comment");
  const footer = [u16le(signatureStart), u16le(MAX_16), u16le(length)];
  return concat([u16le(length), MESSAGE, new Uint8Array(padding), signature, ...footer]);
}

/**
 * The digest that recovery uses with this certificate, which follows the certificate's own
 * signature. Throws `KEY_UNSUITABLE` for a certificate that recovery does not load.
 */
export function recoveryHash(certificate: Certificate): HashName {
  const { publicKey: key, signatureAlgorithm: algorithm } = certificate;
  const refuse = (reason: string): never =>
    fail(
      "KEY_UNSUITABLE",
      `recovery ${reason}`,
      "`keywright make-key` makes a key that it accepts.",
    );
  const accepted = key.algorithm === "RSA"
    ? [2048, 4096].includes(key.bits) && [3n, 65537n].includes(key.exponent)
    : key.algorithm === "EC" && key.curve === "P-256";
  if (!accepted) {
    const exponent = key.algorithm === "RSA" ? ` with exponent ${key.exponent}` : "";
    refuse(
      "accepts only RSA 2048 or 4096 with exponent 3 or 65537, and EC P-256; " +
        `the key of ${certificate.subject} is ${describeKey(key)}${exponent}`,
    );
  }
  const name = algorithm ? algorithmName(algorithm) : certificate.signatureOid;
  if (name === "MD5withRSA" || name === "SHA1withRSA") return "SHA-1";
  if (name === "SHA256withRSA" || name === "SHA256withECDSA") return "SHA-256";
  return refuse(
    "accepts only certificates signed with MD5, SHA-1 or SHA-256; " +
      `that of ${certificate.subject} is signed with ${name}`,
  );
}
