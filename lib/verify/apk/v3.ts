/** APK Signature Schemes v3 and v3.1: one signer for each API level, with the lineage of its key. */
import { indexInLineage, type Lineage, parseLineage } from "../../apk/lineage.ts";
import { AttributeId } from "../../apk/scheme_block.ts";
import { PairId, pairValue } from "../../apk/signing_block.ts";
import { equalBytes } from "../../base/bytes.ts";
import { parsing, reject } from "../findings.ts";
import { describeLevels, SINCE } from "./levels.ts";
import type { ApiLevels } from "../report.ts";
import type { Apk } from "./apk.ts";
import {
  type BlockSigner,
  checkBlockSigners,
  numberAttributes,
  warnOfUnknownAttributes,
} from "./block_signer.ts";

export interface V3Result {
  /** Each from the lowest API level up, and empty where no Android in the range would use it. */
  v3: BlockSigner[];
  v31: BlockSigner[];
  /** The whole history that the signers' lineages tell. */
  lineage?: Lineage;
}

const KNOWN_ATTRIBUTES = [
  AttributeId.lineage,
  AttributeId.rotationMinSdk,
  AttributeId.rotationOnDevRelease,
];

export async function checkV3(apk: Apk): Promise<V3Result> {
  const { block, levels, findings } = apk;
  const read = (scheme: "v3" | "v3.1", id: number, since: number): Promise<BlockSigner[]> | [] => {
    const value = pairValue(block, id);
    return value && levels.max >= since ? checkScheme(apk, scheme, value) : [];
  };
  const v31 = await read("v3.1", PairId.v31, SINCE.v31);
  const v3 = await read("v3", PairId.v3, SINCE.v3);
  if (v3.length === 0) {
    if (v31.length === 0) return { v3, v31 };
    reject("SCHEME_STRIPPED", "there is a v3.1 signature, but not the v3 one that goes with it");
  }
  const rotation = v31.at(0)?.apiLevels?.min;
  const rotated = rotation !== undefined && rotation <= levels.max;
  if (levels.max >= SINCE.v31) v3.forEach((signer) => checkRotationLevel(apk, signer, rotation));
  if (rotated) checkCovers("v3.1", v31, { min: levels.max, max: levels.max });
  checkCovers("v3", v3, {
    min: Math.max(levels.min, SINCE.v3),
    max: rotated ? rotation - 1 : levels.max,
  });
  if (v31.some((signer) => numberAttributes(signer, AttributeId.rotationMinSdk).length > 0)) {
    reject("SCHEME_STRIPPED", "a v3.1 signer names a later rotation, whose signature is gone");
  }
  const [older, newer] = [mergedLineage("v3", v3), mergedLineage("v3.1", v31)];
  if (!rotated) return { v3, v31: [], lineage: older };
  const [before] = v3.at(-1)!.chain;
  if (indexInLineage(newer ?? [], before) < 0 && !equalBytes(before.der, v31[0].chain[0].der)) {
    findings.add("ROTATION_UNLINKED", `${before.subject} is not in the lineage of ${v31[0].label}`);
  }
  return { v3, v31, lineage: newer ?? older };
}

async function checkScheme(
  apk: Apk,
  scheme: "v3" | "v3.1",
  value: Uint8Array,
): Promise<BlockSigner[]> {
  const signers = await checkBlockSigners(apk, scheme, value);
  for (const signer of signers) {
    warnOfUnknownAttributes(signer, KNOWN_ATTRIBUTES, apk.findings);
    for (const { id, value } of signer.data.attributes) {
      if (id === AttributeId.lineage) signer.lineage = await ownLineage(signer, value);
      if (id !== AttributeId.rotationOnDevRelease) continue;
      const misplaced = `${signer.label} is for a preview, which v3 cannot say`;
      if (scheme === "v3.1") signer.forPreview = true;
      else apk.findings.add("UNKNOWN_FIELD", misplaced);
    }
  }
  return signers.sort((a, b) => a.apiLevels!.max - b.apiLevels!.max);
}

async function ownLineage({ label, chain }: BlockSigner, value: Uint8Array): Promise<Lineage> {
  const lineage = await parsing("LINEAGE_INVALID", label, () => parseLineage(value));
  const position = indexInLineage(lineage, chain[0]);
  if (position < 0 || position < lineage.length - 1) {
    reject("LINEAGE_INVALID", `the lineage of ${label} does not end in its own certificate`);
  }
  return lineage;
}

/** A preview shares its number with the release before it, so its signer may start there. */
function checkCovers(scheme: string, signers: BlockSigner[], needed: ApiLevels): void {
  const ranges = signers.map(({ apiLevels }) => apiLevels!);
  const seamless = ranges.slice(1).every(({ min }, at) => {
    const { attributes } = signers[at + 1].data;
    const forPreview = attributes.some(({ id }) => id === AttributeId.rotationOnDevRelease);
    return min === ranges[at].max + 1 || forPreview && min === ranges[at].max;
  });
  if (seamless && ranges[0].min <= needed.min && ranges.at(-1)!.max >= needed.max) return;
  const have = ranges.map(describeLevels).join("; ");
  reject("LEVELS_NOT_COVERED", `the ${scheme} signers do not cover each level once: ${have}`);
}

/** The v3 signer says where v3.1 takes over, so that v3.1 cannot be removed or moved. */
function checkRotationLevel({ findings }: Apk, signer: BlockSigner, rotation?: number): void {
  const named = numberAttributes(signer, AttributeId.rotationMinSdk);
  if (named.length === 0 && rotation !== undefined) {
    findings.add("NO_STRIPPING_PROTECTION", `${signer.label} does not name the v3.1 signature`);
  }
  const other = named.find((level) => level !== rotation);
  if (other === undefined) return;
  const actual = rotation === undefined ? "it is gone" : `it starts at ${rotation}`;
  const claim = `${signer.label} says there is a v3.1 signature from API level ${other}`;
  reject("SCHEME_STRIPPED", `${claim}, but ${actual}`);
}

/** Lineages may only grow with the API level, and must tell one history where they overlap. */
function mergedLineage(scheme: string, signers: BlockSigner[]): Lineage | undefined {
  const lineages = signers.flatMap(({ lineage }) => lineage ? [lineage] : []);
  const contradict = (): never =>
    reject("LINEAGE_INVALID", `the lineages of the ${scheme} signers contradict each other`);
  if (lineages.some(({ length }, at) => length < lineages[at - 1]?.length)) contradict();
  return lineages.reduce<Lineage | undefined>((whole, next) => {
    if (!whole) return next;
    const [early, late] = indexInLineage(whole, next[0].certificate) >= 0
      ? [whole, next]
      : [next, whole];
    const start = indexInLineage(early, late[0].certificate);
    const shared = late.slice(0, early.length - start);
    const agree = shared.every((node, at) =>
      indexInLineage(early, node.certificate) === start + at
    );
    return start >= 0 && agree ? [...early, ...late.slice(shared.length)] : contradict();
  }, undefined);
}
