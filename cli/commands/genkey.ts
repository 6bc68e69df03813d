import { fail } from "../../lib/base/error.ts";
import { algorithmName } from "../../lib/crypto/algorithms.ts";
import { CURVES } from "../../lib/crypto/public_key.ts";
import { keySpec } from "../../lib/keys/generate.ts";
import {
  DEFAULT_DAYS,
  type KeyPlan,
  makeKeyPair,
  signatureAlgorithmFor,
} from "../../lib/keys/new_key.ts";
import { unlockKeyPair } from "../../lib/keystore/signing_key.ts";
import { parseExtensionSpecs } from "../../lib/x509/extension_spec.ts";
import { validity } from "../../lib/x509/issue.ts";
import { formatName } from "../../lib/x509/name.ts";
import { parseName } from "../../lib/x509/parse_name.ts";
import { askName } from "../keytool/ask_name.ts";
import { parseStartDate } from "../keytool/dates.ts";
import { grouped } from "../keytool/numbers.ts";
import {
  ALIAS,
  CERTIFICATE_OPTIONS,
  DEFAULT_ALIAS,
  KEYPASS,
  keytoolCommand,
  LEGACY,
  NEEDLESS_NOPROMPT,
  STORE_OPTIONS,
  VALIDITY_OPTIONS,
  VERBOSE,
} from "../keytool/options.ts";
import { keyPasswordOf, newKeyPassword } from "../keytool/questions.ts";
import { onNotice, openForEdit } from "../keytool/session.ts";
import { tell } from "../output.ts";

function announcement(
  { spec, signatureAlgorithm, issuer, subject }: KeyPlan,
  days: number,
): string[] {
  const curve = spec.curve ? ` (${CURVES[spec.curve].secName})` : "";
  const signature = algorithmName(signatureAlgorithm);
  const certificate = issuer
    ? `a certificate (${signature}) issued by <${issuer.name}>`
    : `self-signed certificate (${signature})`;
  const size = spec.bits ? `${grouped(spec.bits)} bit ` : "";
  return [
    `Generating ${size}${spec.algorithm}${curve} key pair and ${certificate} ` +
    `with a validity of ${grouped(days)} days`,
    `\tfor: ${formatName(subject)}`,
  ];
}

export default keytoolCommand({
  usage: ["[-keystore FILE] [-alias ALIAS] [-dname NAME] [OPTIONS]"],
  about: [
    "Asks for whatever is missing. The defaults suit Android: RSA 4096, 10,000 days, PKCS12. " +
    "The keystore is made if there is none, and an existing alias is never replaced.",
  ],
  options: {
    ...ALIAS,
    keyalg: { help: "RSA (default), EC, DSA, Ed25519, ML-DSA-65 or ML-DSA-87", value: "ALGORITHM" },
    keysize: { help: "In bits (RSA: 4096, EC: 256, DSA: 2048)", value: "BITS", type: "integer" },
    groupname: { help: "secp256r1, secp384r1, secp521r1, ML-DSA-65 or ML-DSA-87", value: "NAME" },
    ...CERTIFICATE_OPTIONS,
    ...VALIDITY_OPTIONS,
    ...KEYPASS,
    signer: { help: "Have this entry issue the certificate", value: "ALIAS" },
    signerkeypass: { help: "That entry's password", value: "PASSWORD", password: true },
    ...STORE_OPTIONS,
    ...LEGACY,
    ...VERBOSE,
    ...NEEDLESS_NOPROMPT,
  },
  example: "genkey -keystore release.p12 -alias release -dname 'CN=Example, O=Example, C=US'",
  async run(options) {
    const { alias = DEFAULT_ALIAS, validity: days = DEFAULT_DAYS, signer, sigalg, dname } = options;
    if (signer === undefined && options.signerkeypass !== undefined) {
      fail("USAGE", "-signerkeypass needs -signer");
    }
    const spec = keySpec(options.keyalg, options.keysize, options.groupname);
    const period = validity(parseStartDate(options.startdate), days);
    const extensions = parseExtensionSpecs(options.ext);
    const givenName = dname === undefined ? undefined : parseName(dname);

    const { store, save } = await openForEdit(options, { create: true });
    store.assertFree(alias);
    const issuer = signer === undefined ? undefined : await unlockKeyPair(
      store,
      signer,
      keyPasswordOf(signer, options.signerkeypass, "-signerkeypass"),
    );
    const signatureAlgorithm = signatureAlgorithmFor(issuer?.key.publicKey ?? spec, sigalg);
    const subject = givenName ?? await askName();
    const plan = { spec, subject, validity: period, signatureAlgorithm, extensions, issuer };
    tell(announcement(plan, days));
    const pair = await makeKeyPair(plan, onNotice);
    const keyPassword = await newKeyPassword(store, alias, options.keypass);
    await save((current) => current.addKeyPair(alias, pair, keyPassword));
  },
});
