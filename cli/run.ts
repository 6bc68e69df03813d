/** From a command line to an exit code. */
import project from "../deno.json" with { type: "json" };
import { fail, KeywrightError } from "../lib/base/error.ts";
import { ABSENT_COMMANDS, COMMANDS, findCommand, GROUPS } from "./catalog.ts";
import type { CatalogEntry, Command } from "./command.ts";
import { handleInterrupts } from "./interrupt.ts";
import { parseArguments } from "./options.ts";
import { print, printError } from "./output.ts";
import { readPassword } from "./passwords.ts";
import { suggestion } from "./suggest.ts";

const HELP = { help: { help: "Show this help", aliases: ["h", "?"] } } as const;

export async function run(words: readonly string[]): Promise<number> {
  let entry: CatalogEntry | undefined;
  try {
    if (/^(--?)?version$/.test(words[0])) {
      print(`keywright ${project.version}`);
      return 0;
    }
    if (words.length === 0 || /^(help|--?(help|h|\?))$/.test(words[0])) {
      return await printHelp(words.length > 1 ? locateCommand(words.slice(1)).entry : undefined);
    }
    const located = locateCommand(words);
    entry = located.entry;
    // WebCrypto takes some milliseconds to wake, which can pass while the command is loaded.
    void crypto.subtle.digest("SHA-256", new Uint8Array());
    const command = await entry.load();
    const rest = command.javaStyle ? withoutJvmOptions(located.rest, command) : located.rest;
    const { actions = {} } = command;
    const action = Object.hasOwn(actions, rest[0]) ? actions[rest.shift()!] : command;
    const args = parseArguments({ ...HELP, ...action.options }, rest, readPassword);
    if (args.options.help) return await printHelp(entry);
    handleInterrupts();
    return await action.run(args) ?? 0;
  } catch (error) {
    return report(error, entry);
  }
}

/** The command comes first or, with a dash as in keytool, anywhere. */
function locateCommand(words: readonly string[]): { entry: CatalogEntry; rest: string[] } {
  const dashed = words[0].startsWith("-");
  let at = words.findIndex((word, at) =>
    (dashed ? word.startsWith("-") : at === 0) && findCommand(word)
  );
  if (at < 0 && dashed) at = words.findIndex((word) => findCommand(word));
  if (at >= 0) return { entry: findCommand(words[at])!, rest: words.toSpliced(at, 1) };

  const names = words.map((word) => word.replace(/^--?|=.*/gs, ""));
  const absent = names.find((name) => Object.hasOwn(ABSENT_COMMANDS, name));
  if (absent) fail("USAGE", `there is no ${absent} command: ${ABSENT_COMMANDS[absent]}`);
  const close = suggestion(names[0], COMMANDS.flatMap(({ name, aliases }) => [name, ...aliases]));
  const hint = close ? `Did you mean ${close}?` : "Run keywright alone to see the commands.";
  return fail("USAGE", `unknown command ${names[0]}`, hint);
}

/** Scripts pass `-J` to get what always holds here: English, UTF-8 and enough memory. */
function withoutJvmOptions(words: string[], command: Command): string[] {
  const alwaysTrue =
    /^-J-(Duser\.language=en|Duser\.(country|region)=US|D\w+\.encoding=UTF-?8|Xm[sx]\w+)$/i;
  const takesValue = (word = ""): boolean =>
    word.startsWith("-") && command.options[word.replace(/^--?|:.*/g, "")]?.value !== undefined;
  return words.flatMap((word, at) => {
    if (!word.startsWith("-J-") || takesValue(words[at - 1])) return [word];
    if (alwaysTrue.test(word)) return [];
    if (/^-J-Dkeystore\.pkcs12\.legacy(=.*)?$/.test(word) && command.options.legacy) {
      return ["-legacy"];
    }
    return fail("USAGE", `${word.replace(/=.*/s, "")} cannot apply here: there is no Java runtime`);
  });
}

async function printHelp(entry?: CatalogEntry): Promise<number> {
  const { commandHelp, overview } = await import("./help.ts");
  print(entry ? commandHelp(entry, await entry.load()) : overview(GROUPS));
  return 0;
}

function report(error: unknown, entry?: CatalogEntry): number {
  if (!(error instanceof KeywrightError)) {
    const message = error instanceof Error ? error.message : String(error);
    printError({ message, hint: hintForForeignError(message) });
    return 1;
  }
  const isUsage = error.code === "USAGE";
  const seeHelp = isUsage && entry ? `See keywright ${entry.name} --help.` : undefined;
  printError({ message: error.message, hint: error.hint ?? seeHelp });
  return isUsage ? 2 : 1;
}

/** Code is loaded when it is needed, so Deno's refusals to load it arrive here. */
function hintForForeignError(message: string): string {
  if (/^Requires \w+ access/.test(message)) {
    return "Deno must be allowed to read keywright's own folder too; see docs/security.md.";
  }
  return /npm package/.test(message)
    ? "Deno fetches libraries on first use. Run `deno install` in keywright's folder while online."
    : "This is a bug in keywright; please report it.";
}
