/** A store's entries by alias, in the order of the file. */
import { withDistinctAliases } from "./aliases.ts";
import { edited, type Entry } from "./model.ts";

export class EntryTable {
  readonly #entries = new Map<string, Entry>();
  /** From a name in lower case to the alias that it stands for, where the two differ. */
  readonly #otherNames = new Map<string, string>();

  constructor(entries: readonly Entry[]) {
    for (const entry of withDistinctAliases(entries)) {
      const { alias, secondName } = entry;
      this.put(entry);
      if (secondName !== undefined) this.#otherNames.set(secondName.toLowerCase(), alias);
      if (alias !== alias.toLowerCase()) this.#otherNames.set(alias.toLowerCase(), alias);
    }
  }

  get all(): Entry[] {
    return [...this.#entries.values()];
  }

  get size(): number {
    return this.#entries.size;
  }

  /** The very spelling counts first, as two aliases of a JKS store may differ in case alone. */
  lookUp(alias: string): Entry | undefined {
    const lower = alias.toLowerCase();
    return this.#entries.get(alias) ?? this.#entries.get(lower) ??
      this.#entries.get(this.#otherNames.get(lower) ?? lower);
  }

  /** The entry that keeps a new one from this alias. As in Java, a loose certificate does not. */
  holder(alias: string): Entry | undefined {
    const lower = alias.toLowerCase();
    const entry = this.lookUp(lower);
    return entry?.alias.toLowerCase() === lower && !entry.loose ? entry : undefined;
  }

  /** Adds an entry, or replaces the one with its alias. */
  put(entry: Entry): void {
    this.#entries.set(entry.alias, entry);
  }

  /** Under a free alias, in lower case: Java would never find another spelling. */
  putAs(newAlias: string, entry: Entry): void {
    const alias = newAlias.toLowerCase();
    const loose = this.#entries.get(alias);
    if (loose) {
      let number = 2;
      while (this.lookUp(`${alias}-${number}`)) number++;
      this.remove(loose);
      this.put(edited(loose, { alias: `${alias}-${number}`, storedAlias: alias }));
    }
    this.put({ ...entry, alias, storedAlias: undefined, secondName: undefined });
  }

  remove({ alias }: Entry): void {
    this.#entries.delete(alias);
  }
}
