import { createPrivateKey, sign as nodeSign } from "node:crypto";
import { sign } from "../../lib/sign/sign.ts";
import { openSigner } from "../../lib/keys/file_signer.ts";
import {
  apkSigners,
  cert,
  certDer,
  key,
  makeApk,
  makeZip,
  noise,
  pair,
  pk8,
  ROM_FILES,
  sha256Of,
} from "../support/archives.ts";
import { assert, KW, longTest, test } from "../support/harness.ts";

const signer = () => openSigner(pk8("release"), cert("release"));
/** Small on disk, and a second or so of inflating. */
const slowRom = () =>
  makeZip(
    Array.from({ length: 6 }, (_, n) => ({ name: `part${n}`, data: new Uint8Array(200 << 20) })),
  );
let slowRomBytes;
const slow = () => slowRomBytes ??= slowRom();

async function untilDrafted(box) {
  while (!box.files().some((name) => name.endsWith(".tmp"))) {
    await new Promise((done) => setTimeout(done, 2));
  }
}

for (const [signal, code] of [["SIGINT", 130], ["SIGTERM", 143], ["SIGKILL", 137]]) {
  longTest(`${signal} while signing in place leaves the old file`, ["sh"], async (box) => {
    box.write("rom.zip", slow());
    const child = box.spawn(KW, "sign -w", key("release"), "rom.zip");
    await untilDrafted(box);
    child.kill(signal);
    await child.stdin.close();
    assert.equal((await child.output()).code, code);
    assert.deepEqual(box.read("rom.zip"), slow());
    if (signal !== "SIGKILL") assert.deepEqual(box.files(), ["rom.zip"]);
  });
}

test("an abort rejects with its reason and leaves nothing; progress ends at its total", async (box) => {
  const controller = new AbortController();
  const options = { signers: [await signer()], wholeFile: true };
  const aborting = {
    ...options,
    signal: controller.signal,
    onProgress: () => controller.abort(new Error("enough")),
  };
  await assert.rejects(sign(box.write("rom.zip", slow()), box.path("out.zip"), aborting), /enough/);
  assert.deepEqual(box.files(), ["rom.zip"]);
  const seen = [];
  await sign(makeZip(ROM_FILES), null, {
    ...options,
    onProgress: (progress) => seen.push(progress),
  });
  assert.ok(seen.at(-1).done === seen.at(-1).total && seen.at(-1).total > 1_200_000);
});

test("a full disk keeps yesterday's output and leaves no temporary file", ["bash"], async (box) => {
  box.write("rom.zip", makeZip(ROM_FILES));
  await box.kw("sign -w", pair("release"), "rom.zip out.zip");
  box.write("out.zip", "yesterday's build");
  const limited = ["bash", "-c", `trap '' XFSZ; ulimit -f 1024; exec "$@"`, "-"];
  const { code, stderr } = await box.run(
    limited,
    KW,
    "sign -w",
    pair("release"),
    "rom.zip out.zip",
  );
  assert.match(stderr, /out\.zip: cannot write: File too large/);
  assert.deepEqual([code, box.text("out.zip"), box.files()], [1, "yesterday's build", [
    "out.zip",
    "rom.zip",
  ]]);
});

test("an output follows a link, keeps its mode, and may be a pipe", ["sh"], async (box) => {
  Deno.chmodSync(box.write("real.apk", makeApk()), 0o640);
  Deno.symlinkSync("real.apk", box.path("link.apk"));
  await box.kw("sign", pair("release"), "link.apk link.apk");
  assert.ok(Deno.lstatSync(box.path("link.apk")).isSymlink);
  assert.equal(Deno.statSync(box.path("real.apk")).mode & 0o777, 0o640);
  assert.deepEqual(
    (await box.run(KW, "sign", pair("release"), "real.apk /dev/stdout")).bytes,
    box.read("real.apk"),
  );
});

test("no output replaces a key, whether or not the command names it", async (box) => {
  box.write("in.apk", makeApk());
  box.write("k.pk8", Deno.readFileSync(pk8("release")));
  box.write("pass.txt", "secret1\n");
  await box.kw("convert", pair("next"), "--out other.jks --storepass secret1");
  const before = box.files().map((name) => box.read(name));
  await box.refused(1, /k\.pk8: .*overwrite/, "sign", [cert("release")], "k.pk8 in.apk ./k.pk8");
  await box.refused(
    1,
    /pass\.txt: .*overwrite/,
    "sign --ks other.jks --ks-pass file:pass.txt --out pass.txt in.apk",
  );
  for (const command of [["sign", ...pair("release")], ["unsign"], ["zipalign", "-f", 4]]) {
    await box.refused(1, /other\.jks: .*overwrite/, command, "in.apk other.jks");
  }
  assert.deepEqual(box.files().map((name) => box.read(name)), before);
});

test("damaged and ambiguous input is refused by name", async (box) => {
  const big = { name: "big", data: noise(999).toHex().repeat(40_000) };
  const cases = [
    [/in\.apk: not a zip file/, "plain text"],
    [/in\.apk: .*empty/, ""],
    [/in\.apk: .*truncated/, makeApk().subarray(0, 400)],
    [/entry x: its CRC/, [{ name: "x", data: "1", both: { crc: 7 } }]],
    [/entry x: its CRC/, [big, { ...big, name: "x", both: { crc: 7 } }, { ...big, name: "y" }]],
    [/entry x: it is larger than its declared size/, [{
      name: "x",
      data: "0".repeat(1e6),
      both: { size: 9 },
    }]],
    [/entry x: it is smaller/, [{ name: "x", data: "0", both: { size: 2 ** 32 - 2 } }]],
    [/entry x: it is encrypted/, [{
      name: "x",
      data: noise(99),
      stored: true,
      both: { flags: 1, crc: 1 },
    }]],
    [/entry x: .*compression method \(12\)/, [{
      name: "x",
      data: "\xff".repeat(9),
      stored: true,
      both: { method: 12 },
    }]],
    [/overlapping entries/, [{ name: "x", central: { offset: 0 } }]],
    [/entry classes\.dex: two entries/, [{ name: "classes.dex" }]],
    [/entry a\\u000d\\u000aName: b: its name/, [{ name: "a\r\nName: b" }]],
  ];
  for (const [cause, content] of cases) {
    box.write("in.apk", Array.isArray(content) ? makeApk({ files: content }) : content);
    await box.refused(1, cause, "sign", pair("release"), "in.apk out.apk");
  }
  box.write(
    "rom.zip",
    makeZip([{ name: "payload.bin", data: "1", stored: true, both: { crc: 7 } }]),
  );
  await box.refused(
    1,
    /entry payload\.bin: its CRC/,
    "sign -w --disable-v1",
    pair("release"),
    "rom.zip out.zip",
  );
  await box.refused(
    1,
    /missing\.apk: no such file/,
    "sign",
    pair("release"),
    "missing.apk out.apk",
  );
});

test("limits refuse at once, under caps on memory and time", ["bash"], async (box) => {
  const capped = [
    "bash",
    "-c",
    'ulimit -t 10; exec "$@"',
    "-",
    ...KW.toSpliced(2, 0, "--v8-flags=--max-old-space-size=64"),
  ];
  const huge = { size: 2 ** 32 - 2 };
  const cases = {
    inflatedSize: makeZip(Array.from({ length: 70 }, (_, n) => ({ name: `f${n}`, both: huge }))),
    metadataSize: makeZip([{ name: "AndroidManifest.xml", both: huge }]),
    jarManifestSize: makeZip([{ name: "META-INF/MANIFEST.MF", both: huge }, { name: "A.class" }]),
  };
  for (const [limit, content] of Object.entries(cases)) {
    box.write("in.zip", content);
    const { code, stderr } = await box.run(capped, "sign", pair("release"), "in.zip out.zip");
    assert.match(stderr, new RegExp(`in\\.zip: .*past the limit .*${limit}`));
    assert.equal(code, 1);
  }
});

test(
  "a program's own Signer works, and its signature is checked first",
  ["apksigner"],
  async (box) => {
    const service = (name) => ({
      certificates: [certDer("ec-p256")],
      sign: ({ hash, data }) => {
        const privateKey = createPrivateKey({
          key: Buffer.from(Deno.readFileSync(pk8(name))),
          format: "der",
          type: "pkcs8",
        });
        return Promise.resolve(nodeSign(hash.replace("-", "").toLowerCase(), data, privateKey));
      },
    });
    const signWith = (signer) => sign(makeApk(), box.path("out.apk"), { signers: [signer] });
    await assert.rejects(signWith(service("release")), { code: "KEY_MISMATCH" });
    await assert.rejects(
      signWith({ ...service(), sign: () => Promise.reject(new Error("offline")) }),
      { code: "SIGNER_FAILED" },
    );
    assert.deepEqual(box.files(), []);
    await signWith(service("ec-p256"));
    assert.deepEqual(await apkSigners(box, "out.apk"), [sha256Of("ec-p256")]);
  },
);
