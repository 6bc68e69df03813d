/** A logged-in session with a token: finding objects, and signing with one. */
import { utf8 } from "../../base/bytes.ts";
import { fail } from "../../base/error.ts";
import { withinLimit } from "../../base/limits.ts";
import { type Password, resolvePassword } from "../password.ts";
import type { TokenConfig } from "./config.ts";
import { Cryptoki, memory, structure, ulongAt, ulongs } from "./cryptoki.ts";

export const ObjectClass = { certificate: 1, privateKey: 3 } as const;
export const AttributeType = {
  class: 0,
  label: 3,
  value: 0x11,
  id: 0x102,
  alwaysAuthenticate: 0x202,
} as const;

const User = { normal: 1, contextSpecific: 2 };
const TokenFlag = { loginRequired: 0x4, pinPad: 0x100 };
const Result = { noSuchAttribute: 0x12, pinIncorrect: 0xa0, pinLength: 0xa2, loggedIn: 0x100 };
const SERIAL_SESSION = 4;
const TOKEN_FLAGS_OFFSET = 96;
const LONGEST_SIGNATURE = 2048;

export class Session {
  readonly #library: Cryptoki;
  readonly #handle: bigint;
  readonly #tokenFlags: number;
  #pin: Uint8Array | null = null;
  #pinRefused = false;

  constructor(config: TokenConfig) {
    this.#library = Cryptoki.load(config.library);
    const slot = config.slot ?? this.#slotAt(config.slotListIndex ?? 0);
    const [info, handle] = [memory(512), ulongs(1)];
    this.#library.call("C_GetTokenInfo", [slot, info]);
    this.#tokenFlags = Number(ulongAt(info.subarray(TOKEN_FLAGS_OFFSET)));
    this.#library.call("C_OpenSession", [slot, SERIAL_SESSION, null, null, handle]);
    this.#handle = ulongAt(handle);
  }

  #slotAt(index: number): bigint {
    const count = ulongs(1);
    this.#library.call("C_GetSlotList", [0, null, count]);
    const slots = ulongs(Number(ulongAt(count)));
    if (index >= ulongAt(count)) {
      fail("TOKEN", `it has ${ulongAt(count)} slots, and none at index ${index}`);
    }
    this.#library.call("C_GetSlotList", [0, slots, count]);
    return ulongAt(slots, index);
  }

  /** A token with a PIN pad of its own is sent no PIN unless one is given outright. */
  async logIn(pin?: Password): Promise<void> {
    const given = typeof pin === "string";
    if (!given && !(this.#tokenFlags & TokenFlag.loginRequired)) return;
    if (given || !(this.#tokenFlags & TokenFlag.pinPad)) {
      const text = await resolvePassword(
        pin ?? fail("PASSWORD_REQUIRED", "the token needs its PIN"),
      );
      this.#pin = memory(utf8(text));
    }
    this.#sendPin(User.normal);
  }

  /** Tokens lock after a few wrong PINs, so a refused one is never sent again, in any form. */
  #sendPin(user: number): void {
    const wrong = [Result.pinIncorrect, Result.pinLength];
    const args = [this.#handle, user, this.#pin, this.#pin?.length ?? 0];
    this.#pinRefused ||= wrong.includes(
      this.#library.call("C_Login", args, [...wrong, Result.loggedIn]),
    );
    if (!this.#pinRefused) return;
    fail(
      "WRONG_STORE_PASSWORD",
      "the PIN is wrong",
      "It was tried once. A token locks after a few tries.",
    );
  }

  find(objectClass: number): bigint[] {
    const wanted = structure(objectClass);
    const template = structure(AttributeType.class, wanted, wanted.length);
    this.#library.call("C_FindObjectsInit", [this.#handle, template, 1]);
    const objects: bigint[] = [];
    for (const [object, count] = [ulongs(1), ulongs(1)];;) {
      this.#library.call("C_FindObjects", [this.#handle, object, 1, count]);
      if (ulongAt(count) === 0n) break;
      withinLimit("keystoreEntries", objects.push(ulongAt(object)));
    }
    this.#library.call("C_FindObjectsFinal", [this.#handle]);
    return objects;
  }

  /** Empty when the object has no such attribute. */
  attribute(object: bigint, type: number): Uint8Array {
    const get = (template: Uint8Array): number =>
      this.#library.call("C_GetAttributeValue", [this.#handle, object, template, 1], [
        Result.noSuchAttribute,
      ]);
    const sizeQuery = structure(type, null, 0);
    const value = memory(
      get(sizeQuery) === 0 ? withinLimit("keyFileSize", ulongAt(sizeQuery, -1)) : 0,
    );
    if (value.length > 0) get(structure(type, value, value.length));
    return value;
  }

  sign(key: bigint, mechanism: Uint8Array, data: Uint8Array): Uint8Array {
    const needsPinAgain = this.attribute(key, AttributeType.alwaysAuthenticate)[0];
    this.#library.call("C_SignInit", [this.#handle, mechanism, key]);
    if (needsPinAgain) this.#sendPin(User.contextSpecific);
    const [signature, length] = [memory(LONGEST_SIGNATURE), structure(LONGEST_SIGNATURE)];
    this.#library.call("C_Sign", [this.#handle, memory(data), data.length, signature, length]);
    return signature.subarray(0, Number(ulongAt(length)));
  }

  close(): void {
    this.#pin?.fill(0);
    // What is left to do does not depend on a token that was pulled out meanwhile.
    const alreadyGone = [0x32, 0xb0, 0xb3, 0xe0];
    this.#library.call("C_CloseSession", [this.#handle], alreadyGone);
  }
}
