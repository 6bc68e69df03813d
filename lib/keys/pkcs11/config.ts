/** The configuration file of Java's SunPKCS11 provider. */
import { fail, inFile, malformed } from "../../base/error.ts";
import { decodeText, splitLines } from "../../base/text.ts";
import { readSmallFile } from "../../io/files.ts";

/** Which PKCS#11 library to load, and which of its slots holds the token. */
export interface TokenConfig {
  /** The path of the library. */
  library: string;
  /** The slot's ID. */
  slot?: number;
  /** The slot's position among all slots; the first by default. */
  slotListIndex?: number;
}

// These name the provider or tune Java's use of it, and have no bearing on a signature.
const FOR_JAVA_ONLY =
  /^(name|description|attributes.*|(en|dis)abledMechanisms|showInfo|handleStartupErrors|insertionCheckInterval|cleaner\..*|destroyTokenAfterLogout|keyStoreCompatibilityMode|explicitCancel|allowSingleThreadedModules|allowLegacy|useEcX963Encoding)$/;

/** `argument` is the file's path, or `--` and its text. */
export function readTokenConfig(argument: string): TokenConfig {
  const inline = argument.startsWith("--");
  const text = inline
    ? argument.slice(2).replaceAll("\\n", "\n")
    : decodeText(readSmallFile(argument));
  return inFile(inline ? "the PKCS#11 configuration" : argument, () => {
    const config: Partial<TokenConfig> = {};
    const lines = splitLines(text.replace(/^\s*#.*$/gm, "").replace(/=\s*\{[^}]*\}/g, "= {}"));
    for (const line of lines.map((line) => line.trim()).filter(Boolean)) {
      const [, key, quoted, bare] = /^([^=]+?)\s*=\s*(?:"(.*)"|([^#]*?))\s*(?:#.*)?$/.exec(line) ??
        malformed("a line is not of the form `key = value`");
      const value = quoted?.replaceAll("\\\\", "\\") ?? bare;
      if (key === "library") config.library = value;
      else if (key === "slot" || key === "slotListIndex") {
        config[key] = /^(\d+|0x[\da-f]+)$/i.test(value)
          ? Number(value)
          : malformed(`${key} is not a number`);
      } else if (!FOR_JAVA_ONLY.test(key)) {
        fail("UNSUPPORTED", `the setting ${key} cannot apply here`);
      }
    }
    if (config.slot !== undefined && config.slotListIndex !== undefined) {
      malformed("it has both slot and slotListIndex");
    }
    return { ...config, library: config.library ?? malformed("it names no library") };
  });
}
