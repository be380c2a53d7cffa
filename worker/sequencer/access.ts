import { SakmpError } from '../../protocol/errors.ts';
import type { Kind } from '../../protocol/ids.ts';
import { ask } from '../platform/calls.ts';
import type { Env } from '../platform/env.ts';
import type { SequencerCalls } from './contract.ts';

/** A new stub for a directory's sequencer. */
export function sequencerOf(env: Env, kind: Kind): DurableObjectStub<SequencerCalls> {
  return env.SEQUENCER.getByName(kind);
}

/**
 * Returns once the sequencer has stored a head that covers `version`. It always drains: after a restore of D1, a head
 * with that number may stand for another change, and only the drain's check of the log can tell.
 */
export async function publish(env: Env, kind: Kind, version: number): Promise<void> {
  if ((await ask(() => sequencerOf(env, kind).drain())) < version) {
    throw new SakmpError(
      'unavailable',
      `Version ${version} is not signed yet, or has left the log. Send the request again.`,
    );
  }
}

/** Refuses while a sequencer is halted, when D1 may not know which IDs and keys are taken. */
export async function demandUnhalted(env: Env, kind: Kind): Promise<void> {
  const { halted } = await ask(() => sequencerOf(env, kind).condition());
  if (halted) await ask(() => sequencerOf(env, kind).drain());
}
