#!/usr/bin/env node
// Runs keywright on the Deno that npm installed with it, or else on the one on PATH.
const { spawn } = require("node:child_process");
const { fstatSync, readdirSync } = require("node:fs");
const { constants } = require("node:os");
const process = require("node:process");
const { FLAGS, MAIN, packagedDeno } = require("./deno.cjs");

const windows = process.platform === "win32";

// A child of Node gets only the descriptors that are listed, each at its own number.
function descriptors() {
  const open = new Map();
  try {
    for (const name of windows ? [] : readdirSync("/dev/fd")) {
      try {
        if (name > 2) open.set(Number(name), fstatSync(Number(name)));
      } catch { /* It was the listing's own. */ }
    }
  } catch { /* This system does not list them. */ }
  const stdio = [0, 1, 2];
  const pipes = [...open.values()].filter((info) => info.isFIFO()).map(({ ino }) => ino);
  for (const [number, info] of open) {
    // Node's own are event queues, which have no type, and pipes of which it holds both ends.
    const isNodes = !(info.mode & 0o170000) ||
      info.isFIFO() && pipes.indexOf(info.ino) !== pipes.lastIndexOf(info.ino);
    if (!isNodes) stdio[number] = number;
  }
  return Array.from(stdio, (number) => number ?? "ignore");
}

const args = [...FLAGS, MAIN, ...process.argv.slice(2)];
const child = spawn(packagedDeno() ?? "deno", args, { stdio: descriptors() });

for (const signal of ["SIGHUP", "SIGINT", "SIGTERM", ...windows ? ["SIGBREAK"] : []]) {
  // On Windows the console tells the child itself, and a kill would keep it from cleaning up.
  process.on(signal, () => windows || child.kill(signal));
}
child.on("error", ({ code, message }) => {
  const missing = "keywright needs Deno: install it with `npm install -g deno`, or from deno.com";
  console.error(`error: ${code === "ENOENT" ? missing : `cannot start Deno: ${message}`}`);
  process.exit(1);
});
child.on("exit", (code, signal) => process.exit(code ?? 128 + constants.signals[signal]));
