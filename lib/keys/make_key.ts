/** Keys for building a ROM, as AOSP's `make_key` makes them. */
import { makeFolder } from "../io/files.ts";
import { joinPath } from "../io/paths.ts";
import { parseExtensionSpec } from "../x509/extension_spec.ts";
import { assertFreeName, type KeyFiles, keyFilesOf, writeKeyFiles } from "./key_output.ts";
import { makeKeyPair, type NewKeyOptions, planKey } from "./new_key.ts";
import { type NoticeListener, type Password, resolvePassword } from "./password.ts";

/** The keys that AOSP's build and its signing scripts look for. */
export const ROM_KEY_NAMES: readonly string[] = [
  "releasekey",
  "platform",
  "shared",
  "media",
  "networkstack",
  "sdk_sandbox",
  "bluetooth",
  "nfc",
];

/** How to make a key's two files. RSA keys have 2048 bits unless `size` says otherwise. */
export interface MakeKeyOptions extends NewKeyOptions {
  /** Encrypts the key in a way that signapk reads. Absent or empty, the key is not encrypted. */
  password?: Password;
  /** Receives what is worth telling the user but is no failure. */
  onNotice?: NoticeListener;
}

/** All that can be refused is refused before the password is asked for or a file is made. */
async function makeKeys(
  stems: string[],
  options: MakeKeyOptions,
  folder?: string,
): Promise<KeyFiles[]> {
  const { algorithm = "RSA", onNotice } = options;
  const plan = {
    ...planKey({ ...options, size: options.size ?? (algorithm === "RSA" ? 2048 : undefined) }),
    extensions: [parseExtensionSpec("BasicConstraints:critical")],
  };
  const files = stems.map(keyFilesOf);
  files.flatMap(Object.values).forEach(assertFreeName);
  const password = await resolvePassword(options.password ?? "");
  const noticesOf = (at: number): NoticeListener | undefined => at === 0 ? onNotice : undefined;
  const pairs = await Promise.all(files.map((_, at) => makeKeyPair(plan, noticesOf(at))));
  if (folder !== undefined) makeFolder(folder, 0o700);
  for (const [at, pair] of pairs.entries()) {
    await writeKeyFiles(files[at], pair, password, noticesOf(at));
  }
  return files;
}

/**
 * Makes `NAME.pk8` and `NAME.x509.pem`. Rejects with `FILE_EXISTS` rather than overwrite either.
 */
export async function makeKey(name: string, options: MakeKeyOptions): Promise<KeyFiles> {
  return (await makeKeys([name], options))[0];
}

export function makeRomKeys(folder: string, options: MakeKeyOptions): Promise<KeyFiles[]> {
  return makeKeys(ROM_KEY_NAMES.map((name) => joinPath(folder, name)), options, folder);
}
