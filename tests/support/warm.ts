/** Starting Deno is most of what a small command costs, so the tests reuse processes. */
import { fileURLToPath } from "node:url";

const SERVER = fileURLToPath(new URL("./warm_server.ts", import.meta.url));

/** What changes the process for good, or goes past Deno's streams, gets one of its own. */
const NEEDS_OWN_PROCESS = /^-J|-nowarn|signing-command|pkcs11|provider|^\/dev\/|env:/i;

export function canRunWarm(words) {
  return !Deno.env.get("KEYWRIGHT_COLD") && !words.some((word) => NEEDS_OWN_PROCESS.test(word));
}

export async function* linesOf(stream) {
  let rest = "";
  for await (const text of stream.pipeThrough(new TextDecoderStream())) {
    const lines = (rest + text).split("\n");
    rest = lines.pop();
    yield* lines;
  }
}

const idle = [];

/** `deno` is the command line up to the script's name. */
export async function runWarm(deno, { stdin, ...call }) {
  const server = idle.pop() ?? start(deno, call.env);
  const line = JSON.stringify({ ...call, stdin: Buffer.from(stdin).toString("base64") });
  server.child.ref();
  await server.calls.write(Buffer.from(`${line}\n`));
  const { value = '{ "code": "crashed" }' } = await server.answers.next();
  const { code, stdout = "", stderr = "" } = JSON.parse(value);
  server.child.unref();
  if (code !== "crashed") idle.push(server);
  return { code, stdout: Uint8Array.fromBase64(stdout), stderr: Uint8Array.fromBase64(stderr) };
}

/** It ends when its stdin does, with the test file. */
function start([program, ...args], env) {
  const options = { args: [...args, SERVER], env, stdin: "piped", stdout: "piped" };
  const child = new Deno.Command(program, options).spawn();
  return { child, calls: child.stdin.getWriter(), answers: linesOf(child.stdout) };
}
