/** keytool has one set of flags for all its commands, and scripts pass those of one to another. */
import { type Option, optionNamed, type OptionTable } from "../options.ts";

const SWITCHES = "v rfc noprompt trustcacerts debug nowarn tls protected srcprotected";
const VALUES = "alias destalias dname keyalg keysize groupname sigalg signer startdate validity " +
  "ext id file infile outfile jarfile sslserver keystore storetype srckeystore srcstoretype " +
  "providername srcprovidername providerpath providerclass provider addprovider providerarg";
const PASSWORDS = "storepass keypass new srcstorepass srckeypass destkeypass signerkeypass";

/** Second names, which mean the same to keytool in every command. */
const SYNONYMS: Readonly<Record<string, string>> = {
  destkeystore: "keystore",
  deststorepass: "storepass",
  deststoretype: "storetype",
  destprovidername: "providername",
  destprotected: "protected",
  srcalias: "alias",
  dest: "destalias",
};

function rows(names: string, shape: Partial<Option>): [string, Option][] {
  return names.split(" ").map((name) => [name, { help: "", hidden: true, ...shape }]);
}

const EVERY_OPTION: OptionTable = Object.fromEntries([
  ...rows(SWITCHES, {}),
  ...rows(VALUES, { value: "VALUE" }),
  ...rows(PASSWORDS, { value: "PASSWORD", password: true }),
  // These would change what a command does, so they cannot pass as idle.
  ...rows("conf", { refused: true, help: "put the options on the command line" }),
  ...rows("cacerts", { refused: true, help: "name the file with -keystore" }),
]);

export interface ForeignOptions {
  /** keytool's flags that the command's own table lacks. */
  table: OptionTable;
  /** Puts synonyms under the command's own names, and tells which flags have no effect. */
  sort(given: object): { options: Record<string, unknown>; idle: string[] };
}

export function foreignOptions(own: OptionTable): ForeignOptions {
  const all = [...Object.keys(EVERY_OPTION), ...Object.keys(SYNONYMS)];
  const meaning = (name: string): string | undefined =>
    optionNamed(own, name) ?? (SYNONYMS[name] && optionNamed(own, SYNONYMS[name]));
  const missing = all.filter((name) => !optionNamed(own, name));
  return {
    table: Object.fromEntries(missing.map((name) => [name, EVERY_OPTION[SYNONYMS[name] ?? name]])),
    sort(given) {
      const known = Object.entries(given).filter(([name]) => meaning(name));
      return {
        options: Object.fromEntries(known.map(([name, value]) => [meaning(name), value])),
        idle: Object.keys(given).filter((name) => !meaning(name)),
      };
    },
  };
}
