import { expand, extract } from '@noble/hashes/hkdf.js';
import { hmac } from '@noble/hashes/hmac.js';
import { sha256 as keyedHash } from '@noble/hashes/sha2.js';
import { copyBytes } from '../core/bytes.ts';
import { SakmpError } from '../core/errors.ts';
import { HASH_BYTES } from '../core/limits.ts';
import type { Label } from './labels.ts';
import { labelled, labelledTransient } from './labels.ts';
import type { CryptoProvider } from './provider.ts';

/** HKDF-Extract: turns a shared point into a uniform secret. With a provider, the salt has 32 bytes. */
export function extractSecret(salt: Uint8Array, material: Uint8Array, crypto?: CryptoProvider): Uint8Array {
  if (!crypto?.hmacInto) return extract(keyedHash, material, salt);
  const secret = new Uint8Array(HASH_BYTES);
  crypto.hmacInto(salt, material, secret);
  return secret;
}

/** One block of HKDF-Expand is one HMAC, of the info and this. */
const FIRST_BLOCK = Uint8Array.of(1);

/** HMAC under one secret. */
interface Mac {
  into(input: Uint8Array, output: Uint8Array): void;
  wipe(): void;
}

let copy: ReturnType<typeof hmac.create> | undefined;

function macOf(secret: Uint8Array, crypto: CryptoProvider | undefined): Mac {
  if (crypto?.hmacInto) {
    const key = copyBytes(secret);
    return { into: (input, output) => crypto.hmacInto?.(key, input, output), wipe: () => key.fill(0) };
  }
  // Keying is most of noble's cost, so that is done once and copied for each key.
  const keyed = hmac.create(keyedHash, secret);
  return {
    into(input, output) {
      copy = keyed._cloneInto(copy);
      copy.update(input).digestInto(output);
    },
    wipe: () => keyed.destroy(),
  };
}

// Keys pass through here, since giving each an array of its own that noble can write to costs more than deriving it.
const output = new Uint8Array(HASH_BYTES);

/** Keys that are derived one after another, and each used at once. */
export interface KeySeries {
  /** Zeros, until the caller writes the next key's part of the info here. */
  readonly input: Uint8Array;
  /** The key for `input`, which it clears. The next key from any source overwrites it. */
  derive(): Uint8Array;
}

/** HKDF-Expand of one uniform 32-byte secret to 32-byte keys, each with a label and its parts as the info. */
export class KeySource {
  readonly #authority: Uint8Array;
  #mac: Mac | undefined;

  constructor(secret: Uint8Array, authority: Uint8Array, crypto?: CryptoProvider) {
    this.#authority = authority;
    this.#mac = macOf(secret, crypto);
  }

  /** A key that may be kept. */
  derive(label: Label, ...parts: Uint8Array[]): Uint8Array {
    const key = this.#expand(labelledTransient(label, this.#authority, [...parts, FIRST_BLOCK])).slice();
    output.fill(0);
    return key;
  }

  /** For many keys whose parts are `shared` and then `length` bytes of their own. */
  series(label: Label, shared: Uint8Array, length: number): KeySeries {
    const info = labelled(label, this.#authority, shared, new Uint8Array(length), FIRST_BLOCK);
    const input = info.subarray(-1 - length, -1);
    return {
      input,
      derive: () => {
        const key = this.#expand(info);
        input.fill(0);
        return key;
      },
    };
  }

  /** From now on, no key can be derived. */
  wipe(): void {
    this.#mac?.wipe();
    this.#mac = undefined;
  }

  #expand(info: Uint8Array): Uint8Array {
    if (!this.#mac) throw new SakmpError('internal', 'A key was asked of a secret that has been wiped.');
    this.#mac.into(info, output);
    return output;
  }
}

/** One key from a secret that gives no others. */
export function deriveKey(secret: Uint8Array, label: Label, authority: Uint8Array, ...parts: Uint8Array[]): Uint8Array {
  return expand(keyedHash, secret, labelledTransient(label, authority, parts), HASH_BYTES);
}
