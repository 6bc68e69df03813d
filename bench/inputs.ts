/** Makes each input in the current folder when it is first asked for, and returns its name. */
import { createKeystore } from "../mod.ts";
import { execute } from "./measure.ts";

export const testdata = (name: string): string => `${import.meta.dirname}/../testdata/${name}`;
export const PASSWORD = "secret1";

const made = new Set<string>();

export async function once(name: string, make: (name: string) => unknown): Promise<string> {
  if (!made.has(name)) await make(name);
  made.add(name);
  return name;
}

/** Adds this machine's real programs and libraries, up to `megabytes` before compression. */
function addTree(archive: string, root: string, megabytes: number): void {
  const listing = execute(["find", root, "-type", "f", "-printf", "%p\t%s\n"]).trim().split("\n")
    .sort();
  let left = megabytes * 1e6;
  const paths = listing.map((line) => line.split("\t")).filter(([, size]) =>
    left > 0 && (left -= Number(size))
  );
  Deno.writeTextFileSync("files", paths.map(([path]) => path).join("\n"));
  execute(["zip", "-q", "-1", "-X", archive, "-@"], "files");
}

export function largeApk(): Promise<string> {
  return once("large.apk", (name) => {
    Deno.copyFileSync(testdata("sample.apk"), name);
    addTree(
      name,
      execute(["sh", "-c", 'dirname "$(readlink -f "$(command -v keytool)")"']).trim() + "/..",
      250,
    );
  });
}

export function compressedRom(): Promise<string> {
  const libraries = `/usr/lib/${Deno.build.arch}-linux-gnu`;
  return once("rom.zip", (name) => addTree(name, libraries, 600));
}

export function storedRom(megabytes: number): Promise<string> {
  return once(`ab-${megabytes}.zip`, (name) => {
    const block = new Uint8Array(1 << 20).map(() => Math.random() * 256);
    using payload = Deno.createSync("payload.bin");
    for (let count = 0; count < megabytes; count++) payload.writeSync(block);
    execute(["zip", "-q", "-0", "-m", name, "payload.bin"]);
  });
}

export function manyEntries(count: number): Promise<string> {
  return once(`entries-${count}.zip`, (name) => {
    Deno.mkdirSync("tree");
    for (let n = 0; n < count; n++) {
      Deno.writeTextFileSync(`tree/file-${n}.txt`, `line ${n}\n`.repeat(50));
    }
    execute(["zip", "-q", "-r", "-m", "-X", name, "tree"]);
  });
}

export function keytoolStore(): Promise<string> {
  const options = `-keyalg RSA -keysize 2048 -alias a -dname CN=a -storepass ${PASSWORD}`;
  return once(
    "store.p12",
    (name) => execute(["keytool", "-genkeypair", "-keystore", name, ...options.split(" ")]),
  );
}

export function trustStore(count: number): Promise<string> {
  return once(`trust-${count}.p12`, async (name) => {
    const store = await createKeystore({ password: PASSWORD });
    for (let n = 0; n < count; n++) {
      store.importCertificate(`c${n}`, testdata("keys/release.x509.pem"));
    }
    Deno.writeFileSync(name, await store.toBytes());
  });
}

export async function smallApks(count: number): Promise<string[]> {
  const copy = (name: string): void => Deno.copyFileSync(testdata("sample.apk"), name);
  return await Promise.all(Array.from({ length: count }, (_, n) => once(`small-${n}.apk`, copy)));
}
