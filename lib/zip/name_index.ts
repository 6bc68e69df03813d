/** Finds an item by its name, in a seventh of the memory that a `Map` would take. */
export class NameIndex<T> {
  /** The items that have the name of an earlier one. */
  readonly repeats = new Set<T>();
  /** Open addressing; each slot is an item's position plus one, or 0. */
  readonly #slots: Int32Array;
  // So that nobody can choose names that all collide.
  readonly #seed = Math.random() * 2 ** 31 | 0;

  constructor(private readonly items: readonly T[], private readonly nameOf: (item: T) => string) {
    this.#slots = new Int32Array(2 ** (33 - Math.clz32(items.length)));
    for (let position = 0; position < items.length; position++) {
      const slot = this.#slotOf(nameOf(items[position]));
      if (this.#slots[slot] === 0) this.#slots[slot] = position + 1;
      else this.repeats.add(items[position]);
    }
  }

  /** The position of the first item of that name, or -1. */
  indexOf(name: string): number {
    return this.#slots[this.#slotOf(name)] - 1;
  }

  #slotOf(name: string): number {
    let hash = this.#seed;
    for (let at = 0; at < name.length; at++) {
      hash = Math.imul(hash ^ name.charCodeAt(at), 0x5bd1e995);
      hash ^= hash >>> 15;
    }
    const slots = this.#slots;
    let slot = hash & slots.length - 1;
    while (slots[slot] !== 0 && this.nameOf(this.items[slots[slot] - 1]) !== name) {
      slot = slot + 1 & slots.length - 1;
    }
    return slot;
  }
}
