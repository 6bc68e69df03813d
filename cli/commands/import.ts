import { equalBytes } from "../../lib/base/bytes.ts";
import { inFile } from "../../lib/base/error.ts";
import { requireChain } from "../../lib/keystore/signing_key.ts";
import type { Store } from "../../lib/keystore/loaded_store.ts";
import { buildChain, chainFromReply, entryWith, trustedIn } from "../../lib/keystore/trust.ts";
import type { Certificate } from "../../lib/x509/certificate.ts";
import { certificateLines } from "../keytool/certificate_text.ts";
import {
  ALIAS,
  CACERTS,
  DEFAULT_ALIAS,
  KEYPASS,
  keytoolCommand,
  LEGACY,
  STORE_OPTIONS,
  TRUST_CACERTS,
  VERBOSE,
} from "../keytool/options.ts";
import { confirm } from "../keytool/questions.ts";
import { checkKeyPassword, type Edit, openAuthorities, openForEdit } from "../keytool/session.ts";
import { certificatesFrom, inputName } from "../keytool/streams.ts";
import { print, tell } from "../output.ts";

interface Import extends Edit {
  alias: string;
  /** The name of the file that `certificates` came from. */
  source: string;
  certificates: Certificate[];
  authorities?: Store;
  noprompt?: boolean;
}

async function isWanted({ store, authorities, certificates: [own] }: Import): Promise<boolean> {
  const [here, systemWide] = [store, authorities].map((where) => entryWith(where, own));
  if (here && !here.loose) {
    tell(`Certificate already exists in keystore under alias <${here.alias}>`);
    return await confirm("Do you still want to add it?");
  }
  if (systemWide) {
    tell(`Certificate already exists in system-wide CA keystore under alias <${systemWide.alias}>`);
    return await confirm("Do you still want to add it to your own keystore?");
  }
  const { chain, complete } = await buildChain(own, trustedIn([store, authorities]));
  if (complete && chain.length > 1) return true;
  print(await certificateLines(own));
  return await confirm("Trust this certificate?");
}

async function addTrusted(job: Import): Promise<boolean> {
  const { store, alias, certificates, source } = job;
  store.assertFree(alias);
  if (certificates.length > 1) {
    const message =
      `only the first of the ${certificates.length} certificates in ${source} is added`;
    store.notify("FIRST_CERTIFICATE_ONLY", message);
  }
  if (!job.noprompt && !await isWanted(job)) return false;
  await job.save((current) => current.addCertificate(alias, certificates[0].der));
  return true;
}

async function installReply(job: Import): Promise<boolean> {
  const { store, alias, certificates } = job;
  const [old] = requireChain(store, store.find(alias));
  const { chain, trusted } = await inFile(
    job.source,
    () => chainFromReply(certificates, old.publicKey, trustedIn([store, job.authorities])),
  );
  const isSameCertificate = equalBytes(chain[0].der, old.der);
  if (isSameCertificate && certificates.length === 1) {
    store.fail("REFUSED", `the reply and the certificate of <${alias}> are identical`);
  }
  if (!trusted && !job.noprompt) {
    tell(["", "Top-level certificate in reply:", ""]);
    print(await certificateLines(chain.at(-1)!));
    if (!await confirm("... is not trusted. Install reply anyway?")) return false;
  }
  await job.save((current) => {
    if (!equalBytes(requireChain(current, current.find(alias))[0].der, old.der)) {
      current.fail("IO", `another program changed <${alias}> meanwhile`, "Run the command again.");
    }
    current.replaceChain(alias, chain.map(({ der }) => der));
  });
  if (!isSameCertificate) {
    store.notify(
      "CERTIFICATE_REPLACED",
      `<${alias}> has a new certificate, which Android takes for another signer`,
      "Only the old one can update apps signed before; `printcert -rfc -jarfile` finds it in them.",
    );
  }
  return true;
}

export default keytoolCommand({
  usage: ["[-keystore FILE] [-alias ALIAS] [-file FILE] [-noprompt] [OPTIONS]"],
  about: [
    "With a new alias, adds a trusted certificate. With the alias of a key, installs an " +
    "authority's reply to a request, and builds its chain from the reply and the keystore.",
  ],
  options: {
    ...ALIAS,
    file: { help: "The certificates: PEM, DER or PKCS#7 (default: standard input)", value: "FILE" },
    noprompt: { help: "Trust them without asking" },
    ...TRUST_CACERTS,
    ...KEYPASS,
    ...STORE_OPTIONS,
    ...CACERTS,
    ...LEGACY,
    ...VERBOSE,
  },
  example: "import -keystore trusted.p12 -alias platform -file platform.x509.pem",
  async run(options) {
    const { alias = DEFAULT_ALIAS, file, noprompt } = options;
    // A bad file is refused before any question; on stdin, the password comes first.
    const fromFile = file === undefined ? undefined : await certificatesFrom(file);
    const edit = await openForEdit(options, { create: true });
    const certificates = fromFile ?? await certificatesFrom();
    const authorities = await openAuthorities(options.trustcacerts);
    const job = { ...edit, alias, source: inputName(file), certificates, authorities, noprompt };
    const isReply = edit.store.has(alias) && edit.store.find(alias).kind === "privateKey";
    if (isReply) await checkKeyPassword(edit.store, alias, options.keypass);
    const done = await (isReply ? installReply(job) : addTrusted(job));
    const was = done ? "was" : "was not";
    tell(
      isReply
        ? `Certificate reply ${was} installed in keystore`
        : `Certificate ${was} added to keystore`,
    );
    return done ? 0 : 1;
  },
});
