/** An A/B update's metadata lists where its files lie, so that a device can stream it. */
import type { Placed } from "../zip/builder.ts";

export const METADATA_NAME = "META-INF/com/android/metadata";
export const PAYLOAD_NAME = "payload.bin";

/** The files whose listed offset or size is not where the entry stands. */
export function misplacedFiles(metadata: string, entries: readonly Placed[]): string[] {
  const byName = new Map(entries.map((placed) => [placed.entry.name, placed]));
  const lists = [...metadata.matchAll(/^[\w-]*property-files=(.*)$/gm)];
  const wrong = lists.flatMap(([, list]) => list.trim().split(",")).flatMap((item) => {
    const [name, offset, size] = item.split(":");
    if (size === undefined) return [];
    // This is no entry, but the head of the payload.
    const isPayloadHead = name === "payload_metadata.bin";
    const placed = byName.get(isPayloadHead ? PAYLOAD_NAME : name) ??
      byName.get(`META-INF/com/android/${name}`);
    const right = placed?.dataOffset === Number(offset) &&
      (isPayloadHead || placed.entry.size === Number(size));
    return right ? [] : [name];
  });
  return [...new Set(wrong)];
}
