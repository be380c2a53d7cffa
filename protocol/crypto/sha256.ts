import { sha256 as nobleSha256 } from '@noble/hashes/sha2.js';
import { HASH_BYTES } from '../core/limits.ts';

type OneShot = (algorithm: 'sha256', input: Uint8Array, encoding: 'latin1') => string;

interface Runtime {
  readonly process?: { getBuiltinModule?(name: 'node:crypto'): { hash?: OneShot } | undefined };
}

// Node's hash is two to five times as fast as noble's, if the digest comes as text: a Buffer costs more than the hash.
// It is looked up and not imported, so that this file bundles for browsers and Workers as it is.
const native = (globalThis as Runtime).process?.getBuiltinModule?.('node:crypto')?.hash;

/**
 * Writes the SHA-256 of `input` to `target` from `start` on, which may overlap it. The digest passes through memory that
 * cannot be wiped, so keys come from a `KeySource` and never from here.
 */
export function sha256Into(input: Uint8Array, target: Uint8Array, start: number): void {
  if (!native) {
    target.set(nobleSha256(input), start);
    return;
  }
  const digest = native('sha256', input, 'latin1');
  for (let at = 0; at < HASH_BYTES; at++) target[start + at] = digest.charCodeAt(at);
}

/** SHA-256, under the terms of {@link sha256Into}. */
export function sha256(input: Uint8Array): Uint8Array<ArrayBuffer> {
  const digest = new Uint8Array(HASH_BYTES);
  sha256Into(input, digest, 0);
  return digest;
}
