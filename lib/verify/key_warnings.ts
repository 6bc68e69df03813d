/** What is worrying about a key or certificate, whatever it has signed. */
import { fromBigInt, toBigInt } from "../base/bytes.ts";
import { describeKey, type PublicKey } from "../crypto/public_key.ts";
import { type Certificate, endsTooSoonForPlay } from "../x509/certificate.ts";
import { PLATFORM_KEYS } from "./aosp/platform_keys.ts";
import type { Findings } from "./findings.ts";

/** AOSP's keys for packages and updates, to try on a signature that names no key. */
export async function platformKeys(): Promise<{ name: string; key: PublicKey }[]> {
  const { rsaPublicKey } = await import("../keys/avb_public_key.ts");
  return PLATFORM_KEYS.map(([name, exponent, modulus]) => ({
    name,
    key: rsaPublicKey(toBigInt(Uint8Array.fromBase64(modulus)), exponent),
  }));
}

/**
 * The name that AOSP gives the key, when it is one of its public ones. It goes by the modulus: a
 * new certificate for such a key is no more secret than the old.
 */
export function testKeyName(key: PublicKey): string | undefined {
  const own = key.algorithm === "RSA" ? fromBigInt(key.modulus).toBase64() : "";
  return PLATFORM_KEYS.find(([, , modulus]) => modulus === own)?.[0];
}

export function isWeak({ algorithm, bits }: PublicKey): boolean {
  return (algorithm === "RSA" || algorithm === "DSA") && bits < 2048;
}

/** `which` starts each message, as in "the key of CN=a". */
export function warnOfKey(key: PublicKey, which: string, findings: Findings): void {
  const name = testKeyName(key);
  if (name) {
    findings.add("PUBLIC_TEST_KEY", `${which} is AOSP's public test key "${name}": anyone has it`);
  }
  if (isWeak(key)) {
    findings.add("WEAK_KEY", `${which} is ${describeKey(key)}, too weak for Google Play`);
  }
}

/** Google Play's demands apply only to what signs an app. */
export function warnOfCertificate(
  { publicKey, subject, notAfter }: Certificate,
  forApps: boolean,
  findings: Findings,
): void {
  warnOfKey(publicKey, `the key of ${subject}`, findings);
  if (/(^|, )CN=Android Debug(,|$)/.test(subject)) {
    findings.add("DEBUG_KEY", `${subject} is a debug key, which Google Play refuses`);
  }
  if (forApps && endsTooSoonForPlay(notAfter)) {
    findings.add(
      "PLAY_VALIDITY",
      `the certificate of ${subject} ends on ${notAfter.toISOString().slice(0, 10)}, and ` +
        "Google Play wants one that is valid past 22 October 2033",
    );
  }
}
