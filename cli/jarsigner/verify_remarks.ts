/** The sentences with which `jarsigner -verify` ends. Scripts look for them, so they are its own. */
import { centralField, unixModeOf } from "../../lib/zip/archive.ts";
import type { Row } from "./verify_listing.ts";
import { dayOf, type SignerFacts, SOON_MS } from "./verify_signer.ts";

export interface Remarks {
  /** What `-strict` fails on. */
  severe: string[];
  warnings: string[];
  /** Shown with `-verbose`. */
  notes: string[];
}

export interface Circumstances {
  rows: readonly Row[];
  signers: readonly SignerFacts[];
  hasKeystore: boolean;
  hasMissingEntries: boolean;
}

const WHOSE = "This jar contains entries whose";
const UNIX_HOST = 3;

/** The sentences whose condition holds. */
function those(...sentences: (string | false | undefined)[]): string[] {
  return sentences.filter((sentence) => typeof sentence === "string");
}

function earliest(dates: (Date | undefined)[]): Date | undefined {
  return dates.filter((date) => date !== undefined).sort((a, b) => a.getTime() - b.getTime())[0];
}

export function remarksOn(
  { rows, signers, hasKeystore, hasMissingEntries }: Circumstances,
): Remarks {
  const now = Date.now();
  const some = (test: (facts: SignerFacts) => unknown): boolean => signers.some(test);
  const end = earliest(signers.map(({ own }) => own.expires));
  const stampEnd = earliest(signers.map(({ authority }) => authority?.expires));
  const [day, stampDay] = [end && dayOf(end), stampEnd && dayOf(stampEnd)];
  const stillValid = !end || end.getTime() > now;
  const untrusted = signers.findLast(({ own }) => own.untrusted)?.own.untrusted;
  const stampUntrusted = signers.findLast(({ authority }) => authority?.untrusted)?.authority;
  const outsideStore = rows.some(({ signers, inKeystore }) => signers.length > 0 && !inKeystore);
  const expired = some(({ own }) => own.expired);
  const endsSoon = some(({ own: { expires }, authority }) =>
    !authority && expires && expires.getTime() > now && expires.getTime() < now + SOON_MS.signer
  );
  const severe = those(
    ...["ExtendedKeyUsage", "NetscapeCertType"].map((name) =>
      some(({ forbiddenBy }) => forbiddenBy.includes(name)) &&
      `${WHOSE} signer certificate's ${name} extension doesn't allow code signing.`
    ),
    rows.some(({ unsigned }) => unsigned) &&
      "This jar contains unsigned entries which have not been integrity-checked. ",
    expired && `${WHOSE} signer certificate has expired. `,
    some(({ own }) => own.notYetValid) && `${WHOSE} signer certificate is not yet valid. `,
    untrusted && `${WHOSE} certificate chain is invalid. Reason: ${untrusted}`,
    stampUntrusted &&
      `${WHOSE} TSA certificate chain is invalid. Reason: ${stampUntrusted.untrusted}`,
    rows.some(({ byOthers }) => byOthers) &&
      "This jar contains signed entries which are not signed by the specified alias(es).",
    hasKeystore && outsideStore &&
      "This jar contains signed entries that are not signed by alias in this keystore.",
    outsideStore && some(({ selfSigned }) => selfSigned) &&
      `${WHOSE} signer certificate is self-signed.`,
  );
  const stampExpired = some(({ authority }) => authority?.expired);
  const stampEndsSoon = !stampExpired && stampEnd && stampEnd.getTime() < now + SOON_MS.authority;
  const outlastsStamp =
    `However, the JAR will be valid until the signer certificate expires on ${day}.`;
  const stampIsFatal = stampExpired && (!stillValid || severe.length > 0);
  if (stampIsFatal) severe.push("The timestamp has expired.");
  const lacking = some(({ signer }) => signer.timestamp === "invalid")
    ? "include an invalid timestamp. Without a valid"
    : "do not include a timestamp. Without a";
  const warnings = those(
    ...new Set(signers.flatMap(({ weaknesses }) => weaknesses)),
    stampExpired && !stampIsFatal && day &&
      `The timestamp expired on ${stampDay}. ${outlastsStamp}`,
    endsSoon && `${WHOSE} signer certificate will expire within six months. `,
    stampEndsSoon && end &&
      `The timestamp will expire within one year on ${stampDay}.${
        end > stampEnd ? ` ${outlastsStamp}` : ""
      }`,
    !some(({ authority }) => authority) && day &&
      `This jar contains signatures that ${lacking} timestamp, users may not be able to validate ` +
        `this jar after any of the signer certificates expire (as early as ${day}).`,
    hasMissingEntries &&
      "This jar contains signed entries for files that do not exist. See the -verbose output for " +
        "more details.",
    rows.some(({ entry }) =>
      centralField(entry, 4) >> 8 === UNIX_HOST && unixModeOf(entry) !== 0
    ) &&
      "POSIX file permission and/or symlink attributes detected. These attributes are ignored " +
        "when signing and are not protected by the signature.",
  );
  const notes = those(
    !endsSoon && !expired && stillValid && day && `The signer certificate will expire on ${day}.`,
    stampDay && !stampEndsSoon && !stampExpired &&
      (stillValid
        ? `The timestamp will expire on ${stampDay}.`
        : `The signer certificate expired on ${day}. However, the JAR will be valid until the timestamp expires on ${stampDay}.`),
  );
  return { severe, warnings, notes };
}
