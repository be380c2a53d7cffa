import { SakmpError } from '../../../protocol/core/errors.ts';
import { ROSTER_TIMEOUT } from '../../limits.ts';
import { ask, withTimeout } from '../../platform/calls.ts';
import type { RosterOrder, RosterResults, Withdrawn } from '../../platform/contracts/roster.ts';
import type { Env } from '../../platform/env.ts';
import { causeOf, log } from '../../platform/log.ts';
import { rosterOf } from '../../platform/stubs.ts';

/**
 * The rights taken from operators, and whether the token with this hash is revoked. Throws `unavailable` if the roster
 * does not answer, so that no named operator is let in unchecked.
 */
export function withdrawn(env: Env, hash = ''): Promise<Withdrawn> {
  const asking = ask(() => rosterOf(env).withdrawn(hash));
  return withTimeout(ROSTER_TIMEOUT, 'The roster', asking).catch((error: unknown) => {
    log('error', 'roster-failed', { cause: causeOf(error) });
    throw new SakmpError(
      'unavailable',
      'The record of removed operators cannot be reached, so nobody is let in by name. Try again, or use SAKMP_ADMIN_TOKEN.',
    );
  });
}

/** Has the roster carry out an order. Throws what `OperatorRoster.carryOut` does. */
export async function changeRoster<Order extends RosterOrder>(
  env: Env,
  order: Order,
): Promise<RosterResults[Order['action']]> {
  return (await ask<unknown>(() => rosterOf(env).changeRoster(order))) as RosterResults[Order['action']];
}
