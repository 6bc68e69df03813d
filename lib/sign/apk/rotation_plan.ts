/** Decides which key of a lineage signs for which Android versions. */
import { encodeLineage, indexInLineage } from "../../apk/lineage.ts";
import { ANY_LATER_SDK, AttributeId } from "../../apk/scheme_block.ts";
import type { Pair } from "../../apk/signing_block.ts";
import { u32le } from "../../base/binary.ts";
import { fail } from "../../base/error.ts";
import type { Input } from "../../io/files.ts";
import { type App, FIRST_SDK, type Roles, schemeSigner } from "./roles.ts";
import { loadLineage } from "./lineage.ts";
import type { SignTask } from "../task.ts";

export async function planRotation(
  { signers, options }: SignTask,
  app: App,
  file: Input,
): Promise<Roles> {
  const lineage = await loadLineage(file);
  if (options.v3 === false) {
    fail("USAGE", "a lineage is part of the v3 signature, which is disabled");
  }
  const byAge = signers.map((signer) => {
    const age = indexInLineage(lineage, signer.certificate);
    if (age < 0) fail("LINEAGE", `${signer.certificate.subject} is not in the lineage`);
    return { signer, age };
  }).sort((a, b) => a.age - b.age);
  const historyOf = (age: number): Pair => (
    { id: AttributeId.lineage, value: encodeLineage(lineage.slice(0, age + 1)) }
  );
  const [oldest, previous, newest] = [byAge[0], byAge.at(-2), byAge.at(-1)!];

  const needsOlder = app.minSdkVersion < FIRST_SDK.v3
    ? options.v1 !== false || options.v2 !== false
    : options.v1 || options.v2;
  if (oldest.age > 0 && needsOlder) {
    const original = lineage[0].certificate.subject;
    fail("LINEAGE", `v1 and v2 need the lineage's first key, ${original}`, "Add it as a signer.");
  }
  const older = oldest.age === 0 ? [oldest.signer] : [];

  const wanted = newest.age === 0 ? 0 : options.rotationMinSdkVersion ?? FIRST_SDK.v31;
  const from = wanted < FIRST_SDK.v31 ? FIRST_SDK.v3 : Math.min(wanted, ANY_LATER_SDK);
  const rotated = schemeSigner(newest.signer, options, [historyOf(newest.age)], {
    min: from,
    max: ANY_LATER_SDK,
  });
  if (from <= Math.max(FIRST_SDK.v3, app.minSdkVersion)) return { older, v3: [rotated], v31: [] };
  if (!previous) {
    fail(
      "LINEAGE",
      `no key signs for API levels below ${from}, where the rotation starts`,
      "Add the earlier key as a signer, or pass --rotation-min-sdk-version 28.",
    );
  }
  const history = previous.age > 0 ? [historyOf(previous.age)] : [];
  const attributes = [...history, { id: AttributeId.rotationMinSdk, value: u32le(from) }];
  const range = { min: previous.age > 0 ? FIRST_SDK.v3 : FIRST_SDK.v2, max: from - 1 };
  return { older, v3: [schemeSigner(previous.signer, options, attributes, range)], v31: [rotated] };
}
