/** The few calls of a PKCS#11 library that signing needs, through Deno's FFI. */
import { viewOf } from "../../base/bytes.ts";
import { fail } from "../../base/error.ts";
import { IS_WINDOWS } from "../../io/system.ts";

// CK_ULONG is C's unsigned long. Windows keeps that at 32 bits, and packs structures tightly.
const ULONG_SIZE = IS_WINDOWS ? 4 : 8;
const POINTER_SIZE = 8;

/** Positions in CK_FUNCTION_LIST. */
const FUNCTIONS = {
  C_Initialize: 0,
  C_GetSlotList: 4,
  C_GetTokenInfo: 6,
  C_OpenSession: 12,
  C_CloseSession: 13,
  C_Login: 18,
  C_GetAttributeValue: 24,
  C_FindObjectsInit: 26,
  C_FindObjects: 27,
  C_FindObjectsFinal: 28,
  C_SignInit: 42,
  C_Sign: 43,
} as const;

const RESULTS: Readonly<Record<number, string>> = {
  0x03: "there is no such slot",
  0x30: "the device reports an error",
  0x32: "the device was removed",
  0x63: "the key is not of the certificate's type",
  0x68: "the key may not sign",
  0x70: "the token lacks the signature mechanism",
  0xa3: "the PIN has expired",
  0xa4: "the PIN is locked",
  0xe0: "there is no token in the slot",
  0xe1: "the token in the slot is not set up",
  0x101: "it needs a PIN",
  0x102: "the token has no user PIN yet",
};

/** A number is a CK_ULONG; bytes and null are pointers. */
export type Field = number | bigint | Uint8Array | null;

/** Off the JavaScript heap, where its address is fixed. */
export function memory(content: number | Uint8Array): Uint8Array {
  const bytes = new Uint8Array(
    new ArrayBuffer(typeof content === "number" ? content : content.length),
  );
  if (typeof content !== "number") bytes.set(content);
  return bytes;
}

// A structure holds bare addresses, which would not keep their memory alive.
const pointees = new WeakMap<Uint8Array, readonly Field[]>();

export function structure(...fields: readonly Field[]): Uint8Array {
  const sizes = fields.map((field) => typeof field === "object" ? POINTER_SIZE : ULONG_SIZE);
  const bytes = memory(sizes.reduce((sum, size) => sum + size, 0));
  let at = 0;
  fields.forEach((field, index) => {
    const value = typeof field !== "object" ? field : Deno.UnsafePointer.value(pointerTo(field));
    if (sizes[index] === 4) viewOf(bytes).setUint32(at, Number(value), true);
    else viewOf(bytes).setBigUint64(at, BigInt(value), true);
    at += sizes[index];
  });
  pointees.set(bytes, fields);
  return bytes;
}

function pointerTo(bytes: Uint8Array | null): Deno.PointerValue {
  return bytes && Deno.UnsafePointer.of(bytes as Uint8Array<ArrayBuffer>);
}

export function ulongs(count: number): Uint8Array {
  return memory(count * ULONG_SIZE);
}

export function ulongAt(bytes: Uint8Array, index = 0): bigint {
  const view = viewOf(bytes);
  const at = (index < 0 ? bytes.length : 0) + index * ULONG_SIZE;
  return IS_WINDOWS ? BigInt(view.getUint32(at, true)) : view.getBigUint64(at, true);
}

const ULONG = IS_WINDOWS ? "u32" : "u64";

export class Cryptoki {
  static readonly #loaded = new Map<string, Cryptoki>();
  readonly #functions: Deno.UnsafePointerView;

  /** A library is set up once and stays loaded; other sessions may be using it. */
  static load(library: string): Cryptoki {
    if (!this.#loaded.has(library)) this.#loaded.set(library, new Cryptoki(library));
    return this.#loaded.get(library)!;
  }

  private constructor(library: string) {
    const address = memory(POINTER_SIZE);
    try {
      const symbols = { C_GetFunctionList: { parameters: ["pointer"], result: ULONG } } as const;
      Deno.dlopen(library, symbols).symbols.C_GetFunctionList(pointerTo(address));
    } catch (error) {
      fail("TOKEN", `cannot load it as a PKCS#11 library: ${(error as Error).message}`);
    }
    const list = Deno.UnsafePointer.create(viewOf(address).getBigUint64(0, true));
    this.#functions = new Deno.UnsafePointerView(list ?? fail("TOKEN", "it lists no functions"));
    const [OS_LOCKING_OK, ALREADY_INITIALIZED] = [2, 0x191];
    const options = structure(null, null, null, null, OS_LOCKING_OK, null);
    this.call("C_Initialize", [options], [ALREADY_INITIALIZED]);
  }

  /** Returns 0 or one of `expected`, and throws on any other result. */
  call(
    name: keyof typeof FUNCTIONS,
    args: readonly Field[],
    expected: readonly number[] = [],
  ): number {
    const afterVersion = IS_WINDOWS ? 2 : POINTER_SIZE;
    const pointer = this.#functions.getPointer(afterVersion + FUNCTIONS[name] * POINTER_SIZE) ??
      fail("TOKEN", `it lacks ${name}`);
    const definition: Deno.ForeignFunction = {
      parameters: args.map((arg) => typeof arg === "object" ? "pointer" : ULONG),
      result: ULONG,
    };
    const values = args.map((arg) =>
      typeof arg === "object" ? pointerTo(arg) : IS_WINDOWS ? Number(arg) : BigInt(arg)
    );
    const target = new Deno.UnsafeFnPointer(
      pointer as Deno.PointerObject<typeof definition>,
      definition,
    );
    const result = Number((target.call as (...values: unknown[]) => unknown)(...values));
    if (result === 0 || expected.includes(result)) return result;
    return fail(
      "TOKEN",
      `${RESULTS[result] ?? "the token failed"} (${name}: 0x${result.toString(16)})`,
    );
  }
}
