import { p256 } from '@noble/curves/nist.js';
import { KEY_BYTES } from '../core/limits.ts';
import { attempt, type Random } from './provider.ts';
import { isScalar, SCALAR_BYTES } from './scalar.ts';

/** A uniform scalar from 1 to n − 1, by rejection. */
export function randomScalar(random: Random): Uint8Array {
  for (;;) {
    const candidate = random(SCALAR_BYTES);
    if (isScalar(candidate)) return candidate;
  }
}

/** Whether `key` is a compressed point on P-256. */
export function isPublicKey(key: Uint8Array): boolean {
  return key.length === KEY_BYTES && attempt(() => p256.Point.fromBytes(key)) !== undefined;
}
