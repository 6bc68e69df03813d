import type { Scheme } from "../../lib/kind/kind.ts";
import { fail, type Finding } from "../../lib/base/error.ts";
import type { VerifyReport } from "../../lib/verify/report.ts";
import { verify, verifyRom } from "../../lib/verify/verify.ts";
import { defineCommand, JSON_OPTION } from "../command.ts";
import { eachFile } from "../each_file.ts";
import type { Values } from "../options.ts";
import { print, printJson, tell } from "../output.ts";
import { progressBar } from "../progress.ts";
import { LEVEL_OPTIONS, levelsFrom, withoutRepeatedHints } from "../verify/shared.ts";

const OPTIONS = {
  verbose: { aliases: ["v"], type: "boolean", help: "Show the verdict and the schemes checked" },
  "print-certs": { type: "boolean", help: "Show each signer's certificate and its digests" },
  "print-certs-pem": { type: "boolean", help: "As --print-certs, with each certificate as PEM" },
  ...LEVEL_OPTIONS,
  Werr: { type: "boolean", help: "Exit 1 on a warning too" },
  "v4-signature-file": { value: "FILE", help: "An .idsig file that must verify as well" },
  w: { aliases: ["whole-file"], help: "Judge the whole-file signature, as recovery does" },
  cert: {
    value: "FILE",
    many: true,
    help: "Require this certificate or public key, one of several given, or one in an otacerts.zip",
  },
  "cert-digest": {
    value: "HEX",
    many: true,
    help: "Require the certificate with this SHA-256 or SHA-1 digest, or one of several given",
  },
  "avb-key": {
    value: "FILE",
    help: "Require this private key, public key or .avbpubkey of an image or an APEX's payload",
  },
  "avb-key-pass": {
    value: "SPEC",
    help: "Its password: pass:TEXT, env:VARIABLE, file:FILE or stdin",
  },
  in: { value: "FILE", many: true, help: "A file to verify; the same as naming it last" },
  ...JSON_OPTION,
  "verify-source-stamp": {
    type: "boolean",
    help: "Also require a source stamp that verifies",
  },
  "stamp-cert-digest": {
    value: "HEX",
    help: "Also require a source stamp whose certificate has this SHA-256 digest",
  },
} as const;

type Options = Values<typeof OPTIONS>;

export default defineCommand({
  usage: ["[OPTIONS] FILE…", "-w [--cert CERT] ROM…"],
  about: [
    "A file's content shows what it is. An APK is judged for every Android version that it " +
    "installs on; a .apks or .xapk file, or a folder, as one set of splits; a ROM as recovery " +
    "does. Like apksigner, it says nothing about a single APK that verifies, unless asked.",
    "An APEX is judged as apexd does, a partition image by its AVB footer, and a folder with a " +
    "vbmeta.img along its chain.",
    "Anyone can sign anything: only --cert, --cert-digest or --avb-key shows where a file came from.",
  ],
  options: OPTIONS,
  example: "verify -v --print-certs app.apk",
  async run({ options, operands }) {
    const files = [...options.in ?? [], ...operands];
    if (files.length > 1 && options["v4-signature-file"] !== undefined) {
      fail("USAGE", "--v4-signature-file goes with one APK");
    }
    const blank = options.json ? { verified: false, signers: [], signatures: [] } : undefined;
    const avbKey = (options["avb-key"] ?? options["avb-key-pass"]) === undefined
      ? undefined
      : await (await import("../signing/avb_options.ts")).avbKeyFrom(options);
    return eachFile(files, blank, async (file) => {
      const report = await (options.w ? verifyRom : verify)(file, {
        ...levelsFrom(options),
        ...progressBar(file),
        v4Signature: options["v4-signature-file"],
        avbKey: avbKey?.publicKey,
        certificates: options.cert,
        digests: options["cert-digest"],
        requireSourceStamp: options["stamp-cert-digest"] ?? options["verify-source-stamp"],
      });
      if (options.json) printJson(report);
      else await printReport(report, options, files.length > 1);
      return report.verified && !(options.Werr && report.warnings.length > 0);
    });
  },
});

async function printReport(report: VerifyReport, options: Options, many: boolean): Promise<void> {
  const { file, kind, verified, errors, warnings } = report;
  const { verbose, "print-certs-pem": pem } = options;
  const prefix = many ? `${file}: ` : "";
  if (!verified) tell(`${prefix}DOES NOT VERIFY`);
  else {
    if (verbose || many || kind !== "apk") print(`${prefix}Verifies`);
    if (verbose && kind !== "image") print(schemeLines(report));
    if (kind === "image" || verbose && report.apex) {
      const isRequired = Boolean(options["avb-key"] ?? options.cert);
      print((await import("../verify/image_lines.ts")).verifiedLines(report, verbose, isRequired));
    }
    if (options["print-certs"] || pem) {
      const { signerLines } = await import("../verify/certificates.ts");
      print(await signerLines(report, { verbose, pem }));
    }
    if (kind === "rom" && !options.cert && !options["cert-digest"]) {
      print([
        `Checked against its own certificate (${report.signers[0].subject}).`,
        "That shows integrity, not origin: pass --cert with a certificate that you trust.",
      ]);
    }
  }
  const lines = (label: string, findings: Finding[]): string[] =>
    withoutRepeatedHints(findings).flatMap(({ code, message, hint }) => [
      `${label}: ${file}: ${message} [${code}]`,
      ...hint ? [`hint: ${hint}`] : [],
    ]);
  tell([...lines("ERROR", errors), ...lines("WARNING", warnings)]);
}

const APK_SCHEMES = ["v1", "v2", "v3", "v3.1", "v3.2", "v4"] as const;

function schemeLines(report: VerifyReport): string[] {
  const { kind, signatures, signers, sourceStamp, members, payload } = report;
  const payloadLine = `Verified using payload scheme (update_engine): ${payload?.verified}`;
  if (kind === "payload") return [payloadLine];
  const line = (scheme: Scheme): string => {
    const name = { "v1": "JAR signing", "whole-file": "recovery" }[scheme as string] ??
      `APK Signature Scheme ${scheme}`;
    const used = kind === "rom" || (members ?? [{ signatures }])
      .every((one) => one.signatures.some((signature) => signature.scheme === scheme));
    return `Verified using ${scheme} scheme (${name}): ${used}`;
  };
  const isApp = kind === "apk" || kind === "set";
  return [
    ...isApp ? APK_SCHEMES.map(line) : [line(kind === "rom" ? "whole-file" : "v1")],
    ...payload ? [payloadLine] : [],
    ...kind === "apk" ? [`Verified for SourceStamp: ${sourceStamp !== undefined}`] : [],
    ...members ? [`Number of APKs: ${members.length}`] : [],
    `Number of signers: ${signers.length}`,
  ];
}
