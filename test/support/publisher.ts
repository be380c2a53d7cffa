import { randomBytes } from '@noble/hashes/utils.js';
import { systemClock } from '../../client/device/platform/clock.ts';
import { found, MemoryRta } from '../../client/simulator/rta/rta.ts';

/**
 * The simulator's RTA on any clock, with no feed. `of` takes another, whose authority, online key and parameters this
 * one shares, with empty directories: a thief, or an RTA that starts again.
 */
export async function newPublisher({ clock = systemClock, random = (n) => randomBytes(n), parameters, of } = {}) {
  const founding = { ...(await found(clock, random, parameters)), ...of };
  return Object.assign(new MemoryRta(founding, clock, random), { hasFeed: false });
}
