import { equalBytes } from '@noble/curves/utils.js';
import { utf8ToBytes } from '@noble/hashes/utils.js';
import { NONCE_BYTES } from '../core/limits.ts';
import type { Random } from '../crypto/provider.ts';

// Why a change was made decides how bulletins list it, and whether its key may return. That stands in its salt, which
// released devices do not read, and which the chain hash, every backup and every repair already keep.

const MARKS = {
  retirement: utf8ToBytes('retiring'),
  renewal: utf8ToBytes('renewing'),
  suspension: utf8ToBytes('suspends'),
  resumption: utf8ToBytes('resuming'),
} as const;

/** A planned end of service, an anchor's scheduled renewal of a key, the start or end of a hold, or anything else. */
export type Occasion = keyof typeof MARKS | 'other';

/** A new change's salt: 16 random bytes, of which an occasion's mark takes the first 8. */
export function saltFor(occasion: Occasion, random: Random): Uint8Array {
  const salt = random(NONCE_BYTES);
  if (occasion !== 'other') salt.set(MARKS[occasion]);
  return salt;
}

/** The occasion that a salt names. */
export function occasionOf(salt: Uint8Array): Occasion {
  const has = (mark: Uint8Array): boolean => equalBytes(salt.subarray(0, mark.length), mark);
  return (Object.keys(MARKS) as (keyof typeof MARKS)[]).find((occasion) => has(MARKS[occasion])) ?? 'other';
}
