/** jarsigner's way to sign: add one signer, and keep the earlier ones valid. */
import { concat, equalBytes, utf8 } from "../../base/bytes.ts";
import { fail } from "../../base/error.ts";
import type { JobOptions } from "../../base/job.ts";
import { algorithmByName, type SignatureAlgorithm } from "../../crypto/algorithms.ts";
import { hashByName, type HashName } from "../../crypto/digest.ts";
import { describeKey } from "../../crypto/public_key.ts";
import { archiveKind } from "../../kind/kind.ts";
import type { Input } from "../../io/files.ts";
import type { Output } from "../../io/output.ts";
import { type Manifest, ManifestWriter, parseManifest } from "../../jar/manifest.ts";
import {
  entryAttributes,
  mainAttributes,
  signSignatureFile,
  writeManifest,
  writeSignatureFile,
  type WrittenManifest,
} from "../../jar/signature.ts";
import {
  digestAttribute,
  isSignatureFile,
  MANIFEST_NAME,
  needsDigest,
  signatureName,
} from "../../jar/signature_files.ts";
import { CheckedSigner, type Signer } from "../../keys/signer.ts";
import type { ZipEntry } from "../../zip/archive.ts";
import { readEntry } from "../../zip/content.ts";
import { entryError } from "../../zip/local_record.ts";
import { refuseFoldersWithContent, withSignatureFirst } from "./write.ts";
import type { WriteResult } from "../options.ts";
import { examineEntries, finishArchive, isJarSignaturePart } from "../package.ts";
import { rewrite, type Rewriting } from "../rewrite.ts";
import { requestTimestamp, type TimestampOptions } from "./timestamp.ts";
import { signWarning } from "../warnings.ts";

const CREATED_BY = "keywright";

/** How to add a JAR signer. Only `signer` is required. */
export interface JarSignerOptions extends JobOptions {
  /** Who signs. */
  signer: Signer;
  /** The name of the `.SF` file; by default from the signer's. One of that name is replaced. */
  signatureName?: string;
  /** The digest of entries and manifest; SHA-256 by default. */
  digestAlgorithm?: string;
  /** Java's name for it, such as `SHA256withRSA`. */
  signatureAlgorithm?: string;
  /** Leave the digest of the whole manifest out of the `.SF` file. */
  sectionsOnly?: boolean;
  /** Have an RFC 3161 authority vouch for the time of signing. */
  timestamp?: TimestampOptions;
}

/** Adds a JAR signature, as jarsigner does. Earlier signers stay, and stay valid. */
export async function addJarSigner(
  input: Input,
  output: Output,
  options: JarSignerOptions,
): Promise<WriteResult> {
  const signer = new CheckedSigner(options.signer);
  const { digestAlgorithm = "SHA-256", sectionsOnly, timestamp, signal } = options;
  const hash = hashByName(digestAlgorithm) ?? fail("USAGE", `unknown digest ${digestAlgorithm}`);
  const algorithm = chooseAlgorithm(signer, options.signatureAlgorithm);
  const name = signatureName(options.signatureName ?? (options.signer.name || "CERT"));
  if (options.signatureName !== undefined && !/^[\w-]+$/.test(options.signatureName)) {
    fail("USAGE", "a signature's name may hold only A-Z, 0-9, _ and -");
  }
  const isOwn = (entry: ZipEntry): boolean =>
    isSignatureFile(entry.name) &&
    entry.name.toUpperCase().replace(/\.\w+$/, "") === `META-INF/${name}`;

  return await rewrite(input, output, options, async (rewriting) => {
    const { archive, layoutSignature, comment } = rewriting.input;
    if (layoutSignature) {
      const hint = "`keywright sign` replaces it, and takes several signers.";
      fail("REFUSED", `adding a JAR signer would break its ${layoutSignature}`, hint);
    }
    refuseFoldersWithContent(rewriting.input);
    const earlier = archive.entries.filter((entry) => isSignatureFile(entry.name) && !isOwn(entry));
    const manifest = await (earlier.length > 0 ? extendManifest : freshManifest)(rewriting, hash);
    const header = { hash, createdBy: CREATED_BY, signMainSection: true, sectionsOnly };
    const kind = archiveKind(archive);
    const files = [
      { name: MANIFEST_NAME, content: manifest.bytes },
      ...earlier.map((entry) => ({
        name: entry.name,
        content: readEntry(archive, entry, "jarManifestSize"),
      })),
      ...await signSignatureFile(signer, name, await writeSignatureFile(manifest, header), {
        ...algorithm,
        forAndroid: kind === "apk" && !algorithm.pssSaltLength,
        stamp: timestamp && ((signature) => requestTimestamp(signature, timestamp, signal)),
      }),
    ];
    const alignment = kind === "apk" ? { entries: 4, libraries: 16384 } : undefined;
    const zip = await withSignatureFirst(rewriting.input, files, {
      keep: isContent,
      alignment,
      mendOddities: true,
    });
    await finishArchive(zip, rewriting, comment);
    if (kind === "aab" && earlier.length > 0) {
      const message = "the bundle now has several signers, which Google Play refuses";
      rewriting.warnings.push(signWarning("BUNDLE_HAS_SEVERAL_SIGNERS", message));
    } else if (kind === "apk") {
      const message =
        "the APK has only a JAR signature, which is too little from target API level 30 on";
      rewriting.warnings.push(signWarning("SCHEMES_TOO_OLD", message));
    }
  });
}

function chooseAlgorithm(
  { keyAlgorithm: key, certificate }: CheckedSigner,
  name?: string,
): SignatureAlgorithm {
  const { bits } = certificate.publicKey;
  const large = key === "Ed25519" || (key === "EC" && bits > 384);
  const hash = large ? "SHA-512" : key === "EC" && bits > 256 ? "SHA-384" : "SHA-256";
  if (name === undefined) return { key, hash };
  const algorithm = algorithmByName(name) ?? fail("USAGE", `unknown signature algorithm ${name}`);
  return algorithm.key === key ? algorithm : fail(
    "KEY_UNSUITABLE",
    `${name} does not go with a key of type ${describeKey(certificate.publicKey)}`,
  );
}

const isContent = (entry: ZipEntry): boolean => !isJarSignaturePart(entry);

async function freshManifest({ input, job }: Rewriting, hash: HashName): Promise<WrittenManifest> {
  using digests = examineEntries(input, isContent, hash, job);
  const old = input.manifest();
  return writeManifest(
    mainAttributes(old, CREATED_BY),
    entryAttributes(old),
    hash,
    await digests.finish(),
  );
}

/** Earlier signatures cover the exact bytes of each section, so sections are only ever added. */
async function extendManifest(rewriting: Rewriting, hash: HashName): Promise<WrittenManifest> {
  const { input, job, warnings } = rewriting;
  const oldBytes = input.manifestBytes() ??
    fail("MALFORMED", "it has signature files but no manifest");
  const old = parseManifest(oldBytes);
  const listed = listedDigests(old);
  const sectionNames = new Set(old.sections.map(({ name }) => name));
  const digestsBy = async (hash: HashName): Promise<Map<string, string>> => {
    using digests = examineEntries(input, isContent, hash, job);
    return await digests.finish();
  };
  const refuse = (name: string, reason: string): never => {
    const hint = "`keywright sign` replaces the earlier signatures.";
    throw entryError(input.source.name, name, reason, "REFUSED", hint);
  };
  const digests = await digestsBy(hash);
  const covered = new Set<string>();
  for (const [oldHash, expected] of listed) {
    for (const [name, actual] of oldHash === hash ? digests : await digestsBy(oldHash)) {
      if (!expected.has(name)) continue;
      if (expected.get(name) !== actual) {
        refuse(name, "it has changed since it was signed");
      }
      covered.add(name);
    }
  }
  if (listed.size > 0 && !listed.has(hash)) {
    const kept = `entries keep their ${[...listed.keys()].join(" and ")} digests`;
    warnings.push(
      signWarning("MANIFEST_DIGESTS_KEPT", `${kept}, which the earlier signatures cover`),
    );
  }

  const writer = new ManifestWriter();
  writer.append(oldBytes);
  for (const [name, digest] of digests) {
    if (covered.has(name) || !needsDigest(name)) continue;
    if (sectionNames.has(name)) {
      refuse(name, "its manifest section has no digest, and is signed as it is");
    }
    if (writer.length === oldBytes.length && !endsInBlankLine(oldBytes)) {
      refuse(
        name,
        "the signed manifest does not end in a blank line, so nothing can be added to it",
      );
    }
    writer.section([["Name", name], [digestAttribute(hash), digest]]);
  }
  const { main, sections } = parseManifest(writer.bytes());
  const named = Map.groupBy(sections.filter(({ name }) => name !== undefined), ({ name }) => name!);
  const names = [...named.keys()];
  const section = (index: number): Uint8Array =>
    concat(named.get(names[index])!.map(({ bytes }) => bytes));
  return { bytes: writer.bytes(), main: main.bytes, names, section };
}

/** For each digest algorithm, the base64 digest of each entry that has one. */
function listedDigests({ sections }: Manifest): Map<HashName, Map<string, string>> {
  const listed = new Map<HashName, Map<string, string>>();
  for (const { name, attributes } of sections) {
    for (const [key, value] of name === undefined ? [] : attributes) {
      const hash = hashByName(/^(.*)-Digest$/i.exec(key)?.[1] ?? "");
      if (hash) listed.set(hash, (listed.get(hash) ?? new Map()).set(name, value));
    }
  }
  return listed;
}

function endsInBlankLine(bytes: Uint8Array): boolean {
  return ["\r\n\r\n", "\n\n", "\r\r"].some((end) =>
    equalBytes(bytes.subarray(-end.length), utf8(end))
  );
}
