/** GeneralNames, as keytool reads and prints them. */
import { type Asn1, parseAsn1, Tag } from "../base/asn1.ts";
import { fromLatin1, utf8 } from "../base/bytes.ts";
import * as der from "../base/der.ts";
import { fail, malformed } from "../base/error.ts";
import { formatName } from "./name.ts";

const [EMAIL, DNS, DIRECTORY, URI, IP, REGISTERED_ID] = [0x81, 0x82, 0xa4, 0x86, 0x87, 0x88];

const TEXT_FORMS: Readonly<Record<string, readonly [number, RegExp]>> = {
  EMAIL: [EMAIL, /^[!-~]+$/],
  DNS: [DNS, /^(\*\.)?[\w-]+(\.[\w-]+)*$/],
  URI: [URI, /^[a-z][a-z\d+.-]*:[!-~]+$/i],
};

/** From `dns:example.org` and its like. */
export function parseGeneralName(text: string): Uint8Array {
  const [, type = "", value = ""] = /^\s*([A-Za-z]+)\s*:\s*(.*?)\s*$/.exec(text) ?? [];
  const kind = type.toUpperCase();
  const [tag, pattern] = TEXT_FORMS[kind] ?? [];
  if (pattern?.test(value)) return der.value(tag, utf8(value));
  if (kind === "OID" && der.isOid(value)) return der.retag(REGISTERED_ID, der.oid(value));
  const address = kind === "IP" && ipBytes(value);
  if (address) return der.value(IP, address);
  const hint = "Write dns:NAME, email:ADDRESS, uri:URI, ip:ADDRESS or oid:NUMBERS, in ASCII.";
  return fail("USAGE", `"${text}" is not a valid alternative name`, hint);
}

function ipBytes(text: string): Uint8Array | undefined {
  if (/^\d{1,3}(\.\d{1,3}){3}$/.test(text)) {
    const numbers = text.split(".").map(Number);
    return numbers.every((number) => number < 256) ? Uint8Array.from(numbers) : undefined;
  }
  const host = /^[\da-f:.]+$/i.test(text) && URL.parse(`http://[${text}]`)?.hostname.slice(1, -1);
  if (!host) return undefined;
  const [head, tail = []] = host.split("::").map((half) => half.split(":").filter(Boolean));
  const groups = [...head, ...Array<string>(8 - head.length - tail.length).fill(""), ...tail];
  return Uint8Array.fromHex(groups.map((group) => group.padStart(4, "0")).join(""));
}

export function formatGeneralName({ tag, content, raw }: Asn1): string {
  switch (tag) {
    case EMAIL:
      return `RFC822Name: ${fromLatin1(content)}`;
    case DNS:
      return `DNSName: ${fromLatin1(content)}`;
    case URI:
      return `URIName: ${fromLatin1(content)}`;
    case DIRECTORY:
      return formatName(content);
    case REGISTERED_ID:
      return `OIDName: ${parseAsn1(der.retag(Tag.oid, raw)).oid()}`;
    case IP: {
      const groups = content.toHex().match(/..../g)?.map((group) => group.replace(/^0{1,3}/, ""));
      return `IPAddress: ${content.length === 16 ? groups!.join(":") : content.join(".")}`;
    }
    case 0xa0:
      return `Other-Name: Unrecognized ObjectIdentifier: ${parseAsn1(content).oid()}`;
    default:
      return malformed("an alternative name is of an unknown kind");
  }
}
