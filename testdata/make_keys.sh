#!/usr/bin/env bash
# Makes the test keys in keys/ with OpenSSL 3.5. They are public: never sign anything real with them.
set -euo pipefail
mkdir -p "$(dirname "$0")/keys"
cd "$(dirname "$0")/keys"

make_key() { # NAME CERTIFICATE_DIGEST GENPKEY_ARGUMENTS...
  local name=$1 digest=$2
  shift 2
  [ ! -e "$name.pk8" ] || return 0
  openssl genpkey -quiet "$@" |
    openssl pkcs8 -topk8 -nocrypt -provparam ml-dsa.output_formats=seed-only -outform DER -out "$name.pk8"
  openssl req -new -x509 ${digest:+-$digest} -days 15000 -keyform DER -key "$name.pk8" \
    -subj "/C=US/O=keywright tests/CN=$name" -out "$name.x509.pem"
}
rsa() { make_key "$1" "$2" -algorithm RSA -pkeyopt "rsa_keygen_bits:$3" -pkeyopt "rsa_keygen_pubexp:$4"; }

# Like AOSP's keys: exponent 3, with an MD5 or a SHA-1 certificate.
rsa platform md5 2048 3
rsa testkey sha1 2048 3
rsa release sha256 2048 65537
rsa next sha256 2048 65537
for bits in 1024 3072 4096 8192; do rsa "rsa-$bits" sha256 "$bits" 65537; done
for bits in 256 384 521; do make_key "ec-p$bits" sha256 -algorithm EC -pkeyopt "ec_paramgen_curve:P-$bits"; done
make_key dsa-2048 sha256 -paramfile <(openssl genpkey -quiet -genparam -algorithm DSA -pkeyopt pbits:2048 -pkeyopt qbits:256)
make_key ed25519 "" -algorithm ED25519

# RFC 9881 gives an ML-DSA key three forms. The first file of each key holds the seed alone.
for set in 65 87; do make_key "ml-dsa-$set" "" -algorithm "ML-DSA-$set"; done
ml_dsa_form() { openssl pkey -inform DER -in "$1.pk8" -provparam "ml-dsa.output_formats=$2" -outform DER; }
ml_dsa_form ml-dsa-65 priv-only > ml-dsa-65-expanded.pk8
ml_dsa_form ml-dsa-65 seed-priv > ml-dsa-65-both.pk8
