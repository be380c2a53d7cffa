import { SakmpError } from '../../../protocol/core/errors.ts';
import type { Kind } from '../../../protocol/core/ids.ts';
import { ask } from '../../platform/calls.ts';
import type { Condition } from '../../platform/contracts/sequencer.ts';
import type { Env } from '../../platform/env.ts';
import { sequencerOf } from '../../platform/stubs.ts';

// After a deploy an object may run on with the old secrets for minutes. So each call brings the Worker's online key, and
// a sequencer signs with the newer of that and its own.

/** Has a sequencer sign what the log holds, and gives the version reached. */
export function drain(env: Env, kind: Kind): Promise<number> {
  return ask(() => sequencerOf(env, kind).drain(env.SAKMP_ONLINE_KEY));
}

/** How a sequencer is doing. */
export function conditionOf(env: Env, kind: Kind): Promise<Condition> {
  return ask(() => sequencerOf(env, kind).condition(env.SAKMP_ONLINE_KEY));
}

/**
 * Returns once the sequencer has stored a head that covers `version`. It always drains: after a restore of D1, a head
 * with that number may stand for another change, and only the drain's check of the log can tell.
 */
export async function publish(env: Env, kind: Kind, version: number): Promise<void> {
  if ((await drain(env, kind)) < version) {
    throw new SakmpError(
      'unavailable',
      `Version ${version} is not signed yet, or has left the log. Send the request again.`,
    );
  }
}

/** Refuses while a sequencer is halted, when D1 may not know which IDs and keys are taken. */
export async function demandUnhalted(env: Env, kind: Kind): Promise<void> {
  if ((await conditionOf(env, kind)).halted) await drain(env, kind);
}
