import { utf8 } from "../../lib/base/bytes.ts";
import { authorityOf, signatureAlgorithmFor } from "../../lib/keys/new_key.ts";
import { toPem } from "../../lib/keys/pem.ts";
import { unlockKeyPair } from "../../lib/keystore/signing_key.ts";
import { parseExtensionSpecs } from "../../lib/x509/extension_spec.ts";
import { parseName } from "../../lib/x509/parse_name.ts";
import { encodeRequest } from "../../lib/x509/request.ts";
import {
  ALIAS,
  CERTIFICATE_OPTIONS,
  DEFAULT_ALIAS,
  KEYPASS,
  keytoolCommand,
  NEEDLESS_NOPROMPT,
  STORE_OPTIONS,
  VERBOSE,
} from "../keytool/options.ts";
import { keyPasswordOf } from "../keytool/questions.ts";
import { openForReading } from "../keytool/session.ts";
import { writeOutput } from "../keytool/streams.ts";
import { tell } from "../output.ts";

export default keytoolCommand({
  usage: ["[-keystore FILE] [-alias ALIAS] [-file FILE] [OPTIONS]"],
  about: ["The request names the owner of the entry's certificate, unless -dname names another."],
  options: {
    ...ALIAS,
    file: { help: "Where to write it (default: standard output)", value: "FILE" },
    rfc: { help: "Not needed: a request is always PEM" },
    ...CERTIFICATE_OPTIONS,
    ...KEYPASS,
    ...STORE_OPTIONS,
    ...VERBOSE,
    ...NEEDLESS_NOPROMPT,
  },
  example: "certreq -keystore release.p12 -alias release -file release.csr",
  async run(options) {
    const { alias = DEFAULT_ALIAS, dname, file } = options;
    const extensions = parseExtensionSpecs(options.ext);
    const subject = dname === undefined ? undefined : parseName(dname);
    const store = await openForReading(options);
    const { key, chain } = await unlockKeyPair(store, alias, keyPasswordOf(alias, options.keypass));
    const authority = authorityOf(key, signatureAlgorithmFor(key.publicKey, options.sigalg));
    const request = await encodeRequest(subject ?? chain[0].subjectDer, extensions, authority);
    writeOutput(file, utf8(toPem("NEW CERTIFICATE REQUEST", request)));
    if (options.v && file !== undefined) {
      tell([`Certification request stored in file <${file}>`, "Submit this to your CA"]);
    }
  },
});
