import { COMMANDS } from "../../cli/catalog.ts";
import { commandHelp } from "../../cli/help.ts";
import { parseArguments } from "../../cli/options.ts";
import { escapeControls } from "../../cli/output.ts";
import { key, makeApk, makeZip } from "../support/archives.ts";
import { assert, KW, longTest, ROOT, test } from "../support/harness.ts";

const projectFile = (name) => JSON.parse(Deno.readTextFileSync(ROOT + name));

test("bare keywright shows every command, and --version the project's", async (box) => {
  const overview = await box.kw();
  for (const { name } of COMMANDS) assert.match(overview, new RegExp(`^  ${name} +[A-Z]`, "m"));
  assert.equal(await box.kw("--version"), `keywright ${projectFile("deno.json").version}\n`);
  assert.equal(projectFile("package.json").version, projectFile("deno.json").version);
  for (const words of ["sign --help", "help sign", "-sign -h"]) {
    assert.match(await box.kw(words), /^Sign an APK/);
  }
});

Deno.test("each help ends with an example that the command's own options accept", async () => {
  for (const entry of COMMANDS) {
    const command = await entry.load();
    assert.deepEqual(commandHelp(entry, command).slice(-2), [
      "Example:",
      `  keywright ${command.example}`,
    ]);
    const [name, ...words] = command.example.match(/"[^"]*"|'[^']*'|\S+/g);
    assert.ok([entry.name, ...entry.aliases].includes(name.replace(/^-/, "")), command.example);
    parseArguments((command.actions?.[words[0]] ?? command).options, words, () => "password");
  }
});

test("a slip gets a suggestion and exit code 2", async (box) => {
  await box.refused(2, /unknown command verfiy\nhint: Did you mean verify\?/, "verfiy a.apk");
  await box.refused(2, /Did you mean --debug-key\?/, "sign --debugkey a.apk");
  await box.refused(2, /Did you mean -keystore\?/, "list -keystroe s");
  await box.refused(2, /--out needs a value/, "sign --out");
  await box.refused(2, /whole number/, "sign --min-sdk-version P a.apk");
  await box.refused(2, /no showinfo command: /, "-showinfo");
  await box.refused(2, /-J-Dx cannot apply here/, "list -J-Dx=1");
  const { stderr } = await box.refused(2, /unknown option --storepas\b/, "list --storepas=secret1");
  assert.doesNotMatch(stderr, /secret1/);
});

Deno.test("options take one dash or two, values inline or apart, and sections", () => {
  const table = {
    out: { value: "F" },
    on: { type: "boolean" },
    a: {},
    b: {},
    next: {},
    pass: { value: "P", password: true },
  };
  const parse = (line) =>
    parseArguments(table, line.split(" "), (how, where) => `${how}(${where})`);
  assert.deepEqual(parse("-out x --on false -ab --pass:env V").options, {
    out: "x",
    on: false,
    a: true,
    b: true,
    pass: "env(V)",
  });
  assert.deepEqual(parse("--OUT=a=b --on file -- -a").operands, ["file", "-a"]);
  assert.deepEqual(
    parse("-out 1 --next -out 2").sections("next").map(({ options }) => options.out),
    ["1", "2"],
  );
});

Deno.test("control characters and marks that reorder text are escaped", () => {
  assert.equal(escapeControls("a\x1b[2J\n\x9b\u202e\t字"), "a\\u001b[2J\\u000a\\u009b\\u202e\t字");
});

test("a closed pipe is no error, and a full disk is", ["bash", "/dev/full"], async (box) => {
  box.write(
    "in.zip",
    makeZip(Array.from({ length: 9000 }, (_, n) => ({ name: `a-long-name-${n}`, data: "x" }))),
  );
  const closed = await box.run(
    ["bash", "-o", "pipefail", "-c", '"$@" | head -1', "-"],
    KW,
    "zipalign -cv 4 in.zip",
  );
  assert.deepEqual([closed.code, closed.stderr], [0, ""]);
  const full = await box.run(["bash", "-c", '"$@" >/dev/full', "-"], KW, "zipalign -cv 4 in.zip");
  assert.deepEqual([full.code, full.stderr], [
    1,
    "error: standard output: cannot write: No space left on device\n",
  ]);
});

test(
  "completions offer commands, flags and files in each shell",
  ["bash", "zsh", "fish"],
  async (box) => {
    for (const shell of ["bash", "zsh", "fish"]) {
      box.write(
        shell,
        await box.kw("completions", shell),
      );
    }
    const bash = (line) =>
      box.ok([
        "bash",
        "-c",
        `. ./bash; COMP_WORDS=(keywright ${line}); COMP_CWORD=$((\${#COMP_WORDS[@]} - 1)); _keywright; echo "\${COMPREPLY[@]}"`,
      ]);
    assert.equal(await bash("zi"), "zipalign\n");
    assert.equal(await bash("sign --debug-"), "--debug-key\n");
    assert.equal(await bash("-list -storet"), "-storetype\n");
    assert.equal(await bash("channel ba"), "batch\n");

    const zsh =
      `compdef() { :; }; _describe() { print -l -- \${(P)2}; }; . ./zsh; words=(keywright sign -) CURRENT=3 PREFIX=-; _keywright`;
    assert.match(await box.ok(["zsh", "-fc", zsh]), /^--debug-key:Use Android's debug key/m);

    box.write("it's a $(file).apk", "");
    const fish = (line) => box.ok(["fish", "-c", `source fish; complete -C 'keywright ${line}'`]);
    assert.match(await fish("sign --debug-"), /^--debug-key\tUse Android's debug key/);
    assert.match(await fish("verify it"), /^it's a \$\(file\)\.apk/);
  },
);

/** Runs a shell in a real terminal. */
async function inTerminal(box, script) {
  const tmux = (...words) => box.ok(["tmux", "-S", box.path("tmux"), ...words]);
  box.write("kw", `#!/bin/sh\nexec ${KW.map((word) => `'${word}'`).join(" ")} "$@"\n`);
  Deno.chmodSync(box.path("kw"), 0o755);
  await tmux("new-session", "-d", "-x", 100, "-y", 40, "env -u NO_COLOR PS1='$ ' sh");
  const screen = () => tmux("capture-pane", "-p", "-e");
  const until = async (pattern) => {
    for (let tries = 0; tries < 3000; tries++) {
      if (pattern.test(await screen())) return;
      await new Promise((done) => setTimeout(done, 10));
    }
    assert.match(await screen(), pattern);
  };
  try {
    await script({ keys: (...keys) => tmux("send-keys", ...keys), until, screen });
  } finally {
    await tmux("kill-server");
  }
}

test(
  "on a terminal a password is not echoed, and Ctrl-C gives the terminal back",
  ["tmux"],
  async (box) => {
    box.write("in.apk", makeApk());
    await box.kw("genkey -keyalg EC -alias a -dname CN=a -keystore s.p12 -storepass secret1");
    await inTerminal(box, async ({ keys, until, screen }) => {
      await keys("./kw sign --ks s.p12 in.apk; echo exit $?", "Enter");
      await until(/Keystore password/);
      await keys("sec", "C-c");
      await until(/exit 130/);
      await keys("clear; ./kw sign --ks s.p12 in.apk; echo exit $?; echo typed", "Enter");
      await until(/^Keystore password[^$]*$/);
      await keys("secré", "BSpace", "et1", "Enter");
      await until(/exit 0/);
      await keys("# echo is on");
      await until(/# echo is on/);
      assert.doesNotMatch(await screen(), /secr/);
    });
  },
);

longTest(
  "on a terminal long work shows a bar, and errors have colour unless NO_COLOR",
  ["tmux"],
  async (box) => {
    const part = { data: new Uint8Array(1 << 30) };
    box.write("rom.zip", makeZip([{ name: "a", ...part }]));
    await inTerminal(box, async ({ keys, until, screen }) => {
      await keys(`./kw sign -w ${key("release").join(" ")} rom.zip; echo exit $?`, "Enter");
      await until(/\[#*-+\] +\d+% rom\.zip/);
      await until(/exit 0/);
      assert.doesNotMatch(await screen(), /%/);
      await keys("clear; NO_COLOR=1 ./kw plain; ./kw coloured", "Enter");
      await until(/^error: unknown command plain[^]*\[31merror:.* unknown command coloured/m);
    });
  },
);
