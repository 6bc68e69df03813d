/** keytool's warnings for the entries of a keystore. */
import { attempt } from "../../lib/base/error.ts";
import type { Entry } from "../../lib/keystore/model.ts";
import { parseCertificate } from "../../lib/x509/certificate.ts";
import { chainWeaknesses, warnOfWeaknesses } from "./weakness.ts";

interface Scope {
  /** All of the store's entries: the signatures on its trusted certificates do not count. */
  among: readonly Entry[];
  /** Judge each entry's whole chain, not only its own certificate. */
  chains?: boolean;
  /** In place of `<alias>`. */
  label?: string;
}

export function warnOfWeakEntries(
  entries: readonly Pick<Entry, "alias" | "chain">[],
  { among, chains, label }: Scope,
): void {
  const trusted = new Set(
    among.filter(({ kind }) => kind === "trustedCertificate").map(({ chain }) => chain[0].toHex()),
  );
  warnOfWeaknesses(entries.flatMap(({ alias, chain }) => {
    const parsed = attempt(() => chain.slice(0, chains ? undefined : 1).map(parseCertificate));
    return chainWeaknesses(
      label ?? `<${alias}>`,
      parsed ?? [],
      ({ der }) => trusted.has(der.toHex()),
    );
  }));
}
