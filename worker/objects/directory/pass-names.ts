import { equalBytes } from '@noble/curves/utils.js';
import { EMPTY } from '../../../protocol/core/bytes.ts';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { MINUTE } from '../../../protocol/core/limits.ts';
import type { Head } from '../../../protocol/directory/head.ts';
import { keyAt } from '../../../protocol/directory/tree.ts';
import { FRESHNESS } from '../../../protocol/frames/limits.ts';
import { lastPeriod, type Name, namesOf, periodOf } from '../../../protocol/pass/names.ts';
import { MAX_PASS_ASKERS, PASS_REQUESTS } from '../../limits.ts';
import type { NameQuery } from '../../platform/contracts/replica.ts';
import { RateLimited } from '../../platform/problem.ts';
import { epochOf, pseudonymSecretOf } from '../../registry/pass-secret.ts';
import type { DirectoryStore } from './directory-store.ts';

/** Each vehicle's requests for passes. They are counted in memory, since a vehicle always asks the same replica. */
const asked = new Map<number, { count: number; ends: number }>();

function spendRequest(slot: number): void {
  const now = Date.now();
  const known = asked.get(slot);
  const used = known && known.ends > now ? known : { count: 0, ends: now + PASS_REQUESTS.period };
  if (asked.size >= MAX_PASS_ASKERS && !known) asked.delete(asked.keys().next().value as number);
  asked.set(slot, used);
  if (++used.count <= PASS_REQUESTS.most) return;
  const { most, period } = PASS_REQUESTS;
  throw new RateLimited(
    `A vehicle may ask for passes ${most} times in ${period / MINUTE} minutes. Use those that it has.`,
    used.ends - now,
  );
}

/**
 * A vehicle's pseudonyms for the periods that it asks for, without those that are past or more than a day after `head`.
 * None if the key is not the one in its slot. Throws `rate-limited`, or `unavailable` while the pass secret is not
 * ready.
 */
export function namesFor(store: DirectoryStore, head: Head, { slot, key, first, count }: NameQuery): Name[] {
  if (!equalBytes(keyAt(store, slot) ?? EMPTY, key)) return [];
  const pseudonymSecret = pseudonymSecretOf(head.authority, store.passSecret);
  if (!pseudonymSecret || epochOf(store.passSecret) !== head.keyEpoch)
    throw new SakmpError('unavailable', 'Passes are not ready under this online key yet. Try again.');
  spendRequest(slot);
  const [from, to] = [
    Math.max(first, periodOf(Date.now() - FRESHNESS)),
    Math.min(first + count - 1, lastPeriod(head.time)),
  ];
  return namesOf(pseudonymSecret, { slot, generation: store.generation(slot) }, from, to);
}
