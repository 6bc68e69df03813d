#!/usr/bin/env node
// Runs keywright on the Deno that npm installed with it.
const { spawn } = require("node:child_process");
const { existsSync } = require("node:fs");
const { constants } = require("node:os");
const { dirname, join } = require("node:path");
const process = require("node:process");

function denoBinary() {
  const name = process.platform === "win32" ? "deno.exe" : "deno";
  const installed = join(dirname(require.resolve("deno/package.json")), name);
  // It is missing when npm ran no install scripts. The package's own wrapper passes on no signals.
  return existsSync(installed) ? installed : require("deno/install_api.cjs").runInstall();
}

const root = join(__dirname, "..");
const options = ["--quiet", "--allow-all", "--frozen", "--config", join(root, "deno.json")];
const args = ["run", ...options, join(root, "cli", "main.ts"), ...process.argv.slice(2)];
const child = spawn(denoBinary(), args, { stdio: "inherit" });

for (const signal of ["SIGHUP", "SIGINT", "SIGTERM"]) {
  // On Windows the console tells the child itself, and a kill would keep it from cleaning up.
  process.on(signal, () => process.platform === "win32" || child.kill(signal));
}
child.on("error", (error) => {
  console.error(`error: cannot start Deno: ${error.message}`);
  process.exit(1);
});
child.on("exit", (code, signal) => process.exit(code ?? 128 + constants.signals[signal]));
