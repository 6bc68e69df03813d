import {
  authorityOf,
  DEFAULT_DAYS,
  signatureAlgorithmFor,
  warnOfEarlyEnd,
} from "../../lib/keys/new_key.ts";
import { unlockKeyPair } from "../../lib/keystore/signing_key.ts";
import { namesAsIssuer } from "../../lib/x509/chain.ts";
import { parseExtensionSpecs } from "../../lib/x509/extension_spec.ts";
import { issueCertificate, validity } from "../../lib/x509/issue.ts";
import { formatName } from "../../lib/x509/name.ts";
import { parseName } from "../../lib/x509/parse_name.ts";
import { parseStartDate } from "../keytool/dates.ts";
import {
  CERTIFICATE_OPTIONS,
  DEFAULT_ALIAS,
  KEYPASS,
  keytoolCommand,
  NEEDLESS_NOPROMPT,
  STORE_OPTIONS,
  VALIDITY_OPTIONS,
  VERBOSE,
} from "../keytool/options.ts";
import { keyPasswordOf } from "../keytool/questions.ts";
import { onNotice, openForReading } from "../keytool/session.ts";
import { requestFrom, writeCertificates } from "../keytool/streams.ts";
import { tell } from "../output.ts";

export default keytoolCommand({
  usage: ["[-keystore FILE] [-alias ALIAS] [-infile FILE] [-outfile FILE] [-rfc] [OPTIONS]"],
  about: [
    "The request's extensions are taken over only with -ext honored=all, or honored=NAME,NAME. " +
    "The issuer's chain, without its root, follows the new certificate.",
  ],
  options: {
    alias: { help: "The entry that issues it (default: mykey)", value: "ALIAS" },
    infile: { help: "The request (default: standard input)", value: "FILE" },
    outfile: { help: "Where to write it (default: standard output)", value: "FILE" },
    rfc: { help: "Write PEM, not DER" },
    ...CERTIFICATE_OPTIONS,
    ...VALIDITY_OPTIONS,
    ...KEYPASS,
    ...STORE_OPTIONS,
    ...VERBOSE,
    ...NEEDLESS_NOPROMPT,
  },
  example:
    "gencert -rfc -keystore authority.p12 -alias ca -infile release.csr -outfile release.pem",
  async run(options) {
    const { alias = DEFAULT_ALIAS, dname } = options;
    const period = validity(parseStartDate(options.startdate), options.validity ?? DEFAULT_DAYS);
    const givenName = dname === undefined ? undefined : parseName(dname);
    const store = await openForReading(options);
    const { key, chain } = await unlockKeyPair(store, alias, keyPasswordOf(alias, options.keypass));
    const { publicKey, subjectDer, extensions: requested } = await requestFrom(options.infile);
    const subject = givenName ?? subjectDer;
    const certificate = await issueCertificate(
      {
        subject,
        publicKey,
        validity: period,
        extensions: parseExtensionSpecs(options.ext, requested),
      },
      authorityOf(key, signatureAlgorithmFor(key.publicKey, options.sigalg)),
      chain[0],
    );
    const links = chain.filter((link) => !namesAsIssuer(link, link)).map(({ der }) => der);
    writeCertificates(options.outfile, [certificate, ...links], options.rfc);
    warnOfEarlyEnd(period, onNotice);
    if (options.v) tell(`Certificate issued by <${alias}> for: ${formatName(subject)}`);
  },
});
