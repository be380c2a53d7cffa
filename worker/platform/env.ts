import type { Hub } from '../hub/hub.ts';
import type { Sequencer } from '../sequencer/sequencer.ts';

/** The bindings of wrangler.toml, and the two secrets. */
export interface Env {
  readonly DB: D1Database;
  readonly SEQUENCER: DurableObjectNamespace<Sequencer>;
  readonly HUB: DurableObjectNamespace<Hub>;
  readonly HUBS?: string | number;
  readonly ACCESS_TEAM_DOMAIN?: string;
  readonly ACCESS_AUDIENCE?: string;
  readonly SAKMP_ONLINE_KEY?: string;
  readonly SAKMP_ADMIN_TOKEN?: string;
}
