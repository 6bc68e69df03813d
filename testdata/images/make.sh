#!/bin/sh
# Makes the file systems that the tests wrap as APEX payloads. Needs e2fsprogs and erofs-utils.
set -eu
cd "$(dirname "$0")"
root=$(mktemp -d)
trap 'rm -r "$root"' EXIT
printf '\n\022com.example.module\020\001' >"$root/apex_manifest.pb"
printf '{"name": "com.example.module", "version": 1}' >"$root/apex_manifest.json"
mkdir "$root/bin" "$root/priv-app"
rm -f payload.ext4 payload.erofs
mke2fs -q -t ext4 -b 4096 -N 16 -O ^has_journal,^resize_inode -d "$root" payload.ext4 256K
mkfs.erofs --quiet -zlz4hc --all-root payload.erofs "$root"
