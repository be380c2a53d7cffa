import { expand, extract } from '@noble/hashes/hkdf.js';
import { hmac } from '@noble/hashes/hmac.js';
import { sha256 as keyedHash } from '@noble/hashes/sha2.js';
import { utf8ToBytes } from '@noble/hashes/utils.js';
import { transientBytes } from '../bytes.ts';
import { HASH_BYTES } from '../limits.ts';
import { sha256 } from './sha256.ts';

/** Every use of a hash, signature or KDF. Only Merkle nodes go without: they follow RFC 6962, under a signed head. */
export type Label =
  | 'authority'
  | 'root-rotation'
  | 'certificate'
  | 'online-key'
  | 'parameters'
  | 'parameter-set'
  | 'head'
  | 'chain'
  | 'record'
  | 'key-file'
  | 'token'
  | 'request'
  | 'key-replacement'
  | 'ticket'
  | 'operator-secret'
  | 'csrf'
  | 'report'
  | 'challenge'
  | 'proof'
  | 'transcript'
  | 'statement'
  | 'response-key'
  | 'confirm-key'
  | 'session'
  | 'cookie'
  | 'nonce-point'
  | 'chain-x'
  | 'chain-y'
  | 'chain-z'
  | 'traffic-key'
  | 'composite-key'
  | 'pool-name'
  | 'handover'
  | 'grant-name'
  | 'attach'
  | 'attached'
  | 'attached-session'
  | 'group-name'
  | 'group-key'
  | 'group-message'
  | 'broadcast'
  | 'evidence';

const prefixes = new Map<Label, Uint8Array>();

function join(
  allocate: (length: number) => Uint8Array<ArrayBuffer>,
  label: Label,
  authority: Uint8Array,
  parts: Uint8Array[],
): Uint8Array<ArrayBuffer> {
  let prefix = prefixes.get(label);
  if (!prefix) {
    const name = utf8ToBytes(`sakmp/1/${label}`);
    prefix = Uint8Array.of(name.length, ...name);
    prefixes.set(label, prefix);
  }
  let at = prefix.length + authority.length;
  const joined = allocate(parts.reduce((length, part) => length + part.length, at));
  joined.set(prefix);
  joined.set(authority, prefix.length);
  for (const part of parts) {
    joined.set(part, at);
    at += part.length;
  }
  return joined;
}

/** `length ‖ "sakmp/1/" ‖ label ‖ authority ‖ parts`: the input of everything that is hashed, signed or derived. */
export function labelled(label: Label, authority: Uint8Array, ...parts: Uint8Array[]): Uint8Array<ArrayBuffer> {
  return join((length) => new Uint8Array(length), label, authority, parts);
}

/** SHA-256 under a label. */
export function labelledHash(label: Label, authority: Uint8Array, ...parts: Uint8Array[]): Uint8Array {
  return sha256(join(transientBytes, label, authority, parts));
}

/** HKDF-Extract: turns a shared point into a uniform secret. */
export function extractSecret(salt: Uint8Array, material: Uint8Array): Uint8Array {
  return extract(keyedHash, material, salt);
}

const FIRST_BLOCK = Uint8Array.of(1);

type Keyed = ReturnType<typeof hmac.create>;

// One block of HKDF-Expand is one HMAC. Keying that is most of its cost, so it is keyed once and copied for each key.
let copy: Keyed | undefined;

function expandInto(keyed: Keyed, info: Uint8Array, key: Uint8Array): Uint8Array {
  copy = keyed._cloneInto(copy);
  copy.update(info).digestInto(key);
  return key;
}

/** Keys that are derived one after another, and each used at once. */
export interface KeySeries {
  /** Zeros, until the caller writes the next key's part of the info here. */
  readonly input: Uint8Array;
  /** The key for `input`, which it clears. The next call overwrites the key. */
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
    const info = join(transientBytes, label, this.#authority, [...parts, FIRST_BLOCK]);
    return expandInto(this.#keyed, info, new Uint8Array(HASH_BYTES));
  }

  /** For many keys whose parts are `shared` and then `length` bytes of their own. What they share is hashed once. */
  series(label: Label, shared: Uint8Array, length: number): KeySeries {
    const keyed = this.#keyed.clone().update(join(transientBytes, label, this.#authority, [shared]));
    this.#series.push(keyed);
    const [info, key] = [new Uint8Array(length + 1), new Uint8Array(HASH_BYTES)];
    info.set(FIRST_BLOCK, length);
    const input = info.subarray(0, length);
    return {
      input,
      derive() {
        expandInto(keyed, info, key);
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
  return expand(keyedHash, secret, join(transientBytes, label, authority, parts), HASH_BYTES);
}
