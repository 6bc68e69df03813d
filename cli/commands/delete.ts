import {
  CACERTS,
  keytoolCommand,
  NEEDLESS_KEYPASS,
  NEEDLESS_NOPROMPT,
  STORE_OPTIONS,
  VERBOSE,
} from "../keytool/options.ts";
import { askAlias } from "../keytool/questions.ts";
import { openForEdit } from "../keytool/session.ts";

export default keytoolCommand({
  usage: ["[-keystore FILE] -alias ALIAS [OPTIONS]"],
  options: {
    alias: { help: "The entry to delete", value: "ALIAS" },
    ...STORE_OPTIONS,
    ...CACERTS,
    ...VERBOSE,
    ...NEEDLESS_KEYPASS,
    ...NEEDLESS_NOPROMPT,
  },
  example: "delete -keystore release.p12 -alias old",
  async run(options) {
    const { save } = await openForEdit(options);
    const alias = options.alias ?? await askAlias("Enter alias name:  ", "-alias");
    await save((store) => store.delete(alias));
  },
});
