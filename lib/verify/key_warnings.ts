/** What is worrying about a key or certificate, whatever it has signed. */
import { fromBigInt } from "../base/bytes.ts";
import { digest } from "../crypto/digest.ts";
import { describeKey, type PublicKey } from "../crypto/public_key.ts";
import { type Certificate, endsTooSoonForPlay } from "../x509/certificate.ts";
import type { Findings } from "./findings.ts";

/**
 * The keys in AOSP's `build/target/product/security`, by the SHA-256 of their modulus: a new
 * certificate for one of them is no more secret than the old.
 */
const PUBLIC_TEST_KEYS = new Map([
  ["9be0d75bd0a4947485e874b0b8ca5be4cc938a3cb9b0594d724acaa75aa81ef7", "testkey"],
  ["8cc3507bfc9bba68e7137d0a3fe9ed444522c80cc908d1380475caf7434948f0", "platform"],
  ["b5c4936c03f2a254f975c4583517061ae63a123803ae3cb9897771f28706157d", "shared"],
  ["0b85877f3cc5b31385a6eb05fd22a0d5aa7f1e6a19597eca8e6643bce0e91463", "media"],
  ["9c3221ff91f39ab1b89f2a0cff2429b40f961684a8ff27976229c5b595d5c551", "networkstack"],
  ["18ef8ef1cb4971581ba8050a87227cd0eed63d311d746b76f888964fe6543d77", "bluetooth"],
  ["b9f70b5a902803ff6828c0156b9cb405fcd0fc508d7eccc352b875c6295f13ea", "nfc"],
  ["9ea0362df7dd1efa2ac580a0a480b32fc3b8dd2cde32aa4e2b0964e5f332c5e9", "sdk_sandbox"],
]);

/** The name that AOSP gives the key, when it is one of its public ones. */
export async function testKeyName(key: PublicKey): Promise<string | undefined> {
  if (key.algorithm !== "RSA") return undefined;
  return PUBLIC_TEST_KEYS.get((await digest("SHA-256", fromBigInt(key.modulus))).toHex());
}

export function isWeak({ algorithm, bits }: PublicKey): boolean {
  return (algorithm === "RSA" || algorithm === "DSA") && bits < 2048;
}

/** `which` starts each message, as in "the key of CN=a". */
export async function warnOfKey(key: PublicKey, which: string, findings: Findings): Promise<void> {
  const name = await testKeyName(key);
  if (name) {
    findings.add("PUBLIC_TEST_KEY", `${which} is AOSP's public test key "${name}": anyone has it`);
  }
  if (isWeak(key)) {
    findings.add("WEAK_KEY", `${which} is ${describeKey(key)}, too weak for Google Play`);
  }
}

/** Google Play's demands apply only to what signs an app. */
export async function warnOfCertificate(
  { publicKey, subject, notAfter }: Certificate,
  forApps: boolean,
  findings: Findings,
): Promise<void> {
  await warnOfKey(publicKey, `the key of ${subject}`, findings);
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
