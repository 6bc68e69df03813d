#!/usr/bin/env bash
# Makes the signed packages here with the Java tools and OpenSSL, from the keys in ../keys.
set -euo pipefail
out=$(cd "$(dirname "$0")" && pwd)
keys=$out/../keys
work=$(mktemp -d)
server=
trap 'rm -rf "$work"; [ -z "$server" ] || kill "$server"' EXIT
cd "$work"

key() { echo --key "$keys/$1.pk8" --cert "$keys/$1.x509.pem"; }

app() { # OUTPUT MIN_SDK
  mkdir -p assets
  seq 300 >assets/numbers.txt
  cat >AndroidManifest.xml <<XML
<manifest xmlns:android="http://schemas.android.com/apk/res/android"
    package="org.example.app" android:versionCode="7" android:versionName="1.7">
  <uses-sdk android:minSdkVersion="$2" android:targetSdkVersion="29"/>
  <application android:hasCode="false"/>
</manifest>
XML
  aapt package -f -M AndroidManifest.xml -A assets -F "$1" \
    -I /usr/share/android-framework-res/framework-res.apk
}

sign() { # OUTPUT MIN_SDK V1 V2 V3 V4 SIGNER_OPTIONS...
  app in.apk "$2"
  apksigner sign --v1-signing-enabled "$3" --v2-signing-enabled "$4" --v3-signing-enabled "$5" \
    --v4-signing-enabled "$6" --out "$out/$1" "${@:7}" in.apk
}

app "$out/unsigned.apk" 21
sign v1.apk 21 true false false false $(key release)
sign v2.apk 24 false true false false $(key ec-p256)
sign v3.apk 28 false false true false --verity-enabled true $(key release)
sign all.apk 21 true true true true $(key release) --stamp-signer $(key next)
apksigner rotate --out "$out/release-to-next.lineage" --old-signer $(key release) --new-signer $(key next)
sign rotated.apk 21 true true true false --lineage "$out/release-to-next.lineage" \
  $(key release) --next-signer $(key next)

mkdir -p classes/org/example rom/META-INF/com/google/android
for name in Main Util; do seq 50 | sed "s/^/$name/" >"classes/org/example/$name.class"; done
jar --create --file in.jar --main-class org.example.Main -C classes .
openssl pkcs8 -nocrypt -inform DER -in "$keys/release.pk8" -out release.pem
openssl pkcs12 -export -inkey release.pem -in "$keys/release.x509.pem" -name release \
  -passout pass:secret1 -out "$out/release.p12"
jarsign() { jarsigner -keystore "$out/release.p12" -storepass secret1 "$@" in.jar release >/dev/null; }
jarsign -signedjar "$out/signed.jar"

# A timestamp authority on loopback, for one request.
openssl req -new -x509 -days 15000 -keyform DER -key "$keys/next.pk8" -subj /CN=authority \
  -addext extendedKeyUsage=critical,timeStamping -out "$out/authority.x509.pem"
openssl pkcs8 -nocrypt -inform DER -in "$keys/next.pk8" -out authority.pem
echo 01 >serial
cat >tsa.cnf <<CONFIG
[tsa]
default_tsa = own
[own]
serial = serial
signer_cert = $out/authority.x509.pem
signer_key = authority.pem
signer_digest = sha256
default_policy = 1.2.3.4
digests = sha256, sha384
CONFIG
cat >server.js <<'SCRIPT'
const onListen = ({ port }) => Deno.writeTextFileSync("port", String(port));
Deno.serve({ hostname: "127.0.0.1", port: 0, onListen }, async (request) => {
  Deno.writeFileSync("query", await request.bytes());
  const args = ["ts", "-reply", "-config", "tsa.cnf", "-queryfile", "query"];
  const { stdout } = await new Deno.Command("openssl", { args }).output();
  return new Response(stdout, { headers: { "content-type": "application/timestamp-reply" } });
});
SCRIPT
deno run -A server.js &
server=$!
until [ -s port ]; do sleep 0.1; done
jarsign -tsa "http://127.0.0.1:$(cat port)" -signedjar "$out/timestamped.jar"

echo '#!/sbin/sh' >rom/META-INF/com/google/android/update-binary
seq 400 >rom/system.img
(cd rom && zip -qr ../rom.zip .)
java -jar /usr/share/signapk/signapk.jar -w "$keys/release.x509.pem" "$keys/release.pk8" \
  rom.zip "$out/rom.zip"
