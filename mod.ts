/**
 * Android signing keys: make, store, convert, sign and verify.
 *
 * @module
 */
export { type ErrorCode, type Finding, KeywrightError } from "./lib/base/error.ts";
export { createKeystore } from "./lib/keystore/keystore.ts";
