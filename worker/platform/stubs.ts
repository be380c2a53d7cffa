import { KINDS, type Kind } from '../../protocol/core/ids.ts';
import { HUBS_PER_REPLICA } from '../limits.ts';
import type { HubCalls } from './contracts/hub.ts';
import type { ReplicaCalls } from './contracts/replica.ts';
import type { RosterCalls } from './contracts/roster.ts';
import type { SequencerCalls } from './contracts/sequencer.ts';
import type { Env } from './env.ts';

// Four kinds of object live under the two bindings of wrangler.toml, and an object's name says which kind it is:
//   SEQUENCER  "vehicle", "rsu": sequencers   "roster": the operators' roster
//   HUB        "0", "1", …: hubs              "vehicle-copy-0", "rsu-copy-0", …: read replicas
// A name is the address of an object's storage, so none can change.

/** The name of the object that keeps the operators' roster. */
export const ROSTER_NAME = 'roster';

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

/** A new stub for the operators' roster. */
export function rosterOf(env: Env): DurableObjectStub<RosterCalls> {
  return stubOf(env, env.SEQUENCER, ROSTER_NAME);
}

/** A new stub for a hub. */
export function hubOf(env: Env, name: string): DurableObjectStub<HubCalls> {
  return stubOf(env, env.HUB, name);
}

/** A new stub for a read replica. */
export function replicaOf(env: Env, name: string): DurableObjectStub<ReplicaCalls> {
  return stubOf(env, env.HUB, name);
}

/** The names of a directory's read replicas. There are more of them with more hubs. */
export function replicaNames(kind: Kind, hubs: number): string[] {
  return Array.from({ length: Math.ceil(hubs / HUBS_PER_REPLICA) }, (_, at) => `${kind}-copy-${at}`);
}

/** The directory that the object with this name is a read replica of, or undefined if it is a hub. */
export function replicatedKind(name: string | undefined): Kind | undefined {
  return KINDS.find((kind) => name?.startsWith(`${kind}-copy-`));
}
