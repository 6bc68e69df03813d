import { X509Certificate } from "node:crypto";
import { fingerprints } from "../../lib/inspect/fingerprints.ts";
import { cert, certDer, pk8, sha256Of } from "../support/archives.ts";
import { assert, test } from "../support/harness.ts";
import { fixturePath } from "../verify/support.ts";

const MODULE = "/usr/lib/softhsm/libsofthsm2.so";

test("a public key comes on request, with a modulus only for RSA", async () => {
  const keyIn = async (input, options) =>
    (await fingerprints(input, options)).fingerprints[0].publicKey;
  assert.equal(await keyIn(cert("release")), undefined);
  const spki = new X509Certificate(certDer("ec-p256")).publicKey.export({
    format: "der",
    type: "spki",
  });
  assert.deepEqual(await keyIn(cert("ec-p256"), { publicKey: true }), {
    type: "EC P-256",
    base64: spki.toString("base64"),
    hex: spki.toString("hex"),
  });
  assert.equal((await keyIn(fixturePath("all.apk"), { publicKey: true })).exponent, "65537");
});

test("fingerprint reads a token, and prints OpenSSL's modulus", [
  MODULE,
  "softhsm2-util",
  "pkcs11-tool",
  "openssl",
], async (box) => {
  box.write("tokens/.keep", "");
  box.env.SOFTHSM2_CONF = box.write("hsm.conf", `directories.tokendir = ${box.path("tokens")}\n`);
  await box.ok("softhsm2-util --init-token --free --label t --pin secret1 --so-pin secret1");
  const write = `pkcs11-tool --module ${MODULE} --pin secret1 --id 01 --label app --type`;
  await box.ok(write, "privkey --write-object", [pk8("release")]);
  await box.ok(write, "cert --write-object", [box.write("c.der", certDer("release"))]);
  box.write("token.cfg", `name = t\nlibrary = ${MODULE}\nslotListIndex = 0\n`);
  const token = "-keystore NONE -storetype PKCS11 -providerClass sun.security.pkcs11.SunPKCS11 " +
    "-providerArg token.cfg -storepass secret1";
  const text = await box.kw("fingerprint --public-key", token);
  const modulus = (await box.ok("openssl x509 -modulus -noout -in c.der")).trim().split("=")[1];
  for (
    const value of ["alias app", sha256Of("release"), modulus.toLowerCase(), BigInt(`0x${modulus}`)]
  ) {
    assert.match(text, RegExp(` ${value}\\b`));
  }
  assert.match(await box.kw("fingerprint", token, [fixturePath("all.apk")]), /signed by alias app/);
});
