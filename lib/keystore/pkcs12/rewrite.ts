/** Turns edited entries back into bags, leaving each bag that the edit did not touch as it was. */
import { utf8 } from "../../base/bytes.ts";
import type { Entry } from "../model.ts";
import { type Bag, certificateBag, keyBag } from "./bag.ts";
import type { Layout } from "./entries.ts";

export interface Rewrite {
  /** What takes an old bag's place: itself, other bags, or nothing. */
  replace(bag: Bag): readonly Uint8Array[];
  newKeys: Uint8Array[];
  newCertificates: Uint8Array[];
}

export function rewriteBags(
  bags: readonly Bag[],
  layout: Layout,
  entries: readonly Entry[],
): Rewrite {
  const replacements = new Map<Bag, Uint8Array[]>();
  for (const { key, certificate } of layout.entries.values()) {
    for (const bag of [key, certificate]) if (bag) replacements.set(bag, []);
  }
  const [newKeys, newCertificates]: Uint8Array[][] = [[], []];
  const place = (old: Bag | undefined, added: Uint8Array[], encoded: Uint8Array[]): void => {
    if (old) replacements.set(old, encoded);
    else added.push(...encoded);
  };
  const keyIdFor = keyIdGiver(bags);
  const linked = new Set([...layout.links].map(({ certificate }) => certificate!.toBase64()));
  const lasting = new Set(
    entries.filter(({ kind, loose }) => kind === "trustedCertificate" && !loose)
      .map(({ chain }) => chain[0].toBase64()),
  );
  const neededLinks = new Set<string>();

  for (const entry of entries) {
    const { alias, kind, key, chain, original = entry } = entry;
    const old = layout.entries.get(original) ?? {};
    // A name that differs in case alone stays; a missing one is written, as numbers would shift.
    const name = (bag?: Bag): string | undefined =>
      bag?.name?.toLowerCase() === alias.toLowerCase() ? undefined : alias;
    const keyId = key && keyIdFor(entry, old.key);
    if (key) place(old.key, newKeys, [keyBag(kind, key, { name: name(old.key), keyId }, old.key)]);
    if (chain.length === 0) continue;
    const [own, ...above] = chain;
    const isSameChain = old.certificate !== undefined && chain === original.chain;
    const missing = above.filter((link) => {
      const id = link.toBase64();
      if (isSameChain) neededLinks.add(id);
      return !isSameChain || !(linked.has(id) || lasting.has(id));
    });
    const labels = { name: name(old.certificate), keyId, trusted: !key && !old.certificate };
    place(old.certificate, newCertificates, [
      certificateBag(own, labels, old.certificate),
      ...missing.map((link) => certificateBag(link, {})),
    ]);
  }
  for (const link of layout.links) {
    // Java names a link after its subject. One that a person named outlives its chain.
    const isNamed = link.name !== undefined && !link.name.includes("=");
    if (!isNamed && !neededLinks.has(link.certificate!.toBase64())) replacements.set(link, []);
  }
  return { replace: (bag) => replacements.get(bag) ?? [bag.raw], newKeys, newCertificates };
}

/** Each key needs an identifier of its own, by which its certificate is found. */
function keyIdGiver(bags: readonly Bag[]): (entry: Entry, old?: Bag) => string {
  const taken = new Set(bags.map(({ keyId }) => keyId));
  const nextTime = new Map<number, number>();
  return ({ created }, old) => {
    if (old?.keyId !== undefined) return old.keyId;
    const wanted = Math.max(created?.getTime() ?? Date.now(), 0);
    for (let time = nextTime.get(wanted) ?? wanted;; time++) {
      const keyId = utf8(`Time ${time}`).toHex();
      if (taken.has(keyId)) continue;
      taken.add(keyId);
      nextTime.set(wanted, time + 1);
      return keyId;
    }
  };
}
