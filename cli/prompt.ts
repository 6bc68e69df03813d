/** Questions: asked on a terminal, or answered line by line from piped stdin. */
import { concat, EMPTY } from "../lib/base/bytes.ts";
import { fail } from "../lib/base/error.ts";
import { withinLimit } from "../lib/base/limits.ts";
import { interrupt } from "./interrupt.ts";
import { escapeControls, writeToUser } from "./output.ts";
import { decodeTyped } from "./passwords.ts";

const [CTRL_C, CTRL_D, BACKSPACE, LF, CR, CTRL_U, DELETE] = [3, 4, 8, 10, 13, 21, 127];

let unread = EMPTY;

async function fill(): Promise<boolean> {
  const piece = new Uint8Array(Math.max(65536, unread.length));
  const count = await Deno.stdin.read(piece).catch(() => null);
  if (count === null) return false;
  unread = concat([unread, piece.subarray(0, count)]);
  withinLimit("keyFileSize", unread.length);
  return true;
}

function take(count: number): Uint8Array {
  const taken = unread.subarray(0, count);
  unread = unread.subarray(count);
  return taken;
}

/** All of stdin that no question has used. */
export async function readStdin(): Promise<Uint8Array> {
  while (await fill());
  return take(unread.length);
}

async function readLine(): Promise<string | undefined> {
  while (!unread.includes(LF) && await fill());
  if (unread.length === 0) return undefined;
  return decodeTyped(take(unread.indexOf(LF) + 1 || unread.length)).replace(/^\ufeff|\r?\n?$/g, "");
}

/** Raw mode is the only way to switch echo off, and leaves line editing to us. */
async function readHiddenLine(question: string): Promise<string | undefined> {
  const typed: number[] = [];
  Deno.stdin.setRaw(true);
  try {
    writeToUser(question);
    while (unread.length > 0 || await fill()) {
      const [key] = take(1);
      if (key === CR && unread[0] === LF) take(1);
      if (key === CR || key === LF) return decodeTyped(Uint8Array.from(typed));
      if (key === CTRL_D && typed.length === 0) return undefined;
      if (key === CTRL_C) {
        Deno.stdin.setRaw(false);
        interrupt("SIGINT");
      }
      if (key === CTRL_U) typed.length = 0;
      else if (key === BACKSPACE || key === DELETE) { while ((typed.pop() ?? 0) >> 6 === 0b10); }
      else if (key !== CTRL_D) typed.push(key);
    }
  } finally {
    Deno.stdin.setRaw(false);
  }
}

/** The answer, or undefined at the end of input. */
export async function askIfPossible(question: string, hidden = false): Promise<string | undefined> {
  const onTerminal = Deno.stdin.isTerminal();
  const shown = escapeControls(question);
  if (!(hidden && onTerminal)) writeToUser(shown);
  const answer = hidden && onTerminal ? await readHiddenLine(shown) : await readLine();
  if (hidden || !onTerminal || answer === undefined) writeToUser("\n");
  return answer;
}

/** `flag` is what the user can pass instead; the error at the end of input names it. */
export async function ask(question: string, flag: string): Promise<string> {
  return await askIfPossible(question) ?? fail("USAGE", `input ended with no answer; pass ${flag}`);
}

export async function askPassword(question: string, flag: string): Promise<string> {
  return await askIfPossible(question, true) ??
    fail("PASSWORD_REQUIRED", `input ended with no password; pass ${flag}`);
}
