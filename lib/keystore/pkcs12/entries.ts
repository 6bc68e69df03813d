/** PKCS#12 has bags, not entries. This finds the entries among the bags, much as Java does. */
import { fromLatin1 } from "../../base/bytes.ts";
import { attempt } from "../../base/error.ts";
import { withinLimit } from "../../base/limits.ts";
import { parseCertificate } from "../../x509/certificate.ts";
import { IssuerIndex } from "../../x509/chain.ts";
import type { Entry } from "../model.ts";
import type { Bag } from "./bag.ts";

/** The bags that an entry came from. The rest of its chain is shared with other entries. */
export interface EntryBags {
  key?: Bag;
  certificate?: Bag;
}

export interface Layout {
  entries: Map<Entry, EntryBags>;
  /** Certificates that are there only as links of chains. */
  links: Set<Bag>;
}

export function findEntries(bags: readonly Bag[]): Layout {
  const certificates = bags.filter((bag) => bag.certificate);
  const keys = bags.filter((bag) => bag.key);
  const leafOf = leafFinder(certificates, keys.filter(({ key }) => key!.kind === "privateKey"));
  const chainOf = chainFinder(certificates);
  const aliasOf = aliasGiver(bags);
  const entries = new Map<Entry, EntryBags>();
  const inChains = new Set<string>();
  const leaves = new Set<Bag | undefined>();
  for (const bag of keys) {
    const { kind, stored: key } = bag.key!;
    const leaf = kind === "privateKey" ? leafOf(bag) : undefined;
    const chain = leaf ? chainOf(leaf) : [];
    for (const link of chain.slice(1)) inChains.add(link.toBase64());
    const alias = aliasOf(bag.name ?? leaf?.name);
    // A second entry on the same bag gets a copy of its own when the store is written.
    const certificate = leaves.has(leaf) || leaf?.trusted ? undefined : leaf;
    entries.set({ alias, kind, key, chain, created: creationTime(bag) }, { key: bag, certificate });
    leaves.add(certificate);
  }
  const links = new Set<Bag>();
  for (const bag of certificates.filter((bag) => !leaves.has(bag))) {
    const chain = [bag.certificate!];
    if (!bag.trusted && inChains.has(chain[0].toBase64())) links.add(bag);
    else {
      const entry = { alias: aliasOf(bag.name), chain, loose: !bag.trusted };
      entries.set({ ...entry, kind: "trustedCertificate" }, { certificate: bag });
    }
  }
  withinLimit("keystoreEntries", entries.size);
  return { entries, links };
}

function leafFinder(certificates: Bag[], keys: Bag[]): (key: Bag) => Bag | undefined {
  const byBoth = Map.groupBy(certificates, ({ keyId, name }) => `${keyId} ${name?.toLowerCase()}`);
  const byId = Map.groupBy(certificates, ({ keyId }) => keyId);
  const unclaimed = certificates.filter(({ keyId, trusted }) => keyId === undefined && !trusted);
  const byName = Map.groupBy(unclaimed, ({ name }) => name?.toLowerCase());
  return ({ keyId, name }) => {
    const identified = keyId === undefined
      ? undefined
      : byBoth.get(`${keyId} ${name?.toLowerCase()}`) ?? byId.get(keyId);
    const named = name === undefined ? undefined : byName.get(name.toLowerCase());
    const isOnlyHope = keys.length === 1 && keyId === undefined;
    const labelled = isOnlyHope ? certificates.filter(({ trusted }) => !trusted) : [];
    return (identified ?? named ?? labelled)[0];
  };
}

function chainFinder(bags: readonly Bag[]): (leaf: Bag) => Uint8Array[] {
  let index: IssuerIndex | undefined;
  const parsed = new Map<Bag, ReturnType<typeof parseCertificate> | undefined>();
  return (leaf) => {
    if (!index) {
      for (const bag of bags) parsed.set(bag, attempt(() => parseCertificate(bag.certificate!)));
      index = new IssuerIndex([...parsed.values()].filter((item) => item !== undefined));
    }
    const own = parsed.get(leaf);
    return [leaf.certificate!, ...own ? index.chainAbove(own).map(({ der }) => der) : []];
  };
}

/** Java numbers the entries that have no name, from 1. */
function aliasGiver(bags: readonly Bag[]): (name?: string) => string {
  const taken = new Set(bags.map(({ name }) => name));
  let number = 0;
  return (name) => {
    if (name !== undefined) return name.toLowerCase();
    while (taken.has(String(++number)));
    return String(number);
  };
}

/** Java keeps an entry's date in its key identifier. */
function creationTime({ keyId = "" }: Bag): Date | undefined {
  const time = /^Time (\d{1,15})$/.exec(fromLatin1(Uint8Array.fromHex(keyId)))?.[1];
  return time === undefined ? undefined : new Date(Number(time));
}
