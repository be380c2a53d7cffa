import type { HubCalls } from './contracts/hub.ts';
import type { ReplicaCalls } from './contracts/replica.ts';
import type { RosterCalls } from './contracts/roster.ts';
import type { SequencerCalls } from './contracts/sequencer.ts';

/** The bindings of wrangler.toml, and the two secrets. */
export interface Env {
  readonly DB: D1Database;
  readonly SEQUENCER: DurableObjectNamespace<SequencerCalls & RosterCalls>;
  readonly HUB: DurableObjectNamespace<HubCalls & ReplicaCalls>;
  readonly HUBS?: string | number;
  readonly LOCATION_HINT?: string;
  readonly JURISDICTION?: string;
  readonly DEVICE_URL?: string;
  readonly MAP_TILES?: string;
  readonly MAP_ATTRIBUTION?: string;
  readonly ACCESS_REQUIRED?: string | boolean;
  readonly ACCESS_TEAM_DOMAIN?: string;
  readonly ACCESS_AUDIENCE?: string;
  readonly SAKMP_ONLINE_KEY?: string;
  readonly SAKMP_ADMIN_TOKEN?: string;
}
