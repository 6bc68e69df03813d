/** Our DER writer, with the two types that only certificates made by tests need. */
import { Tag } from "../../lib/base/asn1.ts";
import { utf8 } from "../../lib/base/bytes.ts";
import { value } from "../../lib/base/der.ts";

export * from "../../lib/base/der.ts";

export const boolean = (truth) => Uint8Array.of(Tag.boolean, 1, truth ? 0xff : 0);

/** For dates from 1950 on. */
export function time(date) {
  const digits = date.toISOString().replace(/\.\d+|[-:T]/g, "");
  return date.getUTCFullYear() < 2050
    ? value(Tag.utcTime, utf8(digits.slice(2)))
    : value(Tag.generalizedTime, utf8(digits));
}
