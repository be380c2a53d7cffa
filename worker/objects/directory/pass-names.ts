import { equalBytes } from '@noble/curves/utils.js';
import { EMPTY } from '../../../protocol/core/bytes.ts';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { MINUTE } from '../../../protocol/core/limits.ts';
import type { Head } from '../../../protocol/directory/head.ts';
import { keyAt } from '../../../protocol/directory/tree.ts';
import { FRESHNESS } from '../../../protocol/frames/limits.ts';
import { lastPeriod, type Name, namesOf, periodOf } from '../../../protocol/pass/names.ts';
import { MAX_PASS_ASKERS, PASS_REQUESTS } from '../../limits.ts';
import type { NameQuery } from '../../platform/contracts/sequencer.ts';
import { RateLimited } from '../../platform/problem.ts';
import { epochOf, namerOf } from '../../registry/pass-secret.ts';
import type { Store } from './directory-store.ts';

/** In memory, so that asking writes nothing. A vehicle always asks the same copy. */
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

/** The names that a vehicle may have on the word of `head`, or none if the key is not its own. It gets no past ones. */
export function namesFor(store: Store, head: Head, { slot, key, first, count }: NameQuery): Name[] {
  if (!equalBytes(keyAt(store, slot) ?? EMPTY, key)) return [];
  const namer = namerOf(head.authority, store.passSecret);
  if (!namer || epochOf(store.passSecret) !== head.keyEpoch)
    throw new SakmpError('unavailable', 'Passes are not ready under this online key yet. Try again.');
  spendRequest(slot);
  const [from, to] = [
    Math.max(first, periodOf(Date.now() - FRESHNESS)),
    Math.min(first + count - 1, lastPeriod(head.time)),
  ];
  return namesOf(namer, { slot, generation: store.generation(slot) }, from, to);
}
