import { Writer } from '../core/bytes.ts';
import { HASH_BYTES } from '../core/limits.ts';
import { labelledHash } from '../crypto/labels.ts';
import type { CryptoProvider } from '../crypto/provider.ts';
import { sha256Into } from '../crypto/sha256.ts';
import type { Point } from './solve.ts';

/** Short enough that salt and link fill a single SHA-256 block. */
const SALT_BYTES = 16;

const saltsByAuthority = new WeakMap<Uint8Array, readonly Uint8Array[]>();

function saltsOf(authority: Uint8Array): readonly Uint8Array[] {
  let salts = saltsByAuthority.get(authority);
  if (!salts) {
    salts = (['chain-x', 'chain-y', 'chain-z'] as const).map((label) =>
      labelledHash(label, authority).slice(0, SALT_BYTES),
    );
    saltsByAuthority.set(authority, salts);
  }
  return salts;
}

const input = new Uint8Array(SALT_BYTES + HASH_BYTES);

/** What {@link CryptoProvider.hashChain} does, for the providers that lack it. */
export function hashChain(salt: Uint8Array, links: Uint8Array): void {
  input.set(salt);
  for (let start = HASH_BYTES; start < links.length; start += HASH_BYTES) {
    for (let at = 0; at < HASH_BYTES; at++) input[SALT_BYTES + at] = links[start - HASH_BYTES + at] as number;
    sha256Into(input, links, start);
  }
  input.fill(0);
}

/** The three axes of equation 4, with `H(v) = SHA-256(salt ‖ v)`. Each is walked once, and only as far as keys need it. */
export class HashChains {
  readonly #salts: readonly Uint8Array[];
  readonly #capacity: number;
  readonly #extend: typeof hashChain;
  /** One axis after another. */
  readonly #links: Uint8Array;
  /** For each axis, the highest exponent reached. */
  readonly #reached = [0, 0, 0];

  constructor(authority: Uint8Array, seed: Uint8Array, capacity: number, crypto?: CryptoProvider) {
    this.#salts = saltsOf(authority);
    this.#capacity = capacity;
    this.#extend = crypto?.hashChain?.bind(crypto) ?? hashChain;
    this.#links = new Uint8Array(this.#salts.length * capacity * HASH_BYTES);
    this.#salts.forEach((salt, axis) => {
      const first = new Writer().bytes(salt).bytes(seed).transient();
      sha256Into(first, this.#links, axis * capacity * HASH_BYTES);
      first.fill(0);
    });
  }

  /**
   * XORs each axis's `H^(exponent + 1)(seed)` into `target`, with the point modulo the capacity as the exponents. With
   * the paper's `H^exponent`, 0 would give the seed itself.
   */
  xorInto(target: Uint8Array, point: Point): void {
    const links = this.#links;
    const x = this.#reach(0, point[0]);
    const y = this.#reach(1, point[1]);
    const z = this.#reach(2, point[2]);
    for (let at = 0; at < HASH_BYTES; at++) {
      const link = (links[x + at] as number) ^ (links[y + at] as number) ^ (links[z + at] as number);
      target[at] = (target[at] as number) ^ link;
    }
  }

  wipe(): void {
    this.#links.fill(0);
  }

  /** Where a link starts, once it has been computed. */
  #reach(axis: number, coordinate: number): number {
    const exponent = coordinate % this.#capacity;
    const reached = this.#reached[axis] as number;
    const start = (axis * this.#capacity + exponent) * HASH_BYTES;
    if (exponent > reached) {
      const links = this.#links.subarray(start - (exponent - reached) * HASH_BYTES, start + HASH_BYTES);
      this.#extend(this.#salts[axis] as Uint8Array, links);
      this.#reached[axis] = exponent;
    }
    return start;
  }
}
