import { concatBytes } from '@noble/hashes/utils.js';
import { sha256, sha256Into } from '../crypto/sha256.ts';
import { HASH_BYTES } from '../limits.ts';

/** Short enough that salt and link fill a single SHA-256 block. */
export const CHAIN_SALT_BYTES = 16;

/** One axis of equation 4, with `H(v) = SHA-256(salt ‖ v)`. It is walked once, and only as far as keys need it. */
export class HashChain {
  readonly #links: Uint8Array;
  /** The salt, then the last link that was computed. */
  readonly #input: Uint8Array;
  #length = 1;

  constructor(salt: Uint8Array, seed: Uint8Array, capacity: number) {
    const first = sha256(concatBytes(salt, seed));
    this.#input = concatBytes(salt, first);
    this.#links = new Uint8Array(capacity * HASH_BYTES);
    this.#links.set(first);
  }

  /** XORs `H^(exponent + 1)(seed)` into `target`. With the paper's `H^exponent`, 0 would give the seed itself. */
  xorInto(target: Uint8Array, exponent: number): void {
    const [input, links] = [this.#input, this.#links];
    for (; this.#length <= exponent; this.#length++) {
      const start = this.#length * HASH_BYTES;
      sha256Into(input, links, start);
      for (let at = 0; at < HASH_BYTES; at++) input[CHAIN_SALT_BYTES + at] = links[start + at] as number;
    }
    for (let at = 0; at < HASH_BYTES; at++) {
      target[at] = (target[at] as number) ^ (links[exponent * HASH_BYTES + at] as number);
    }
  }

  wipe(): void {
    this.#links.fill(0);
    this.#input.fill(0);
  }
}
