import { randomBytes } from '@noble/hashes/utils.js';
import type { Random } from '../../../protocol/crypto/provider.ts';
import { RANDOM_BATCH_BYTES } from './limits.ts';

const batch = new Uint8Array(RANDOM_BATCH_BYTES);
let used = batch.length;

/** The platform's random bytes, drawn by the batch. Each byte is given out once, and wiped here as it goes. */
export const systemRandom: Random = (length) => {
  if (length > batch.length) return randomBytes(length);
  if (used + length > batch.length) {
    crypto.getRandomValues(batch);
    used = 0;
  }
  const start = used;
  used += length;
  const bytes = batch.slice(start, used);
  batch.fill(0, start, used);
  return bytes;
};

/** A number from 0 up to 1, for spreading things out in time. */
export function chanceOf(random: Random): number {
  const [high = 0, low = 0] = random(2);
  return (high * 256 + low) / 2 ** 16;
}
