/** From a key and certificate to a keystore, back again, and from store to store. */
import { fail, hasCode, inFile } from "../base/error.ts";
import { exists, type Input, isSameFile } from "../io/files.ts";
import { extensionOf } from "../io/paths.ts";
import { pairUp } from "../keys/file_signer.ts";
import { type KeyFile, readKeyFile, wrongKind } from "../keys/key_file.ts";
import type { KeystoreType } from "../keys/key_item.ts";
import { assertFreeName, keyFilesOf, writeKeyFiles } from "../keys/key_output.ts";
import {
  askedOnce,
  type NoticeListener,
  onlyOnce,
  type Password,
  resolvePassword,
} from "../keys/password.ts";
import type { KeyPair } from "../keys/software_signer.ts";
import { assertIsPath, editStore, newStore, openStore, storeIn } from "./store_file.ts";
import { findKeyEntry, unlockKeyPair } from "./signing_key.ts";
import type { Store } from "./loaded_store.ts";
import { type Parcel, putIn, takeOut } from "./transfer.ts";

/** Where a conversion reads from. */
export interface ConvertSource {
  /** The entry to take from a keystore. By default all, or for a `.pk8` the only private key. */
  alias?: string;
  /** The keystore's password. */
  password?: Password;
  /**
   * The password of an encrypted key file or of an entry; a function is given the entry's alias.
   */
  keyPassword?: string | ((alias?: string) => string | Promise<string>);
}

/** Where a conversion writes to. */
export interface ConvertTarget {
  /** The new entry's alias; by default its old one, or the key file's name. */
  alias?: string;
  /** The password of the keystore, whether it exists or is to be made. */
  password?: Password;
  /** The key's own password in JKS and JCEKS, or the one that a `.pk8` is encrypted with. */
  keyPassword?: string;
  /** The type of a new keystore, if its extension is not to decide. */
  type?: string;
  /** Protect a new PKCS#12 store with SHA-1 and 3DES, which old Java and Android tools can read. */
  legacy?: boolean;
}

/** Aliases and passwords for {@linkcode convert}. */
export interface ConvertOptions {
  /** About the inputs. */
  from?: ConvertSource;
  /** About the output. */
  to?: ConvertTarget;
  /** Receives what is worth telling the user but is no failure. */
  onNotice?: NoticeListener;
}

/** What a conversion wrote. */
export interface Conversion {
  /** The keystore, or the key and its certificate. */
  files: string[];
  /** The keystore's type; absent when the output is a `.pk8`. */
  type?: KeystoreType;
  /** The private keys that the keystore gained. */
  keys: ConvertedKey[];
}

/** A private key in its new keystore. */
export interface ConvertedKey {
  /** Its alias. */
  alias: string;
  /** Whether its password is not the store's. */
  ownPassword: boolean;
}

const TYPES_BY_EXTENSION: Readonly<Record<string, KeystoreType>> = {
  ".jks": "JKS",
  ".jceks": "JCEKS",
  ".p12": "PKCS12",
  ".pfx": "PKCS12",
  ".pkcs12": "PKCS12",
  ".keystore": "PKCS12",
  ".ks": "PKCS12",
  ".bks": "BKS",
};

/**
 * Converts a key and its certificates, or one keystore, to what the extension of `output` names. A
 * keystore (`.jks`, `.p12`, `.jceks`) is made or gains the entries; `NAME.pk8` is written together
 * with `NAME.x509.pem`. No file or entry is overwritten, and no key passes through a temporary file
 * in another form than its last.
 *
 * ```ts
 * import { convert, openKeystore } from "@keywright/keywright";
 *
 * const folder = await Deno.makeTempDir();
 * const [path, password] = [`${folder}/platform.jks`, "correct horse"];
 * const files = ["testdata/keys/platform.pk8", "testdata/keys/platform.x509.pem"];
 * await convert(files, path, { to: { password } });
 * const signer = await (await openKeystore(path, { password })).signer("platform");
 * console.log(signer.name); // platform
 * await Deno.remove(folder, { recursive: true });
 * ```
 */
export async function convert(
  inputs: readonly Input[],
  output: string,
  options: ConvertOptions = {},
): Promise<Conversion> {
  if (inputs.length === 0) fail("USAGE", "there is nothing to convert");
  return await convertFiles(inputs.map((input) => readKeyFile(input)), output, options);
}

export function convertFiles(
  files: readonly KeyFile[],
  output: string,
  options: ConvertOptions,
): Promise<Conversion> {
  assertIsPath(output);
  if (files.some(({ name }) => !name.startsWith("env:") && isSameFile(name, output))) {
    inFile(output, () => fail("REFUSED", "the output is one of the inputs", "Name another file."));
  }
  const storeFile = files.find(({ items }) => items[0].kind === "keystore");
  if (storeFile && files.length > 1) {
    wrongKind(storeFile, "a key or a certificate", "Convert a keystore by itself.");
  }
  const source = new ConversionSource(
    files,
    storeFile,
    options.from ?? {},
    onlyOnce(options.onNotice),
  );
  const write = extensionOf(output) === ".pk8" ? toKeyFiles : toKeystore;
  return write(source, output, options.to ?? {});
}

class ConversionSource {
  constructor(
    private readonly files: readonly KeyFile[],
    private readonly storeFile: KeyFile | undefined,
    private readonly from: ConvertSource,
    readonly onNotice: NoticeListener,
  ) {}

  #keyPassword(alias?: string): Password | undefined {
    const { keyPassword } = this.from;
    return typeof keyPassword === "function" ? () => keyPassword(alias) : keyPassword;
  }

  #open(file: KeyFile): Promise<Store> {
    return storeIn(file, { password: this.from.password, onNotice: this.onNotice });
  }

  async keyPair(): Promise<KeyPair> {
    const { storeFile, from: { alias }, onNotice } = this;
    if (!storeFile) return await pairUp(this.files, { password: this.#keyPassword(), onNotice });
    const store = await this.#open(storeFile);
    return await unlockKeyPair(store, alias, this.#keyPassword(findKeyEntry(store, alias).alias));
  }

  async parcels(): Promise<Parcel[]> {
    if (!this.storeFile) {
      const { name = "mykey", pkcs8, chain } = await this.keyPair();
      const material = { kind: "privateKey", pkcs8 } as const;
      return [{ alias: name, material, chain: chain.map(({ der }) => der) }];
    }
    const store = await this.#open(this.storeFile);
    const { alias } = this.from;
    const entries = alias === undefined ? store.entries : [store.find(alias)];
    store.checkWork(entries);
    const parcels: Parcel[] = [];
    for (const entry of entries) {
      try {
        const parcel = await takeOut(store, entry, this.#keyPassword(entry.alias));
        // A key that shared its old store's password shares the new one's.
        const isShared = parcel.keyPassword === undefined ||
          parcel.keyPassword === (await store.passphrase()).text;
        parcels.push(isShared ? { ...parcel, keyPassword: undefined } : parcel);
      } catch (error) {
        const isBksOnly = store.type === "BKS" && hasCode(error, "UNSUPPORTED");
        if (!isBksOnly || alias !== undefined) throw error;
        store.notify("ENTRY_LEFT_OUT", `${error.reason}, so it is left out`);
      }
    }
    return parcels;
  }
}

async function toKeyFiles(
  source: ConversionSource,
  output: string,
  to: ConvertTarget,
): Promise<Conversion> {
  if (to.type !== undefined || to.legacy || to.alias !== undefined) {
    fail("USAGE", "a .pk8 file has no store type, legacy protection or alias");
  }
  const files = { ...keyFilesOf(output.slice(0, -".pk8".length)), key: output };
  assertFreeName(output);
  await writeKeyFiles(files, await source.keyPair(), to.keyPassword, source.onNotice);
  return { files: [files.key, files.certificate], keys: [] };
}

async function toKeystore(
  source: ConversionSource,
  output: string,
  to: ConvertTarget,
): Promise<Conversion> {
  const isNew = !exists(output);
  const type = to.type ?? (isNew ? typeByExtension(output) : undefined);
  const password = askedOnce(
    to.password ?? fail("PASSWORD_REQUIRED", "the keystore needs a password"),
  );
  const settings = { password, type, legacy: to.legacy, create: true, onNotice: source.onNotice };
  const parcels = await source.parcels();
  if (to.alias !== undefined && parcels.length !== 1) {
    fail("ALIAS_REQUIRED", `a new alias is for one entry, and there are ${parcels.length}`);
  }
  // Opened once before the lock is taken, so that others do not wait for a question.
  const preview = await (isNew ? newStore(settings, output) : openStore(output, settings));
  const storePassword = await resolvePassword(password);
  const arriving = parcels.map((parcel) => ({
    ...parcel,
    alias: (to.alias ?? parcel.alias).toLowerCase(),
    keyPassword: to.keyPassword ?? parcel.keyPassword,
  }));
  await editStore(output, settings, async (store) => {
    for (const parcel of arriving) await putIn(store, parcel);
  });
  const keys = arriving.filter(({ material }) => material?.kind === "privateKey").map((key) => ({
    alias: key.alias,
    ownPassword: preview.type !== "PKCS12" && (key.keyPassword ?? storePassword) !== storePassword,
  }));
  return { files: [output], type: preview.type, keys };
}

function typeByExtension(output: string): KeystoreType {
  const hint = "End it in .jks, .p12, .jceks or .pk8, or give the store's type.";
  return TYPES_BY_EXTENSION[extensionOf(output)] ??
    inFile(output, () => fail("USAGE", "the name does not say what to convert to", hint));
}
