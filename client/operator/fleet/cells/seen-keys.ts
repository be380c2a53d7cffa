import type { FileLocation } from '../problems.ts';

// An entry is the eight words of x, then the row doubled plus the parity of y, then the line.
const X_WORDS = 8;
const ENTRY_WORDS = X_WORDS + 2;
const KEY_BITS = [...Array<number>(X_WORDS).fill(~0), 1];
const PAGE_ENTRIES = 4096;

/** Where each key of a file first stood. Exact, in about 50 bytes a key: a `Map` of strings takes three times that. */
export class SeenKeys {
  readonly #pages: Uint32Array[] = [];
  // Open addressing. A slot holds an entry's number plus one, and at most half are taken.
  #slots = new Uint32Array(PAGE_ENTRIES);
  #count = 0;
  // A file cannot be made to collide without knowing this.
  readonly #seed = crypto.getRandomValues(new Uint32Array(1))[0] as number;

  /** Notes `key`, a compressed point in hex, or says where it stood before. */
  add(key: string, { row, line }: FileLocation): FileLocation | undefined {
    if (this.#count === this.#pages.length * PAGE_ENTRIES)
      this.#pages.push(new Uint32Array(PAGE_ENTRIES * ENTRY_WORDS));
    const entry = this.#entry(this.#count);
    for (let word = 0; word < X_WORDS; word++)
      entry[word] = Number.parseInt(key.slice(2 + word * 8, 10 + word * 8), 16);
    entry[X_WORDS] = row * 2 + (key[1] === '3' ? 1 : 0);
    entry[X_WORDS + 1] = line;
    const earlier = this.#place(this.#count);
    if (earlier) return { row: (earlier[X_WORDS] as number) >>> 1, line: earlier[X_WORDS + 1] as number };
    if (++this.#count * 2 > this.#slots.length) {
      this.#slots = new Uint32Array(this.#slots.length * 2);
      for (let number = 0; number < this.#count; number++) this.#place(number);
    }
    return undefined;
  }

  #entry(number: number): Uint32Array {
    const start = (number % PAGE_ENTRIES) * ENTRY_WORDS;
    return (this.#pages[Math.floor(number / PAGE_ENTRIES)] as Uint32Array).subarray(start, start + ENTRY_WORDS);
  }

  /** Gives an entry a slot, unless one with the same key has it: that entry is returned. */
  #place(number: number): Uint32Array | undefined {
    const entry = this.#entry(number);
    let hash = this.#seed;
    for (let word = 0; word < X_WORDS; word++) {
      hash = Math.imul(hash ^ (entry[word] as number), 0x9e3779b1);
      hash ^= hash >>> 15;
    }
    for (; ; hash++) {
      const slot = hash & (this.#slots.length - 1);
      const taken = this.#slots[slot] as number;
      if (taken === 0) {
        this.#slots[slot] = number + 1;
        return undefined;
      }
      const other = this.#entry(taken - 1);
      if (KEY_BITS.every((bits, word) => (((entry[word] as number) ^ (other[word] as number)) & bits) === 0))
        return other;
    }
  }
}
