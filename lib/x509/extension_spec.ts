/** Reads keytool's `-ext NAME[:critical][=VALUE]`. */
import { EMPTY } from "../base/bytes.ts";
import * as der from "../base/der.ts";
import { fail } from "../base/error.ts";
import type { Extension } from "./certificate.ts";
import { ACCESS_METHODS, EXTENSIONS, KEY_USAGES, PURPOSES } from "./extension_names.ts";
import { parseGeneralName } from "./general_name.ts";

/** A name may be cut short, or given by its capitals: `dig` and `dS` are `digitalSignature`. */
function pick(typed: string, names: readonly string[], what: string): string {
  const word = typed.trim().toLowerCase();
  const initials = (name: string): string => name[0] + name.slice(1).replace(/[a-z]/g, "");
  const exact = names.filter((name) => name.toLowerCase() === word);
  const found = exact.length > 0
    ? exact
    : names.filter((name) =>
      word !== "" && (name.toLowerCase().startsWith(word) || initials(name).toLowerCase() === word)
    );
  if (found.length === 1) return found[0];
  const problem = found.length === 0 ? "unknown" : "ambiguous";
  const choices = (found.length === 0 ? names : found).join(", ");
  return fail("USAGE", `${problem} ${what} "${typed}"`, `Choose from ${choices}.`);
}

function oidFrom(typed: string, table: Readonly<Record<string, string>>, what: string): string {
  return der.isOid(typed.trim()) ? typed.trim() : table[pick(typed, Object.keys(table), what)];
}

function basicConstraints(value: string): Uint8Array {
  const fields = /^\d+$/.test(value)
    ? ["ca:true", `pathlen:${value}`]
    : (value || "ca:true").split(",");
  let isAuthority = false;
  let pathLength: Uint8Array | undefined;
  for (const field of fields) {
    const [, ca, length] = /^\s*(?:ca:(true|false)|pathlen:(\d{1,9}))\s*$/i.exec(field) ??
      fail(
        "USAGE",
        `"${field}" is no basic constraint`,
        "Write bc=ca:true,pathlen:1, or bc=ca:false.",
      );
    if (ca) isAuthority = ca.toLowerCase() === "true";
    else pathLength = der.integer(Number(length));
  }
  if (pathLength && !isAuthority) fail("USAGE", "a path length needs ca:true");
  return isAuthority ? der.sequence(der.boolean(true), pathLength) : der.sequence();
}

function keyUsage(value: string): Uint8Array {
  const names = Object.keys(KEY_USAGES);
  const positions = value.split(",").map((usage) => {
    const name = pick(usage, [...names, "contentCommitment"], "key usage");
    return names.indexOf(name === "contentCommitment" ? "nonRepudiation" : name);
  });
  const last = Math.max(...positions);
  const bytes = new Uint8Array((last >> 3) + 1);
  for (const position of positions) bytes[position >> 3] |= 0x80 >> (position & 7);
  return der.bits(bytes, 7 - (last & 7));
}

function generalNames(value: string): Uint8Array {
  return der.sequenceOf(value.split(",").map(parseGeneralName));
}

function accessDescriptions(value: string): Uint8Array {
  return der.sequenceOf(
    value.split(",").map((description) => {
      const [method, ...location] = description.split(":");
      const oid = oidFrom(method, ACCESS_METHODS, "access method");
      return der.sequence(der.oid(oid), parseGeneralName(location.join(":")));
    }),
  );
}

const ENCODERS = {
  BasicConstraints: basicConstraints,
  KeyUsage: keyUsage,
  ExtendedKeyUsage: (value: string): Uint8Array =>
    der.sequenceOf(value.split(",").map((name) => der.oid(oidFrom(name, PURPOSES, "purpose")))),
  SubjectAlternativeName: generalNames,
  IssuerAlternativeName: generalNames,
  SubjectInfoAccess: accessDescriptions,
  AuthorityInfoAccess: accessDescriptions,
  CRLDistributionPoints: (value: string): Uint8Array =>
    der.sequence(der.sequence(der.explicit(0, der.implicit(0, generalNames(value))))),
} as const;

/**
 * As in keytool, the bytes are the extension's value, and anything between hex digits is ignored.
 */
function rawValue(value: string): Uint8Array {
  const digits = value.replace(/[^\da-f]/gi, "");
  if (digits.length % 2 !== 0) fail("USAGE", `"${value}" has an odd number of hex digits`);
  return digits === "" ? EMPTY : Uint8Array.fromHex(digits);
}

function identify(name: string): { oid: string; encode: (value: string) => Uint8Array } {
  if (der.isOid(name)) return { oid: name, encode: rawValue };
  const known = pick(name, Object.keys(ENCODERS), "extension") as keyof typeof ENCODERS;
  return { oid: EXTENSIONS[known], encode: ENCODERS[known] };
}

/** Undefined when there is no `:critical` or `:non-critical` after the name. */
function splitCriticality(text: string): [name: string, critical?: boolean] {
  const [name, ...rest] = text.split(":");
  if (rest.length === 0) return [name];
  return [name, pick(rest.join(":"), ["critical", "non-critical"], "modifier") === "critical"];
}

export function parseExtensionSpec(spec: string): Extension {
  const [head, ...value] = spec.split("=");
  const [name, critical = false] = splitCriticality(head);
  const { oid, encode } = identify(name);
  if (value.length === 0 && !der.isOid(name) && oid !== EXTENSIONS.BasicConstraints) {
    fail("USAGE", `the extension ${name} needs a value`, `Write ${name}=VALUE.`);
  }
  return { oid, critical, value: encode(value.join("=")) };
}

const HONORED = /^honored=/i;

/** With a request's extensions, `honored=all,-NAME,NAME:critical` takes some of them over. */
export function parseExtensionSpecs(
  specs: readonly string[] = [],
  requested?: readonly Extension[],
): Extension[] {
  const choices = specs.filter((spec) => HONORED.test(spec))
    .flatMap((spec) => spec.replace(HONORED, "").split(",").map((choice) => choice.trim()));
  if (choices.length > 0 && !requested) {
    fail("USAGE", "honored= is for gencert, which has a request");
  }
  const isAll = (choice: string): boolean => choice.toLowerCase() === "all";
  let honored = choices.some(isAll) ? [...requested!] : [];
  for (const choice of choices.filter((choice) => !isAll(choice))) {
    const [name, critical] = splitCriticality(choice.replace(/^-/, ""));
    const { oid } = identify(name);
    honored = honored.filter((extension) => extension.oid !== oid);
    if (choice.startsWith("-")) continue;
    const wanted = requested!.find((extension) => extension.oid === oid) ??
      fail("USAGE", `the request has no extension ${name} to honor`);
    honored.push({ ...wanted, critical: critical ?? wanted.critical });
  }
  // Key identifiers are worked out from the keys, whatever a request says.
  const keyIds: string[] = [EXTENSIONS.SubjectKeyIdentifier, EXTENSIONS.AuthorityKeyIdentifier];
  return [
    ...honored.filter(({ oid }) => !keyIds.includes(oid)),
    ...specs.filter((spec) => !HONORED.test(spec)).map(parseExtensionSpec),
  ];
}
