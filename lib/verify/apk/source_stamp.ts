/** The source stamp: a store's or build system's signature over each scheme's digests. */
import { type ContentDigestKind, schemeAlgorithm } from "../../apk/algorithms.ts";
import { indexInLineage, parseLineage } from "../../apk/lineage.ts";
import { readByAlgorithm } from "../../apk/scheme_block.ts";
import { type Pair, PairId, pairValue } from "../../apk/signing_block.ts";
import { ByteReader, prefixed, u32le } from "../../base/binary.ts";
import { concat, equalBytes } from "../../base/bytes.ts";
import { malformed } from "../../base/error.ts";
import { digest } from "../../crypto/digest.ts";
import { verifySignature } from "../../crypto/verify.ts";
import { type Certificate, certificateInfo } from "../../x509/certificate.ts";
import type { ZipEntry } from "../../zip/archive.ts";
import { contentOf } from "../entries.ts";
import { isAboutContent } from "../findings.ts";
import type { SourceStamp } from "../report.ts";
import type { Apk } from "./apk.ts";
import { type BlockSigner, certificateOf, claimedDigests } from "./block_signer.ts";

const DIGEST_IDS: Record<ContentDigestKind | "jar-manifest", number> = {
  "chunked-SHA-256": 1,
  "chunked-SHA-512": 2,
  "verity-SHA-256": 3,
  "jar-manifest": 4,
};
const ATTRIBUTE = { lineage: 0x9d6303f7, time: 0xe43c5946 } as const;
const LAST_SECOND_OF_9999 = 253_402_300_799n;

/** What was verified, and what the stamp must therefore vouch for. */
export interface Stamped {
  jarManifest?: Uint8Array;
  v2: BlockSigner[];
  v3: BlockSigner[];
}

/** A broken stamp does not stop an install, so it is only a warning. `entry` names its signer. */
export async function checkSourceStamp(
  { archive, block, findings }: Apk,
  entry: ZipEntry,
  stamped: Stamped,
): Promise<SourceStamp | undefined> {
  const certificateDigest = contentOf(archive, entry);
  try {
    const value = pairValue(block, PairId.sourceStamp) ??
      malformed(`there is a ${entry.name}, but no stamp in the signing block`);
    return await readStamp(new ByteReader(value, "it").nested(), certificateDigest, stamped);
  } catch (error) {
    if (!isAboutContent(error)) throw error;
    findings.add("SOURCE_STAMP_INVALID", `the source stamp does not verify: ${error.reason}`);
  }
}

async function readStamp(
  reader: ByteReader,
  certificateDigest: Uint8Array,
  stamped: Stamped,
): Promise<SourceStamp> {
  const certificate = certificateOf(reader.prefixed());
  if (!equalBytes(await digest("SHA-256", certificate.der), certificateDigest)) {
    malformed("its certificate is not the one that the APK names");
  }
  const byScheme = new Map(reader.list((item) => [item.u32(), readByAlgorithm(item)] as const));
  for (const [scheme, digests] of await digestsByScheme(stamped)) {
    const signed = concat(digests.map(({ id, value }) => prefixed(u32le(id), prefixed(value))));
    await checkSigned(certificate, signed, byScheme.get(scheme) ?? [], `the v${scheme} digests`);
  }
  const stamp: SourceStamp = { certificate: await certificateInfo(certificate) };
  if (reader.remaining === 0) return stamp;
  const attributes = reader.nested();
  await checkSigned(certificate, attributes.data, readByAlgorithm(reader), "its attributes");
  for (const attribute of attributes.list((item) => item)) {
    const id = attribute.u32();
    if (id === ATTRIBUTE.time) stamp.time = timeOf(attribute.i64());
    if (id !== ATTRIBUTE.lineage) continue;
    const lineage = await parseLineage(attribute.rest());
    if (indexInLineage(lineage.slice(-1), certificate) < 0) {
      malformed("its lineage does not end in its own certificate");
    }
  }
  return stamp;
}

/** v3.1 needs no entry of its own, since there is always a v3 signature with it. */
async function digestsByScheme({ jarManifest, v2, v3 }: Stamped): Promise<[number, Pair[]][]> {
  const ofSigners = (signers: BlockSigner[]): Pair[] =>
    [...new Map(signers.flatMap(claimedDigests))]
      .map(([kind, value]) => ({ id: DIGEST_IDS[kind], value })).sort((a, b) => a.id - b.id);
  const ofJar = jarManifest
    ? [{ id: DIGEST_IDS["jar-manifest"], value: await digest("SHA-256", jarManifest) }]
    : [];
  return [ofJar, ofSigners(v2), ofSigners(v3)]
    .flatMap((digests, at): [number, Pair[]][] => digests.length > 0 ? [[at + 1, digests]] : []);
}

async function checkSigned(
  { publicKey }: Certificate,
  data: Uint8Array,
  signatures: Pair[],
  what: string,
): Promise<void> {
  const known = signatures.filter(({ id }) => schemeAlgorithm(id));
  if (known.length === 0) malformed(`it has no signature of a known algorithm over ${what}`);
  for (const { id, value } of known) {
    if (await verifySignature(publicKey, schemeAlgorithm(id)!, data, value)) continue;
    malformed(`its signature over ${what} is wrong`);
  }
}

function timeOf(seconds: bigint): string {
  if (seconds <= 0n || seconds > LAST_SECOND_OF_9999) malformed(`its time, ${seconds}, is no date`);
  return new Date(Number(seconds) * 1000).toISOString();
}
