/** The calls of a PKCS#11 library, through Deno's FFI. */
import { utf8, viewOf } from "../../base/bytes.ts";
import { fail, hasCode } from "../../base/error.ts";
import { IS_WINDOWS } from "../../io/system.ts";
import type { TokenSettings } from "./config.ts";
import { CKR, FAILURES } from "./constants.ts";
import { type Field, memory, POINTER_SIZE, pointerTo, structure } from "./structures.ts";

/** Positions in CK_FUNCTION_LIST. */
const FUNCTIONS = {
  C_Initialize: 0,
  C_GetSlotList: 4,
  C_GetTokenInfo: 6,
  C_OpenSession: 12,
  C_CloseSession: 13,
  C_Login: 18,
  C_CreateObject: 20,
  C_DestroyObject: 22,
  C_GetAttributeValue: 24,
  C_FindObjectsInit: 26,
  C_FindObjects: 27,
  C_FindObjectsFinal: 28,
  C_SignInit: 42,
  C_Sign: 43,
  C_GenerateKeyPair: 59,
} as const;

const ULONG = IS_WINDOWS ? "u32" : "u64";
const OS_LOCKING_OK = 2;

export class Cryptoki {
  static readonly #loaded = new Map<string, Cryptoki>();
  readonly #functions: Deno.UnsafePointerView;

  /** A library is set up once and stays loaded; other sessions may be using it. */
  static load(settings: TokenSettings): Cryptoki {
    const key = JSON.stringify([settings.library, settings.functionList]);
    if (!this.#loaded.has(key)) this.#loaded.set(key, new Cryptoki(settings));
    return this.#loaded.get(key)!;
  }

  private constructor(settings: TokenSettings) {
    const { library, functionList: name = "C_GetFunctionList" } = settings;
    const address = memory(POINTER_SIZE);
    try {
      const symbols = { list: { name, parameters: ["pointer"], result: ULONG } } as const;
      Deno.dlopen(library, symbols).symbols.list(pointerTo(address));
    } catch (error) {
      fail("TOKEN", `cannot load it as a PKCS#11 library: ${(error as Error).message}`);
    }
    const list = Deno.UnsafePointer.create(viewOf(address).getBigUint64(0, true));
    this.#functions = new Deno.UnsafePointerView(list ?? fail("TOKEN", "it lists no functions"));
    if (!settings.omitInitialize) this.#initialize(settings.nssArgs);
  }

  /** A library that cannot lock is asked again without; all our calls come from one thread. */
  #initialize(nssArgs?: string): void {
    const reserved = nssArgs === undefined ? null : memory(utf8(`${nssArgs}\0`));
    const options = (flags: number): Uint8Array =>
      structure(null, null, null, null, flags, reserved);
    const done = [CKR.CRYPTOKI_ALREADY_INITIALIZED];
    try {
      this.call("C_Initialize", [options(OS_LOCKING_OK)], done);
    } catch (error) {
      if (!hasCode(error, "TOKEN")) throw error;
      this.call("C_Initialize", [reserved && options(0)], done);
    }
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
      `${FAILURES[result] ?? "the token failed"} (${name}: 0x${result.toString(16)})`,
    );
  }
}
