/** What `jarsigner -verify` says of one signer: its certificates, its algorithms and their faults. */
import { equalBytes } from "../../lib/base/bytes.ts";
import { algorithmName, type SignatureAlgorithm } from "../../lib/crypto/algorithms.ts";
import type { HashName } from "../../lib/crypto/digest.ts";
import type { PublicKey } from "../../lib/crypto/public_key.ts";
import { digestAttribute } from "../../lib/jar/signature_files.ts";
import { algorithmsOf } from "../../lib/verify/jar/algorithms.ts";
import { chainOf } from "../../lib/verify/jar/certificate_use.ts";
import { forbiddingExtensions, PURPOSE, whyUntrusted } from "../../lib/verify/jar/trust.ts";
import { reliesOnSha1, type StampedSigner } from "../../lib/verify/jar/verify.ts";
import { isWeak } from "../../lib/verify/key_warnings.ts";
import type { Certificate } from "../../lib/x509/certificate.ts";
import { isIssuedBy } from "../../lib/x509/chain.ts";
import type { Timestamp } from "../../lib/x509/timestamp.ts";

const DAY_MS = 86_400_000;
export const SOON_MS = { signer: 180 * DAY_MS, authority: 365 * DAY_MS };
const SHA1_DISABLED_FROM = new Date("2019-01-01T00:00:00Z");

/** The keystore's certificates: each entry's own, and those that a chain may end in. */
export interface Trust {
  entries: { alias: string; certificate: Certificate }[];
  anchors: Certificate[];
}

export interface ChainFacts {
  lines: string[];
  /** The first end of validity among the certificates that are not trusted as they are. */
  expires?: Date;
  expired: boolean;
  notYetValid: boolean;
  untrusted?: string;
}

export interface SignerFacts {
  signer: StampedSigner;
  /** Java treats what it signed as unsigned. */
  disabled: boolean;
  own: ChainFacts;
  authority?: ChainFacts;
  selfSigned: boolean;
  forbiddenBy: string[];
  /** The keystore's aliases for certificates of its chain. */
  aliases: string[];
  /** The lines of `-certs`. */
  details: string[];
  /** The lines under the listing. */
  history: string[];
  /** The sentences on weak algorithms. */
  weaknesses: string[];
}

export async function signerFacts(signer: StampedSigner, trust: Trust): Promise<SignerFacts> {
  const { chain } = signer;
  const stamp = signer.timestamp === "invalid" ? undefined : signer.timestamp;
  const own = await chainFacts(chain, trust, "signer", stamp?.time);
  const authority = stamp &&
    await chainFacts(await chainOf(stamp.authority, stamp.certificates), trust, "authority");
  const disabled = reliesOnSha1(signer) && !(stamp && stamp.time < SHA1_DISABLED_FROM);
  const details = [
    ...stamp ? [`[entry was signed on ${briefDate(stamp.time)}]`] : [],
    ">>> Signer",
    ...own.lines,
    ...authority ? [">>> TSA", ...authority.lines] : [],
  ];
  return {
    signer,
    disabled,
    own,
    authority,
    selfSigned: chain.length === 1 && await isIssuedBy(chain[0], chain[0]),
    forbiddenBy: forbiddingExtensions(chain[0]),
    aliases: chain.flatMap((certificate) => aliasesOf(certificate, trust)),
    details: details.map((line) => `      ${line}`),
    ...historyOf(signer, stamp, disabled),
  };
}

function aliasesOf({ der }: Certificate, { entries }: Trust): string[] {
  return entries.filter(({ certificate }) => equalBytes(certificate.der, der)).map(({ alias }) =>
    alias
  );
}

/** A timestamp moves the moment at which the chain has to be valid. */
async function chainFacts(
  chain: Certificate[],
  trust: Trust,
  role: keyof typeof SOON_MS,
  stamped?: Date,
): Promise<ChainFacts> {
  const time = stamped ?? new Date();
  const purpose = role === "signer" ? PURPOSE.codeSigning : PURPOSE.timeStamping;
  const facts: ChainFacts = { lines: [], expired: false, notYetValid: false };
  for (const certificate of chain) {
    const { subject, notBefore, notAfter, signatureAlgorithm: algorithm, publicKey } = certificate;
    const [alias] = aliasesOf(certificate, trust);
    const trusted = trust.anchors.some(({ der }) => equalBytes(der, certificate.der));
    let state = "trusted certificate";
    if (!trusted) {
      if (!facts.expires || notAfter < facts.expires) facts.expires = notAfter;
      facts.expired ||= notAfter < time;
      facts.notYetValid ||= notBefore > time;
      const endsSoon = !stamped && notAfter.getTime() < Date.now() + SOON_MS[role];
      state = `certificate ${validity(certificate, time, endsSoon)}`;
    }
    const name = algorithm ? algorithmName(algorithm) : certificate.signatureOid;
    const mark = trusted
      ? ""
      : { "MD5": " (disabled)", "SHA-1": " (weak)" }[String(algorithm?.hash)];
    facts.lines.push(
      `X.509, ${subject}${alias === undefined ? "" : ` (${alias})`}`,
      `Signature algorithm: ${name}${mark ?? ""}, ${keyWords(publicKey)}`,
      `[${state}]`,
    );
    const forbidding = role === "signer" && certificate === chain[0]
      ? forbiddingExtensions(certificate).join(", ")
      : "";
    if (forbidding) facts.lines.push(`[${forbidding} extension does not support code signing]`);
  }
  facts.untrusted = await whyUntrusted(chain, trust.anchors, purpose, time);
  const which = role === "signer" ? "" : "TSA ";
  if (facts.untrusted) facts.lines.push(`[Invalid ${which}certificate chain: ${facts.untrusted}]`);
  return facts;
}

function validity({ notBefore, notAfter }: Certificate, time: Date, endsSoon: boolean): string {
  if (notAfter < time) return `expired on ${briefDate(notAfter)}`;
  if (notBefore > time) return `is not valid until ${briefDate(notBefore)}`;
  if (endsSoon) return `will expire on ${briefDate(notAfter)}`;
  return `is valid from ${briefDate(notBefore)} to ${briefDate(notAfter)}`;
}

function keyWords(key: PublicKey): string {
  return `${key.bits}-bit key${isWeak(key) ? " (weak)" : ""}`;
}

function historyOf(
  { chain: [own], hashes, algorithms }: StampedSigner,
  stamp: Timestamp | undefined,
  disabled: boolean,
): Pick<SignerFacts, "history" | "weaknesses"> {
  const weaknesses: string[] = [];
  const risk = (what: string, end: string): void =>
    void weaknesses.push(
      `The ${what} a security risk. This ${end} will be disabled in a future update.`,
    );
  const judged = (hash: HashName, name: string, use: string): string => {
    if (hash !== "SHA-1" && hash !== "MD5") return name;
    risk(`${name} ${use} algorithm is considered`, "algorithm");
    return `${name} (${disabled ? "disabled" : "weak"})`;
  };
  const signature = (algorithm: SignatureAlgorithm, { publicKey: key }: Certificate): string => {
    const name = judged(algorithm.hash, algorithmName(algorithm), "signature");
    if (isWeak(key)) {
      risk(
        `${key.algorithm} signing key has a keysize of ${key.bits} which is considered`,
        "key size",
      );
    }
    return `${name}, ${keyWords(key)}`;
  };
  const [hash = algorithms.digest] = hashes;
  const history = [
    `- Signed by "${own.subject}"`,
    `    Digest algorithm: ${judged(hash, digestAttribute(hash, ""), "digest")}`,
    `    Signature algorithm: ${signature(algorithms.signature, own)}`,
  ];
  const stampAlgorithm = stamp && algorithmsOf(stamp.signerInfo)?.signature;
  if (stampAlgorithm) {
    history.push(
      `  Timestamped by "${stamp.authority.subject}" on ${utcDate(stamp.time)}`,
      `    Timestamp digest algorithm: ${judged(stamp.hash, stamp.hash, "timestamp digest")}`,
      `    Timestamp signature algorithm: ${signature(stampAlgorithm, stamp.authority)}`,
    );
  }
  return { history, weaknesses };
}

const twoDigits = (value: number): string => String(value).padStart(2, "0");

/** `12/21/26, 3:04 PM`. */
function briefDate(date: Date): string {
  const day = `${date.getMonth() + 1}/${date.getDate()}/${twoDigits(date.getFullYear() % 100)}`;
  const hours = date.getHours();
  return `${day}, ${hours % 12 || 12}:${twoDigits(date.getMinutes())} ${hours < 12 ? "AM" : "PM"}`;
}

/** `2026-12-21`. */
export function dayOf(date: Date): string {
  return `${date.getFullYear()}-${twoDigits(date.getMonth() + 1)}-${twoDigits(date.getDate())}`;
}

/** `Mon Dec 21 15:04:05 UTC 2026`. */
function utcDate(date: Date): string {
  const [weekday, day, month, year, time] = date.toUTCString().replace(",", "").split(" ");
  return [weekday, month, day, time, "UTC", year].join(" ");
}
