/** Whether the signers of an update may replace those of the installed app. */
import { canonicalSpki } from "../../crypto/public_key.ts";
import { parseCertificate } from "../../x509/certificate.ts";
import { sameSigners } from "../apk/levels.ts";
import type { VerifiedSignature } from "../report.ts";

type Signers = readonly VerifiedSignature[];

function who(signers: Signers): string {
  return signers.map(({ certificate }) =>
    `${certificate.subject} (${certificate.sha256.slice(0, 8)})`
  )
    .join(" and ");
}

/** Only v3 signers have lineages, so older Android versions are left with the first rule. */
export function whyIncompatible(old: Signers, next: Signers): string | undefined {
  if (sameSigners(old, next)) return undefined;
  if (old.length === 1 && next.length === 1) {
    const trustOf = ([{ lineage }]: Signers, [{ certificate }]: Signers) =>
      lineage?.find((entry) => entry.certificate.sha256 === certificate.sha256)?.capabilities;
    const [forwards, backwards] = [trustOf(next, old), trustOf(old, next)];
    if (forwards?.installedData || backwards?.rollback) return undefined;
    if (forwards) return `the lineage denies ${who(old)} the installed-data capability`;
    if (backwards) return `the lineage denies a rollback to ${who(next)}`;
  }
  return `the installed app is signed by ${who(old)}, and the update by ${who(next)}`;
}

/** An app that names upgrade key sets is updated by those keys, and not by its own. */
export function whyNotInKeySets(keySets: readonly string[][], next: Signers): string | undefined {
  const keys = next.map(({ certificate: { certificate } }) =>
    canonicalSpki(parseCertificate(Uint8Array.fromBase64(certificate)).publicKey).toBase64()
  );
  if (keySets.some((set) => set.length > 0 && set.every((key) => keys.includes(key)))) {
    return undefined;
  }
  return `the installed app names upgrade key sets, and ${who(next)} is none of them`;
}
