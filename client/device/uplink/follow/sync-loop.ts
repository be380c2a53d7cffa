import { SakmpError } from '../../../../protocol/core/errors.ts';
import { KINDS, type Kind } from '../../../../protocol/core/ids.ts';
import { Emitter } from '../../platform/emitter.ts';
import type { Mirror } from '../directory/mirror.ts';
import {
  LIVE_SYNC_INTERVAL,
  MIN_SYNC_GAP,
  POLL_INTERVAL,
  REVOKED_SYNC_INTERVAL,
  SYNC_INTERVAL,
  VEHICLE_SYNC_SHARE,
} from '../limits.ts';
import type { Settings } from '../options.ts';
import type { Wallet } from '../passes/wallet.ts';
import type { StandingMonitor } from '../sync/standing-monitor.ts';
import type { LinkStatus } from './link-status.ts';
import type { Pacer, Sleep } from './pacer.ts';

/** The device that a {@link SyncLoop} syncs. */
export interface Synced {
  readonly kind: Kind;
  readonly settings: Settings;
  readonly mirror: Mirror;
  readonly wallet: Wallet | undefined;
  readonly standing: StandingMonitor;
  sync(): Promise<void>;
}

/** After a sync the loop is `backing-off` if that failed. If not, it is `resting` for a moment and then `idle`. */
type State =
  { readonly name: 'syncing' } | { readonly name: 'backing-off' | 'resting' | 'idle'; readonly sleep: Sleep };

/** Syncs a device at the intervals that suit its kind and standing, and whenever the feed asks for it. */
export class SyncLoop {
  readonly events = new Emitter<{ success: { readonly hadFailed: boolean } }>();
  readonly #device: Synced;
  readonly #pacer: Pacer;
  readonly #link: LinkStatus;
  #state: State = { name: 'syncing' };
  #isRequested = false;

  constructor(device: Synced, pacer: Pacer, link: LinkStatus) {
    this.#device = device;
    this.#pacer = pacer;
    this.#link = link;
  }

  /** Syncs now, and goes on until the pacer stops. */
  async run(): Promise<void> {
    const [pacer, link] = [this.#pacer, this.#link];
    for (let failures = 0; !pacer.isStopped; await pacer.waitOutHold()) {
      this.#state = { name: 'syncing' };
      this.#isRequested = false;
      let isAway = false;
      try {
        await this.#device.sync();
        this.events.emit('success', { hadFailed: failures > 0 });
        failures = 0;
        link.succeed('sync');
      } catch (error) {
        const code = error instanceof SakmpError ? error.code : undefined;
        // A revoked device has still synced what is public, and asking again soon would change nothing.
        failures = code === 'device-revoked' ? 0 : failures + 1;
        isAway = failures > 0 && code !== 'storage-failed';
        link.fail('sync', error);
      }
      if (!link.isLive) link.enter(isAway ? 'offline' : 'polling');
      if (failures > 0) await this.#wait('backing-off', pacer.backoff(failures, this.#device.kind));
      else await this.#wait('resting', MIN_SYNC_GAP);
      if (failures === 0 && !this.#isRequested) await this.#idle();
    }
  }

  /** Asks for a sync that starts after this call. It does not cut a backoff short. */
  request(): void {
    this.#isRequested = true;
    if (this.#state.name === 'idle') this.#state.sleep.wake();
  }

  /** There is a sign that the RTA is back. */
  endBackoff(): void {
    if (this.#state.name === 'backing-off') this.#state.sleep.wake();
  }

  #wait(name: Exclude<State['name'], 'syncing'>, delay: number): Promise<void> {
    this.#state = { name, sleep: this.#pacer.sleep(delay) };
    return this.#state.sleep.over;
  }

  /** Waits for the next sync. It looks at the clock now and then, since timers stand still while a device sleeps. */
  async #idle(): Promise<void> {
    const { kind, mirror, settings } = this.#device;
    const { clock, maxAge, syncInterval } = settings;
    const pacer = this.#pacer;
    const [since, keyEpoch] = [clock.now(), mirror.trust?.certificate.keyEpoch];
    const { least, most } = VEHICLE_SYNC_SHARE;
    const vehicleInterval = Math.min(maxAge.proofs, maxAge.rsus) * (least + (most - least) * pacer.chance());
    const interval = syncInterval ?? (kind === 'rsu' ? pacer.jitter(LIVE_SYNC_INTERVAL) : vehicleInterval);
    for (let waited = 0; !pacer.isStopped; ) {
      const pause = pacer.jitter(Math.min(interval, kind === 'rsu' ? POLL_INTERVAL : SYNC_INTERVAL));
      await this.#wait('idle', pause);
      waited = Math.max(waited + pause, clock.now() - since);
      if (this.#isRequested || waited >= interval || this.#isDueEarly(waited, keyEpoch)) return;
    }
  }

  /** `waited` is the time since the last sync, and `keyEpoch` is that of the online key then. */
  #isDueEarly(waited: number, keyEpoch: number | undefined): boolean {
    const { kind, mirror, wallet, standing, settings } = this.#device;
    const now = settings.clock.now();
    if (standing.isOutOfService) return waited >= REVOKED_SYNC_INTERVAL[kind];
    if (kind === 'vehicle') {
      // A new online key calls for a new key proof.
      return mirror.trust?.certificate.keyEpoch !== keyEpoch || (wallet?.expires ?? Infinity) - now < SYNC_INTERVAL;
    }
    // A socket that answers pings may still hold deltas back, so only fresh heads put an RSU's sync off.
    const isFresh = (of: Kind): boolean => now - (mirror.head(of)?.time ?? 0) < SYNC_INTERVAL;
    return !this.#link.isLive || (waited >= SYNC_INTERVAL / 2 && !KINDS.every(isFresh));
  }
}
