#!/usr/bin/env bash
# Makes the test stores with keytool, Bouncy Castle and OpenSSL, from the public keys in ../keys.
# The store password is `secret1`; `own` and `aes` have the key password `keypass1` where they can.
# Iteration counts are low, so that the fuzzer gets through many mutants.
set -euo pipefail
cd "$(dirname "$0")"
rm -f ./*.{p12,jks,jceks,bks,uber,bcfks}

pkcs12() { # OUT KEY ALIAS FLAGS...
  openssl pkey -inform DER -in "../keys/$2.pk8" |
    cat - "../keys/$2.x509.pem" |
    openssl pkcs12 -export -out "$1" -name "$3" -passout pass:secret1 -iter 2 "${@:4}"
}
pkcs12 openssl.p12 release release
pkcs12 legacy.p12 ec-p256 own -legacy
pkcs12 open.p12 ec-p256 own -nomac -certpbe NONE -certfile ../keys/next.x509.pem

settings=$(mktemp)
trap 'rm "$settings"' EXIT
printf '%s\n' jdk.jceks.iterationCount=10000 \
  keystore.pkcs12.{keyPbe,certPbe,mac}IterationCount=2 >"$settings"

fill() { # STORE TYPE KEY_PASSWORD
  local tool=(keytool "-J-Djava.security.properties=$settings" -noprompt -keystore "$1"
    -storetype "$2" -storepass secret1 -providerpath /usr/share/java/bcprov.jar
    -providerclass org.bouncycastle.jce.provider.BouncyCastleProvider)
  "${tool[@]}" -importkeystore -srckeystore openssl.p12 -srcstorepass secret1
  "${tool[@]}" -importkeystore -srckeystore legacy.p12 -srcstorepass secret1 -srcalias own \
    -destkeypass "$3"
  "${tool[@]}" -importcert -alias trusted -file ../keys/next.x509.pem
  [ "$2" = JKS ] || "${tool[@]}" -genseckey -alias aes -keyalg AES -keysize 128 -keypass "$3"
}
fill mixed.p12 PKCS12 secret1
fill mixed.jks JKS keypass1
fill mixed.jceks JCEKS keypass1
fill mixed.bks BKS keypass1
fill mixed.uber UBER keypass1
fill mixed.bcfks BCFKS keypass1
JAVA_TOOL_OPTIONS=-Dorg.bouncycastle.bks.enable_v1=true fill mixed-v1.bks BKS-V1 keypass1

# A chain of two with every extension that keytool writes, in a store that needs no resealing.
chain=(keytool "-J-Djava.security.properties=$settings" -keystore chain.p12 -storepass secret1
  -J-Dkeystore.pkcs12.{certProtectionAlgorithm,macAlgorithm}=NONE)
"${chain[@]}" -genkeypair -keyalg EC -validity 15000 -alias ca -dname 'CN=ca, O="Acme, Inc."' \
  -ext bc:c=ca:true,pathlen:2 -ext ku:c=dS,keyCertSign,cRLSign -ext eku=codeSigning,1.2.3.4 \
  -ext san=dns:a.example,ip:192.0.2.1,ip:2001:db8::1,email:a@a.example,uri:urn:a,oid:1.2.3 \
  -ext ian=dns:b.example -ext aia=ocsp:uri:urn:b,caIssuers:uri:urn:c \
  -ext sia=caRepository:uri:urn:d -ext crl=uri:urn:e -ext 1.2.3.5=01:02:7a:7b
"${chain[@]}" -genkeypair -keyalg Ed25519 -validity 15000 -alias leaf -dname CN=leaf -signer ca
"${chain[@]}" -exportcert -alias ca -file extensions.cer
"${chain[@]}" -certreq -alias leaf -ext san=dns:c.example | openssl req -outform DER -out request.csr

key=(-inform DER -in ../keys/ec-p256.pk8 -passout pass:secret1)
openssl pkcs8 -topk8 -iter 2 -outform DER -out pbes2.key "${key[@]}"
openssl pkcs8 -topk8 -scrypt -scrypt_N 16 -outform DER -out scrypt.key "${key[@]}"
openssl ec -des3 -out traditional.key "${key[@]}"
chmod a+r ./*
