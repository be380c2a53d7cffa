import { SakmpError } from '../../../protocol/core/errors.ts';
import type { Kind } from '../../../protocol/core/ids.ts';
import { ask } from '../../platform/calls.ts';
import type { Condition } from '../../platform/contracts/sequencer.ts';
import type { Env } from '../../platform/env.ts';
import { sequencerOf } from '../../platform/stubs.ts';

/** Has a sequencer sign what the log holds, and gives the version reached. Throws `sequencer-halted`. */
export function drain(env: Env, kind: Kind): Promise<number> {
  return ask(() => sequencerOf(env, kind).drain(env.SAKMP_ONLINE_KEY));
}

/** A sequencer's newest version, and whether it has halted. */
export function conditionOf(env: Env, kind: Kind): Promise<Condition> {
  return ask(() => sequencerOf(env, kind).condition(env.SAKMP_ONLINE_KEY));
}

/**
 * Returns once the sequencer has stored a head that covers `version`. Throws `sequencer-halted` or `unavailable`.
 * It drains even if that version is signed already. After a restore of D1 the same number may stand for another change,
 * and only a drain compares the log with what was signed.
 */
export async function publish(env: Env, kind: Kind, version: number): Promise<void> {
  if ((await drain(env, kind)) < version) {
    throw new SakmpError(
      'unavailable',
      `Version ${version} is not signed yet, or has left the log. Send the request again.`,
    );
  }
}

/** Throws `sequencer-halted` while a sequencer is halted, since D1 may then not know which IDs and keys are taken. */
export async function demandUnhalted(env: Env, kind: Kind): Promise<void> {
  if ((await conditionOf(env, kind)).halted) await drain(env, kind);
}
