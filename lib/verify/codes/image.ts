/** Findings on partition images and on APEX files. */
import { error, GET_AGAIN, warning } from "./row.ts";

const SIGN_APEX = "Sign it again with keywright sign --avb-key.";

// deno-fmt-ignore
export const IMAGE_FINDINGS = {
  // Images
  HASH_TREE_DAMAGED: error("An image's content is sound, but the hash tree that a device reads is not", GET_AGAIN),
  IMAGE_MISSING: error("The folder lacks an image that verified boot needs", "Put it there as PARTITION.img. Those in super.img or payload.bin must be unpacked first."),
  IMAGE_NOT_COVERED: error("An image's vbmeta has no digest of that image", "Check that it is this partition's image, and build it again."),
  CHAIN_BROKEN: error("A chained partition has another key than its parent demands, or breaks a rule of libavb", "Sign the whole folder with keywright sign --avb-key, which mends the keys."),
  PARTITION_NOT_CHECKED: warning("A vbmeta covers a partition whose content was not checked", "Put the images in one folder, each as PARTITION.img, and verify the folder."),
  IMAGE_NOT_IN_CHAIN: warning("The folder holds an image that vbmeta.img does not lead to", "Verify it by itself."),
  VERIFICATION_DISABLED: warning("A vbmeta's flags turn verified boot or dm-verity off", "A locked bootloader refuses it. Build it without --flags before you lock one."),

  // APEX
  APEX_REFUSED: error("apexd cannot open or mount it", "Build it again."),
  APEX_KEY_MISMATCH: error("The payload is not signed with the key in apex_pubkey", SIGN_APEX),
  APEX_MANIFEST_MISMATCH: error("The copies of an APEX's manifest disagree", "Build it again."),
  APEX_KEY_CHANGED: error("An update's payload has another key than the installed APEX", "Sign it with the installed one's key, given as --avb-key."),
  APEX_NOT_ALIGNED: warning("The payload is off a 4 KB boundary, so it cannot be mounted with direct I/O", "keywright sign aligns it."),
  APEX_MANIFEST_NOT_CHECKED: warning("The manifest inside the payload could not be read, and was not compared"),
  APEX_SIGNERS_DIFFER: warning("A compressed APEX has another signer than the APEX in it, which is the one installed", "keywright sign signs both."),
} as const;
