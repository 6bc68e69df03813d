/**
 * Certificate extensions in keytool's layout, odd brackets and all, so that scripts still match.
 */
import { type Asn1, parseAsn1, Tag } from "../../lib/base/asn1.ts";
import { colonHex, fromLatin1 } from "../../lib/base/bytes.ts";
import { attempt, malformed } from "../../lib/base/error.ts";
import type { Extension } from "../../lib/x509/certificate.ts";
import {
  ACCESS_METHODS,
  type ExtensionName,
  EXTENSIONS,
  KEY_USAGES,
  nameIn,
  PURPOSES,
} from "../../lib/x509/extension_names.ts";
import { formatGeneralName } from "../../lib/x509/general_name.ts";

function hexDump(bytes: Uint8Array): string[] {
  return Array.from({ length: Math.ceil(bytes.length / 16) }, (_, row) => {
    const part = bytes.subarray(row * 16, row * 16 + 16);
    const hex = part.toHex().toUpperCase().replace(/../g, "$& ").padEnd(48);
    const offset = (row * 16).toString(16).toUpperCase().padStart(4, "0");
    return `${offset}: ${hex.slice(0, 24)}  ${hex.slice(24)} ${
      fromLatin1(part).replace(/[^ -z]/g, ".")
    }`;
  });
}

function listed(title: string, items: readonly string[]): string[] {
  return [`${title} [`, ...items.map((item) => `  ${item}`), "]"];
}

function keyIdentifier(bytes: Uint8Array): string[] {
  return ["KeyIdentifier [", ...hexDump(bytes), "]"];
}

function names(list: Asn1): string {
  return `[${list.children.map(formatGeneralName).join(", ")}]`;
}

/** Java's way with a list of texts of several lines: `[`, `, ` and `]` stick to the lines. */
function javaList(items: readonly string[][], before: string, after: string): string[] {
  const lines = [`${before}[`];
  items.forEach(([first, ...rest], at) => {
    lines.push(lines.pop() + (at > 0 ? ", " : "") + first);
    for (const line of rest) lines.push(line);
  });
  return [...lines.slice(0, -1), `${lines.at(-1)}]${after}`];
}

function accessDescriptions(title: string, value: Asn1): string[] {
  const items = value.children.map((description) => [
    "",
    `   accessMethod: ${nameIn(ACCESS_METHODS, description.at(0).oid())}`,
    `   accessLocation: ${formatGeneralName(description.at(1))}`,
    "",
  ]);
  return [`${title} [`, ...javaList(items, "  ", ""), "]"];
}

function policy(information: Asn1): string[] {
  const qualifiers = (information.children[1]?.children ?? []).map((qualifier) => {
    const [first, ...rest] = hexDump(qualifier.at(1).raw);
    const id = `  qualifierID: ${qualifier.at(0).oid()}`;
    return ["PolicyQualifierInfo: [", id, `  qualifier: ${first}`, ...rest, "", "]"];
  });
  return [
    `  [CertificatePolicyId: [${information.at(0).oid()}]`,
    ...javaList(qualifiers, "", "  ]"),
  ];
}

const PRINTERS: Record<ExtensionName, (value: Asn1) => string[]> = {
  AuthorityInfoAccess: (value) => accessDescriptions("AuthorityInfoAccess", value),
  AuthorityKeyIdentifier(value) {
    const [id, issuer, serial] = [0, 1, 2].map((number) => value.tagged(number));
    return [
      "AuthorityKeyIdentifier [",
      ...id ? keyIdentifier(id.octets()) : [],
      ...issuer ? [names(issuer)] : [],
      ...serial ? [`SerialNumber: ${colonHex(serial.content).toLowerCase()}`] : [],
      "]",
    ];
  },
  BasicConstraints({ children }) {
    const isAuthority = children[0]?.tag === Tag.boolean && children[0].boolean();
    const length = children.find(({ tag }) => tag === Tag.integer)?.count();
    const path = length ?? (isAuthority ? " no limit" : " undefined");
    return ["BasicConstraints:[", `  CA:${isAuthority}`, `  PathLen:${path}`, "]"];
  },
  CRLDistributionPoints({ children }) {
    const points = children.map((point) => {
      const fullName = point.tagged(0)?.tagged(0) ?? malformed("the point has no full name");
      return ["DistributionPoint:", `     ${names(fullName)}`, ""];
    });
    return ["CRLDistributionPoints [", ...javaList(points, "  ", "]")];
  },
  CertificatePolicies: (
    { children },
  ) => ["CertificatePolicies [", ...children.flatMap(policy), "]"],
  ExtendedKeyUsage: ({ children }) =>
    listed("ExtendedKeyUsages", children.map((purpose) => nameIn(PURPOSES, purpose.oid()))),
  IssuerAlternativeName: ({ children }) =>
    listed("IssuerAlternativeName", children.map(formatGeneralName)),
  KeyUsage(value) {
    const isSet = (_: string, at: number): boolean =>
      (value.bits()[at >> 3] & 0x80 >> (at & 7)) > 0;
    return listed("KeyUsage", Object.values(KEY_USAGES).filter(isSet));
  },
  SubjectAlternativeName: ({ children }) =>
    listed("SubjectAlternativeName", children.map(formatGeneralName)),
  SubjectInfoAccess: (value) => accessDescriptions("SubjectInfoAccess", value),
  SubjectKeyIdentifier: (
    value,
  ) => ["SubjectKeyIdentifier [", ...keyIdentifier(value.octets()), "]"],
};

/** Sorted by name as in Java. What is unknown or damaged is shown in hex. */
export function extensionLines(title: string, extensions: readonly Extension[]): string[] {
  if (extensions.length === 0) return [];
  const named = extensions.map((extension) => ({
    ...extension,
    name: nameIn(EXTENSIONS, extension.oid),
  }));
  const blocks = named.sort((a, b) => a.name < b.name ? -1 : 1).map((extension, at) => {
    const { name, oid, critical, value } = extension;
    const known = name !== oid && attempt(() => PRINTERS[name as ExtensionName](parseAsn1(value)));
    const body = known || (value.length === 0 ? ["(Empty value)"] : [...hexDump(value), ""]);
    return [`#${at + 1}: ObjectId: ${oid} Criticality=${critical}`, ...body, ""];
  });
  return ["", title, "", ...blocks.flat()];
}
