#!/usr/bin/env -S deno run -A
/**
 * The `keywright` command.
 *
 * @module
 */
import "./require_deno.ts";
import { run } from "./run.ts";

Deno.exit(await run(Deno.args));
