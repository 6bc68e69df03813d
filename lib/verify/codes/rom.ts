/** Findings on ROMs, A/B payloads and re-keying. */
import { error, warning } from "./row.ts";

const SIGN_ROM = "Sign it with keywright sign -w.";
const SIGN_PAYLOAD = "Sign it with keywright sign -w --payload.";

// deno-fmt-ignore
export const ROM_FINDINGS = {
  NO_FOOTER: error("The zip has no whole-file signature", SIGN_ROM),
  KEY_UNSUITABLE: error("Recovery does not take this kind of key or certificate", "Make a key with keywright make-key."),
  UPDATER_REFUSES: warning("Recovery accepts the signature, and Android's RecoverySystem does not", SIGN_ROM),
  RECOVERY_CANNOT_UNPACK: error("No recovery can read the zip or one of its files", "keywright sign -w mends what can be mended."),
  ZIP_NOT_PORTABLE: warning("Some recoveries or module managers cannot read all of the zip", "keywright sign -w mends it, unless it is so large that it needs zip64."),
  ROM_INSIDE_FOLDER: error("The installer is in a folder, and not at the top of the zip", "Zip the folder's content, not the folder."),

  // A/B updates
  PAYLOAD_DAMAGED: error("The payload's layout, a blob or one of its two signatures is wrong", "Download or build the update again."),
  PAYLOAD_COMPRESSED: error("payload.bin is not stored", SIGN_PAYLOAD),
  PAYLOAD_PROPERTIES_WRONG: error("payload_properties.txt does not describe the payload", SIGN_PAYLOAD),
  PAYLOAD_WRONG_SIGNER: error("No required key has signed the payload in the zip", "If the update is yours, sign it with keywright sign -w --payload."),
  PAYLOAD_SIGNER_UNKNOWN: warning("The zip's key has not signed the payload, and no other key was given", "Pass the device's otacerts.zip as --cert, or sign it with keywright sign -w --payload."),
  PAYLOAD_KEY_NEEDED: error("A bare payload can be checked only against a given key", "Pass its certificate or public key as --cert."),
  METADATA_OFFSETS_WRONG: warning("The metadata lists a wrong offset or size, so streaming the update fails", SIGN_PAYLOAD),
  NOT_MARKED_AB: warning("The zip has a payload, and its metadata does not call it an A/B update"),
  NO_PAYLOAD: warning("The metadata calls the zip an A/B update, and it holds no payload", "Download or build the update again."),

  // Re-keying
  KEY_MISSING: error("A key that re-keying needs is not at hand", "Make it with keywright make-key, or name another with --map."),
  NEW_KEY_IS_PUBLIC: error("A key to move to is one of AOSP's public ones", "Make your own keys with keywright make-key --set."),
  POLICY_SIGNERS_MERGE: error("Two signers of mac_permissions.xml would get one certificate", "Give each a key of its own."),
  ROM_IS_PACKED: error("The ROM's packages are inside an image or a payload", "Unpack the images, re-key the folder, and build the images again."),
  NOTHING_TO_REKEY: error("Nothing of a ROM was found", "Name the folder or zip that holds system/."),
  MAP_UNUSED: warning("A mapped signer signs nothing in the ROM", "keywright audit lists the signers."),
} as const;
