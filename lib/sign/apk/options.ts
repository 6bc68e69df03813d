/** The keys that only an APK can be signed with, besides its `signers`. */
import type { Input } from "../../io/files.ts";
import type { Signer } from "../../keys/signer.ts";

/** A key that signs from some API level on, until the next such key takes over. */
export interface TargetedSigner {
  /** The key. */
  signer: Signer;
  /** Its first level; any up to 32 counts as 28. By default, `rotationMinSdkVersion`. */
  minSdkVersion?: number;
  /** Its history: a lineage file, or an APK that holds one. By default, the `lineage` of all. */
  lineage?: Input;
}

/** Two new keys that sign scheme v3.2 together, for Android 17 and later. */
export interface HybridSigners {
  /** An RSA or EC key, and a lineage from the app's key to it. */
  classical: { signer: Signer; lineage: Input };
  /** An ML-DSA key, and a lineage from the app's key to it, with the same capabilities. */
  pqc: { signer: Signer; lineage: Input };
  /** Their first API level: 37 by default, and at the least. */
  minSdkVersion?: number;
  /** Their last API level; by default there is none. */
  maxSdkVersion?: number;
}

/** The mark of the store or build system that an APK comes from. */
export interface SourceStampOptions {
  /** An RSA key. */
  signer: Signer;
  /** The history of that key, if it was rotated. */
  lineage?: Input;
  /** The time that the stamp gives: by default now. With false the output is reproducible. */
  time?: Date | false;
  /** Replace another key's stamp, which is otherwise refused. */
  overwrite?: boolean;
}
