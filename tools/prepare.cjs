// npm runs this before it packs, also for a git URL, and perhaps on a machine that has no Deno.
const { spawnSync } = require("node:child_process");
const process = require("node:process");
const version = require("../package.json").optionalDependencies.deno;

// What a global install was told is not meant for npx.
const env = {
  ...process.env,
  npm_config_global: "false",
  npm_config_prefix: "",
  npm_config_dry_run: "",
};
const shell = (line, stdio) => spawnSync(line, { shell: true, encoding: "utf8", env, stdio });
const isAtHand = shell("deno --version").stdout.startsWith(`deno ${version} `);
const deno = isAtHand ? "deno" : `npx -y deno@${version}`;
// `npm pack` prints the tarball's name, and stdout is for that alone.
process.exitCode = shell(`${deno} run -qA tools/build.ts`, ["ignore", 2, 2]).status ?? 1;
