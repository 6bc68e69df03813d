/** One table for each command drives parsing, `--help`, completions and the reference page. */
import { fail } from "../lib/base/error.ts";
import { suggestion } from "./suggest.ts";

export interface Option {
  help: string;
  /** Placeholder of the option's value, such as FILE. Without one the option is a switch. */
  value?: string;
  /** Other names for it. */
  aliases?: readonly string[];
  /** What the value is; text unless stated. A `boolean` may be followed by `true` or `false`. */
  type?: "integer" | "boolean";
  /** May be given many times, and the values are collected. Otherwise the last one counts. */
  many?: true;
  /** A password in keytool's manner: `-name VALUE`, `-name:env VARIABLE` or `-name:file FILE`. */
  password?: true;
  /** A switch that may carry one of these after a colon, as in `-verbose:all`; the first by default. */
  modes?: readonly string[];
  /** An option of the original tool that cannot apply here; `help` is the reason. */
  refused?: true;
  /** Taken for the sake of the original's scripts, but neither shown nor suggested. */
  hidden?: true;
}

export type OptionTable = Readonly<Record<string, Option>>;

type ValueOf<O extends Option> = O extends { type: "integer" } ? number
  : O extends { type: "boolean" } ? boolean
  : O extends { modes: readonly (infer Mode)[] } ? Mode
  : O extends { many: true } ? string[]
  : O extends { value: string } ? string
  : boolean;

export type Values<T extends OptionTable> = { -readonly [Name in keyof T]?: ValueOf<T[Name]> };

export interface Arguments<T extends OptionTable> {
  options: Values<T>;
  operands: string[];
  /** The option that came last before the first operand. */
  beforeOperands?: string;
  /** The options cut at each use of a switch, as `--next-signer` needs; the first is before it. */
  sections(...separators: (keyof T)[]): { after?: keyof T; options: Values<T> }[];
}

type Value = string | number | boolean;
type Given = [name: string, value: Value];

/** Reads the value of `-name:env` or `-name:file`. */
export type PasswordReader = (modifier: "env" | "file", where: string) => string;

/** `onUnknown` may throw a better error for a flag that is not in the table. */
export function parseArguments<T extends OptionTable>(
  table: T,
  words: readonly string[],
  readPassword: PasswordReader,
  onUnknown?: (flag: string) => void,
): Arguments<T> {
  let beforeOperands: string | undefined;
  const given: Given[] = [];
  const operands: string[] = [];
  const rest = [...words];
  for (let word; (word = rest.shift()) !== undefined;) {
    if (operands.length === 0) beforeOperands = given.at(-1)?.[0];
    if (word === "--") operands.push(...rest.splice(0));
    else if (!/^-./.test(word)) {
      refuseForeignDash(word, (typed) => optionNamed(table, typed));
      operands.push(word);
    } else if (isCluster(table, word)) {
      rest.unshift(...[...word.slice(1)].map((letter) => `-${letter}`));
    } else given.push(readOption(table, word, rest, readPassword, onUnknown));
  }
  return {
    options: collect(table, given),
    operands,
    beforeOperands,
    sections(...separators) {
      const cuts: { after?: keyof T; given: Given[] }[] = [{ given: [] }];
      for (const option of given) {
        if (separators.includes(option[0])) cuts.push({ after: option[0], given: [] });
        else cuts.at(-1)!.given.push(option);
      }
      return cuts.map((cut) => ({ after: cut.after, options: collect(table, cut.given) }));
    },
  };
}

/** keytool's flags match in any case, so `-JARFILE` and `-JSON` are none. */
export function isJvmOption(word: string): boolean {
  return /^-J(?![A-Z]+$)./.test(word);
}

/** Web pages and word processors turn a hyphen into a dash that looks much the same. */
export function refuseForeignDash(word: string, isKnown: (name: string) => unknown): void {
  const name = /^[\u2010-\u2015\u2212\uff0d]+-?([a-z][\w-]*)(?:$|[:=\s])/i.exec(word)?.[1];
  if (name === undefined || !isKnown(name)) return;
  const hint = "Type the hyphens again: text pasted from a web page often has such dashes.";
  fail("USAGE", `${word[0]}${name} begins with a typographic dash, not a hyphen`, hint);
}

/** `-fp` for `-f -p`. Only the last may take a value. */
function isCluster(table: OptionTable, word: string): boolean {
  const letters = /^-([a-z]{2,})$/i.exec(word)?.[1] ?? "";
  return letters !== "" && !Object.hasOwn(table, letters) &&
    [...letters].every((letter, at) =>
      table[letter] && (!table[letter].value || at === letters.length - 1)
    );
}

function readOption(
  table: OptionTable,
  word: string,
  rest: string[],
  readPassword: PasswordReader,
  onUnknown?: (flag: string) => void,
): Given {
  const [, flag, modifier, inline] = /^(--?[^=:]*)(?::([^=]*))?(?:=(.*))?$/s.exec(word)!;
  const name = optionNamed(table, flag.replace(/^--?/, "")) ??
    refuseUnknown(table, flag, onUnknown);
  const option = table[name];
  if (option.refused) fail("USAGE", `${flag} cannot apply here: ${option.help}`);
  if (option.modes) {
    const mode = modifier ?? inline ?? option.modes[0];
    return option.modes.includes(mode)
      ? [name, mode]
      : fail("USAGE", `${flag} takes :${option.modes.join(", :")}`);
  }
  if (modifier !== undefined && !(option.password && /^(env|file)$/.test(modifier))) {
    fail("USAGE", `${flag} takes ${option.password ? "only :env or :file" : "no :modifier"}`);
  }
  if (option.type === "boolean") {
    const text = inline ?? (/^(true|false)$/.test(rest[0]) ? rest.shift() : "true");
    if (text !== "true" && text !== "false") fail("USAGE", `${flag} takes true or false`);
    return [name, text === "true"];
  }
  if (option.value === undefined) {
    return inline === undefined ? [name, true] : fail("USAGE", `${flag} takes no value`);
  }
  const text = inline ?? rest.shift() ?? fail("USAGE", `${flag} needs a value: ${option.value}`);
  if (modifier) return [name, readPassword(modifier as "env" | "file", text)];
  return [name, option.type === "integer" ? wholeNumber(text, flag) : text];
}

export function wholeNumber(text: string, what: string): number {
  return /^\d{1,15}$/.test(text)
    ? Number(text)
    : fail("USAGE", `${what} takes a whole number, not "${text}"`);
}

function spellingsIn(table: OptionTable): { name: string; spelling: string }[] {
  return Object.entries(table).flatMap(([name, { aliases = [] }]) =>
    [name, ...aliases].map((spelling) => ({ name, spelling }))
  );
}

/** The table's name for an option, from any of its spellings. */
export function optionNamed(table: OptionTable, typed: string): string | undefined {
  if (Object.hasOwn(table, typed)) return typed;
  const spellings = spellingsIn(table);
  // keytool and jarsigner ignore case; zipalign's -p and -P differ.
  const found = spellings.find(({ spelling }) => spelling === typed) ??
    spellings.find(({ spelling }) =>
      typed.length > 1 && spelling.toLowerCase() === typed.toLowerCase()
    );
  return found?.name;
}

function refuseUnknown(
  table: OptionTable,
  flag: string,
  onUnknown?: (flag: string) => void,
): never {
  onUnknown?.(flag);
  // What follows a space may be a password.
  const [, dashes, typed, space] = /^(--?)(\S*)(\s)?/.exec(flag)!;
  if (space) {
    const hint = "Check the quotes, and type the space again if the line was pasted.";
    fail("USAGE", `${dashes}${typed} and what follows it came as one word`, hint);
  }
  const shown = spellingsIn(table).filter(({ name }) => !table[name].hidden);
  const close = suggestion(typed, shown.map(({ spelling }) => spelling));
  return fail("USAGE", `unknown option ${flag}`, close && `Did you mean ${dashes}${close}?`);
}

function collect<T extends OptionTable>(table: T, given: Given[]): Values<T> {
  const values: Record<string, Value | Value[]> = {};
  for (const [name, value] of given) {
    values[name] = table[name].many ? [...values[name] as Value[] ?? [], value] : value;
  }
  return values as Values<T>;
}
