#!/usr/bin/env bash
# Makes sample.apk, a tiny unsigned app with no code. Needs aapt, zipalign and android-framework-res.
set -euo pipefail
out=$(cd "$(dirname "$0")" && pwd)/sample.apk
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
mkdir -p res/values assets
echo '<resources><string name="name">keywright sample</string></resources>' >res/values/strings.xml
echo 'Signed by keywright.' >assets/hello.txt
cat >AndroidManifest.xml <<'XML'
<manifest xmlns:android="http://schemas.android.com/apk/res/android"
    package="org.example.keywright" android:versionCode="1" android:versionName="1.0">
  <uses-sdk android:minSdkVersion="21" android:targetSdkVersion="35"/>
  <application android:label="@string/name" android:hasCode="false"/>
</manifest>
XML
aapt package -f -M AndroidManifest.xml -S res -A assets -F built.apk \
  -I /usr/share/android-framework-res/framework-res.apk
zipalign -f 4 built.apk "$out"
