import { HUB_TIMEOUT, HUBS_AT_ONCE, MAX_NAMED_RSUS } from '../../limits.ts';
import { ask, limitConcurrency, type Outcome, withTimeout } from '../../platform/calls.ts';
import type { HubCalls } from '../../platform/contracts/hub.ts';
import { hasSlot, type SlotSet } from '../../platform/contracts/slot-set.ts';
import type { Env } from '../../platform/env.ts';
import { hubOf, sequencerOf } from '../../platform/stubs.ts';

/** The answers of the named hubs to one question, in order. */
export function askHubs<Answer>(
  env: Env,
  names: readonly string[],
  question: (hub: DurableObjectStub<HubCalls>) => PromiseLike<Outcome<Answer>>,
): Promise<Answer[]> {
  const inTurn = limitConcurrency(HUBS_AT_ONCE);
  const answerOf = (name: string): Promise<Answer> => ask(() => question(hubOf(env, name)));
  return Promise.all(names.map((name) => inTurn(() => withTimeout(HUB_TIMEOUT, `Hub ${name}`, answerOf(name)))));
}

/**
 * Puts one question to every hub that has ever had a socket. `live` holds the RSUs that are in the directory, whether
 * or not they ever connected. An RSU that has moved from one hub to another may be in two answers.
 */
export async function surveyHubs<Answer>(
  env: Env,
  question: (hub: DurableObjectStub<HubCalls>) => PromiseLike<Outcome<Answer>>,
): Promise<{ live: SlotSet; answers: Answer[] }> {
  const { hubs, live } = await ask(() => sequencerOf(env, 'rsu').audience());
  return { live, answers: await askHubs(env, hubs, question) };
}

/** The milliseconds from a change to the last of the hubs' acknowledgements, if any hub has timed one. */
export function spreadTime(written: number, arrivals: readonly (number | null | undefined)[]): number | null {
  const times = arrivals.flatMap((time) => time ?? []);
  return times.length === 0 ? null : Math.max(written, ...times) - written;
}

/** The `live` RSUs that some hub takes for a possible clone, up to {@link MAX_NAMED_RSUS} of them. */
export function clonesIn(live: SlotSet, answers: readonly { readonly twins?: number[] }[]): number[] {
  const all = new Set(answers.flatMap(({ twins = [] }) => twins));
  return [...all]
    .filter((slot) => hasSlot(live, slot))
    .sort((a, b) => a - b)
    .slice(0, MAX_NAMED_RSUS);
}
