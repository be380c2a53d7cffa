import { expand, extract } from '@noble/hashes/hkdf.js';
import { hmac } from '@noble/hashes/hmac.js';
import { sha256 as keyedHash } from '@noble/hashes/sha2.js';
import { utf8ToBytes } from '@noble/hashes/utils.js';
import { copyBytes, transientBytes } from '../bytes.ts';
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
  // One block of HKDF-Expand is one HMAC. Keying that is most of its cost, so it is keyed once and copied for each key.
  readonly #keyed: ReturnType<typeof hmac.create>;
  #copy: ReturnType<typeof hmac.create> | undefined;

  constructor(secret: Uint8Array, authority: Uint8Array) {
    this.#authority = authority;
    this.#keyed = hmac.create(keyedHash, secret);
  }

  /** A key that may be kept. */
  derive(label: Label, ...parts: Uint8Array[]): Uint8Array {
    const key = this.#expand(
      join(transientBytes, label, this.#authority, [...parts, FIRST_BLOCK]),
      transientBytes(HASH_BYTES),
    );
    const kept = copyBytes(key);
    key.fill(0);
    return kept;
  }

  /** For many keys under one label, each from `length` bytes. Its buffers are made once. */
  series(label: Label, length: number): KeySeries {
    const info = labelled(label, this.#authority, new Uint8Array(length), FIRST_BLOCK);
    const [input, key] = [info.subarray(-1 - length, -1), new Uint8Array(HASH_BYTES)];
    return {
      input,
      derive: () => {
        this.#expand(info, key);
        input.fill(0);
        return key;
      },
    };
  }

  /** From now on, `derive` throws. */
  wipe(): void {
    this.#keyed.destroy();
  }

  #expand(info: Uint8Array, key: Uint8Array): Uint8Array {
    this.#copy = this.#keyed._cloneInto(this.#copy);
    this.#copy.update(info).digestInto(key);
    return key;
  }
}

/** One key from a secret that gives no others. */
export function deriveKey(secret: Uint8Array, label: Label, authority: Uint8Array, ...parts: Uint8Array[]): Uint8Array {
  return expand(keyedHash, secret, join(transientBytes, label, authority, parts), HASH_BYTES);
}
