import type { SakmpError } from '../../../protocol/core/errors.ts';
import type { DeviceId, Kind } from '../../../protocol/core/ids.ts';
import type { Head } from '../../../protocol/directory/head.ts';
import type { Standing } from '../standing.ts';

/** What a device learns from the RTA, and how its link to the RTA is doing. */
export interface DirectoryEvents {
  /** A newer head is in use. Look-ups already answer from it. */
  synced: { readonly kind: Kind; readonly version: number };
  /** A slot that held a key is empty now. Raised before the `synced` of that version. */
  revoked: { readonly id: DeviceId };
  /** The RTA's certificate or parameters changed. */
  trust: { readonly keyEpoch: number };
  /** The RTA's key signed two histories for one version: the head held, then the one refused. */
  fork: { readonly kind: Kind; readonly heads: readonly [Head, Head] };
  /** Without a sync, new sessions that need this directory are refused from `expires` on. */
  expiring: { readonly kind: Kind; readonly expires: number };
  /** Changes are pushed (`live`), fetched now and then (`polling`), or not arriving (`offline`). */
  feed: { readonly state: 'live' | 'polling' | 'offline' };
  /** Something failed in the background. The device carries on and tries again. */
  warning: { readonly error: SakmpError };
  /** The anchor has got this device a new key on schedule. The next is `due` then. */
  'key-renewed': { readonly due: number };
  /** `device.standing` has changed. */
  standing: { readonly standing: Standing };
  /** This device has gone out of service: its key was revoked, suspended, retired or replaced. It follows `standing`. */
  'self-revoked': Record<string, never>;
}

/** Raises one of these events. */
export type Emit = <N extends keyof DirectoryEvents>(name: N, event: DirectoryEvents[N]) => void;
