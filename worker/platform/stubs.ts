import type { Kind } from '../../protocol/core/ids.ts';
import { HUBS_PER_COPY } from '../limits.ts';
import type { HubCalls } from './contracts/hub.ts';
import type { SequencerCalls } from './contracts/sequencer.ts';
import type { Env } from './env.ts';

/** The places that Cloudflare offers for objects, by the variable that chooses among them. */
export const PLACES = {
  LOCATION_HINT: ['wnam', 'enam', 'sam', 'weur', 'eeur', 'apac', 'oc', 'afr', 'me'],
  JURISDICTION: ['eu', 'us', 'fedramp', 'fedramp-high'],
};

function stubOf<Calls extends Rpc.DurableObjectBranded>(
  env: Env,
  all: DurableObjectNamespace<Calls>,
  name: string,
): DurableObjectStub<Calls> {
  const { JURISDICTION, LOCATION_HINT } = env;
  const within = JURISDICTION ? all.jurisdiction(JURISDICTION as DurableObjectJurisdiction) : all;
  return within.getByName(
    name,
    LOCATION_HINT ? { locationHint: LOCATION_HINT as DurableObjectLocationHint } : undefined,
  );
}

/** A new stub for a directory's sequencer. */
export function sequencerOf(env: Env, kind: Kind): DurableObjectStub<SequencerCalls> {
  return stubOf(env, env.SEQUENCER, kind);
}

/** A new stub for the keeper of the operators, an object of the sequencers' class so that it needs no binding of its own. */
export function rosterOf(env: Env): DurableObjectStub<SequencerCalls> {
  return stubOf(env, env.SEQUENCER, 'roster');
}

/** A new stub for a hub, or for a copy, which is an object of the same class so that it needs no binding of its own. */
export function hubOf(env: Env, name: string): DurableObjectStub<HubCalls> {
  return stubOf(env, env.HUB, name);
}

/** The names of a directory's copies. There are more of them with more hubs. */
export function copyNames(kind: Kind, hubs: number): string[] {
  return Array.from({ length: Math.ceil(hubs / HUBS_PER_COPY) }, (_, at) => `${kind}-copy-${at}`);
}
