/** The command lines of other people's scripts and guides, and what those read from the output. */
import { makeApk, makeZip } from "../support/archives.ts";
import { assert, KW, test, testdata } from "../support/harness.ts";

const ENV = { FDROID_KEY_STORE_PASS: "secret1", FDROID_KEY_PASS: "secret1" };
const FDROID = "-keystore s -storepass:env FDROID_KEY_STORE_PASS";
const FDROID_SIGNER = "--ks s --ks-pass env:FDROID_KEY_STORE_PASS --key-pass env:FDROID_KEY_PASS";
const RSA = "-keyalg RSA -keysize 2048 -validity 10000";
const INTERVIEW = "secret1\nsecret1\nMe\nUnit\nFirm\nTown\nState\nUS\nyes\n";

/**
 * Each script's steps, in one folder: the line, then optionally what its output (stdout and stderr
 * together) must match, its exit code and its input. `release.p12` has the key `release`.
 */
// deno-fmt-ignore
const SCRIPTS = {
  "fdroidserver": [
    [`keytool -genkey ${FDROID} -alias repo ${RSA} -sigalg SHA256withRSA -storetype pkcs12 -dname 'CN=repo, OU=F-Droid' -J-Duser.language=en -keypass:env FDROID_KEY_PASS`],
    [`keytool -list -v ${FDROID}`, { says: /^Alias name: repo\n[^]*\s+SHA256: [:0-9A-F]{95}\n[^]*\*{43}\n\*{43}/m }],
    [`keytool -list -alias 1a2b3c4d ${FDROID}`, { code: 1 }],
    [`keytool -exportcert -alias repo ${FDROID}`, { says: /^0[^]{500}/ }],
    ["keytool -importkeystore -srckeystore s -srcalias repo -srcstorepass secret1 -srckeypass secret1 -destkeystore .keystore.p12 -destalias repo -deststorepass secret1 -destkeypass secret1 -deststoretype PKCS12"],
    [`apksigner sign ${FDROID_SIGNER} --ks-key-alias repo --in app.apk --out out.apk`],
    ["apksigner verify --min-sdk-version=23 --verbose out.apk", { says: /^Verifies$/m }],
    [`apksigner sign --min-sdk-version 23 --max-sdk-version 24 --v1-signing-enabled true --v2-signing-enabled false --v3-signing-enabled false --v4-signing-enabled false ${FDROID_SIGNER} --ks-key-alias repo index.jar`],
    [`jarsigner ${FDROID} -digestalg SHA1 -sigalg SHA1withRSA app.apk repo -keypass:env FDROID_KEY_PASS`],
  ],
  "Bitrise's sign step": [
    ["keytool -list -v -keystore release.p12 -storepass secret1 -alias release -J-Dfile.encoding=utf-8 -J-Duser.language=en-US", { says: /Signature algorithm name: SHA256withRSA$/m }],
    ["zipalign -p -c 4 app.apk", { code: 1 }],
    ["zipalign -p -f 4 app.apk aligned.apk"],
    ["apksigner sign --in aligned.apk --out out.apk --debuggable-apk-permitted true --v2-signing-enabled --ks release.p12 --ks-pass pass:secret1 --ks-key-alias release --key-pass pass:secret1"],
    ["apksigner verify --verbose --in out.apk"],
    ["jarsigner -sigfile CERT -sigalg SHA256withRSA -digestalg SHA-256 -keystore release.p12 -storepass secret1 -signedjar out.jar index.jar release", { says: /jar signed\./ }],
    ["jarsigner -verify -verbose -certs out.jar", { says: /jar verified\./ }],
  ],
  "fastlane's match_keystore": [
    [`keytool -genkey -v -keystore keystore.jks -alias app ${RSA} -storepass secret1 -keypass second2 -dname 'CN=Me, OU=, O=Firm, L=, S=, C=US'`],
    ["zipalign 4 app.apk aligned.apk"],
    ["apksigner sign --ks keystore.jks --ks-key-alias app --ks-pass pass:secret1 --key-pass pass:second2 --v1-signing-enabled true --v2-signing-enabled true --out out.apk aligned.apk"],
  ],
  "Flutter's guide": [
    [`keytool -genkey -v -keystore upload-keystore.jks -storetype JKS ${RSA} -alias upload`, { stdin: `${INTERVIEW}\n`, says: /is new[^]*\[Storing upload-keystore\.jks\][^]*<upload> in upload-keystore\.jks\nKeep a copy/ }],
    [`keytool -genkey -v -keystore upload-keystore.jks ${RSA} -alias key`, { stdin: "second2\n", code: 1, says: /already exists/ }],
    [`keytool -genkey -v -keystore ~/upload-keystore.jks ${RSA} -alias upload`, { stdin: INTERVIEW, code: 1, says: /^error: .*folder does not exist\nhint: The shell did not expand/ }],
    ["keytool -export -rfc -keystore upload-keystore.jks -alias upload -file upload.pem", { stdin: "secret1\n" }],
  ],
  "Expo": [
    [`keytool -genkey -v -storetype JKS -storepass secret1 -keypass second2 -keystore s -alias QGV4cG8= ${RSA} -dname CN=,OU=,O=,L=,S=,C=US`],
    ["keytool -list -keystore s -storepass secret1 -alias QGV4cG8="],
    ["keytool -exportcert -rfc -keystore s -storepass secret1 -alias QGV4cG8= -file s.cer -noprompt -storetype JKS"],
  ],
  "Cordova projects": [
    ["jarsigner -verbose -sigalg SHA1withRSA -digestalg SHA1 -keystore release.p12 app.apk release", { stdin: "secret1\n" }],
    ["zipalign -v 4 app.apk out.apk", { says: /Verification succes+ful/ }],
    ["apksigner sign --ks release.p12 --ks-key-alias release out.apk", { stdin: "secret1\n" }],
  ],
  "Godot": [
    ["keytool -keyalg RSA -genkeypair -alias androiddebugkey -keypass android -keystore s -storepass android -dname 'cn=Godot, ou=Godot Engine, o=Stichting Godot, c=NL' -keysize 2048 -validity 9999 -deststoretype pkcs12"],
    ["keytool -list -keystore s -storepass android -alias androiddebugkey", { says: /^androiddebugkey, / }],
    ["apksigner --version", { says: /\d+\.\d+/ }],
    ["apksigner sign --verbose --ks s --ks-pass pass:android --ks-key-alias androiddebugkey app.apk"],
    ["apksigner verify --verbose app.apk"],
  ],
  "Google's plugin for Unity": [
    ["apksigner sign --ks release.p12 --ks-key-alias release --pass-encoding utf-8 app.apk", { stdin: "secret1\r\n", says: /Keystore password for signer/ }],
    ["apksigner verify app.apk"],
    ["apksigner sign --ks release.p12 --ks-key-alias release --pass-encoding utf-8 --min-sdk-version 1 --v1-signing-enabled true --v2-signing-enabled false index.jar", { stdin: "secret1\r\n" }],
  ],
};

for (const [name, steps] of Object.entries(SCRIPTS)) {
  test(`the lines of ${name} run unchanged`, async (box) => {
    box.write("app.apk", makeApk({ files: [{ name: "lib/x86/a.so", data: "so", stored: true }] }));
    box.write("index.jar", makeZip([{ name: "index.json", data: "{}" }]));
    box.write("release.p12", Deno.readFileSync(testdata("stores/openssl.p12")));
    for (const [line, { says = /^/, code = 0, stdin } = {}] of steps) {
      const words = line.replace(/^(keytool|apksigner) /, "").match(/'[^']*'|\S+/g)
        .map((word) => word.replaceAll("'", ""));
      const result = await box.run(KW, words, { env: ENV, stdin });
      assert.equal(result.code, code, `${line}\n${result.stderr}`);
      assert.match(result.stdout + result.stderr, says, line);
    }
  });
}
