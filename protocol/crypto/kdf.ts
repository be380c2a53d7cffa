import { expand, extract } from '@noble/hashes/hkdf.js';
import { hmac } from '@noble/hashes/hmac.js';
import { sha256 as keyedHash } from '@noble/hashes/sha2.js';
import { HASH_BYTES } from '../limits.ts';
import type { Label } from './labels.ts';
import { labelledTransient } from './labels.ts';

/** HKDF-Extract: turns a shared point into a uniform secret. */
export function extractSecret(salt: Uint8Array, material: Uint8Array): Uint8Array {
  return extract(keyedHash, material, salt);
}

const FIRST_BLOCK = Uint8Array.of(1);

type Keyed = ReturnType<typeof hmac.create>;

// One block of HKDF-Expand is one HMAC. Keying that is most of its cost, so it is keyed once and copied for each key.
let copy: Keyed | undefined;

// Keys pass through here, since giving each an array of its own that noble can write to costs more than deriving it.
const output = new Uint8Array(HASH_BYTES);

function expandBlock(keyed: Keyed, info: Uint8Array): Uint8Array {
  copy = keyed._cloneInto(copy);
  copy.update(info).digestInto(output);
  return output;
}

/** Keys that are derived one after another, and each used at once. */
export interface KeySeries {
  /** Zeros, until the caller writes the next key's part of the info at its start. */
  readonly input: Uint8Array;
  /** The key for `input`, which it clears. The next key from any source overwrites it. */
  derive(): Uint8Array;
}

/** HKDF-Expand of one uniform secret to 32-byte keys, each with a label and its parts as the info. */
export class KeySource {
  readonly #authority: Uint8Array;
  readonly #keyed: Keyed;
  readonly #series: Keyed[] = [];

  constructor(secret: Uint8Array, authority: Uint8Array) {
    this.#authority = authority;
    this.#keyed = hmac.create(keyedHash, secret);
  }

  /** A key that may be kept. */
  derive(label: Label, ...parts: Uint8Array[]): Uint8Array {
    const info = labelledTransient(label, this.#authority, [...parts, FIRST_BLOCK]);
    const key = expandBlock(this.#keyed, info).slice();
    output.fill(0);
    return key;
  }

  /** For many keys whose parts are `shared` and then `length` bytes of their own. What they share is hashed once. */
  series(label: Label, shared: Uint8Array, length: number): KeySeries {
    const keyed = this.#keyed.clone().update(labelledTransient(label, this.#authority, [shared]));
    this.#series.push(keyed);
    const input = new Uint8Array(length + 1);
    return {
      input,
      derive() {
        input.set(FIRST_BLOCK, length);
        const key = expandBlock(keyed, input);
        input.fill(0);
        return key;
      },
    };
  }

  /** From now on, no key can be derived. */
  wipe(): void {
    for (const keyed of [this.#keyed, ...this.#series]) keyed.destroy();
  }
}

/** One key from a secret that gives no others. */
export function deriveKey(secret: Uint8Array, label: Label, authority: Uint8Array, ...parts: Uint8Array[]): Uint8Array {
  return expand(keyedHash, secret, labelledTransient(label, authority, parts), HASH_BYTES);
}
