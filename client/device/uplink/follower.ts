import { SakmpError } from '../../../protocol/errors.ts';
import { KINDS, type Kind } from '../../../protocol/ids.ts';
import type { DirectoryEvents, Emit } from './directory/events.ts';
import type { Mirror } from './directory/mirror.ts';
import { Feed } from './feed.ts';
import { RtaError } from './http.ts';
import { LIVE_SYNC_INTERVALS, MAX_BACKOFF, MIN_BACKOFF, MIN_SYNC_GAP, PING_INTERVAL, SYNC_INTERVAL } from './limits.ts';
import type { Settings } from './options.ts';
import type { Rta } from './rta.ts';

/** The device that a {@link Follower} keeps up to date. */
export interface Followed {
  readonly kind: Kind;
  readonly mirror: Mirror;
  readonly revoked: boolean;
  sync(): Promise<void>;
}

/**
 * Keeps a device up to date in the background. One loop syncs, now and then and whenever it is asked to. On an RSU a
 * second loop holds the feed open, and asks for a sync each time it cannot, which is the fallback to polling.
 */
export class Follower {
  readonly #device: Followed;
  readonly #rta: Rta;
  readonly #settings: Settings;
  readonly #emit: Emit;
  readonly #sleepers = new Set<() => void>();
  /** The code of each loop's last warning, which is not raised again until something else has happened. */
  readonly #warned = new Map<'sync' | 'feed', string>();
  #feed: Feed | undefined;
  #state: DirectoryEvents['feed']['state'] | undefined;
  #syncWanted = false;
  #wakeSync: (() => void) | undefined;
  /** The RTA's last Retry-After, which both loops wait out. */
  #hold: Promise<void> | undefined;
  #stopped = false;

  constructor(device: Followed, rta: Rta, settings: Settings, emit: Emit) {
    this.#device = device;
    this.#rta = rta;
    this.#settings = settings;
    this.#emit = emit;
    void this.#keepSynced();
    if (device.kind === 'rsu') void this.#keepConnected();
  }

  /** Tells the hub about newly stored versions. */
  acknowledge(): void {
    this.#feed?.acknowledge();
  }

  /** Ends both loops, their timers and the socket. */
  stop(): void {
    this.#stopped = true;
    this.#feed?.end('was closed');
    for (const wake of this.#sleepers) wake();
  }

  async #keepSynced(): Promise<void> {
    for (let failures = 0; !this.#stopped; await this.#waitOutHold()) {
      this.#syncWanted = false;
      try {
        await this.#device.sync();
        failures = 0;
        this.#warned.delete('sync');
      } catch (error) {
        // A revoked device has still synced what is public, and asking again soon would change nothing.
        failures = error instanceof SakmpError && error.code === 'device-revoked' ? 0 : failures + 1;
        this.#fail('sync', error);
      }
      if (this.#state !== 'live') this.#enter(failures > 0 ? 'offline' : 'polling');
      await this.#sleep(failures > 0 ? this.#backoff(failures) : MIN_SYNC_GAP);
      if (failures > 0 || this.#syncWanted) continue;
      await this.#idle();
    }
  }

  /** Waits for the next sync. A socket that answers pings may still hold deltas back, so only fresh heads put that off. */
  async #idle(): Promise<void> {
    const isFresh = (kind: Kind): boolean =>
      this.#settings.clock.now() - (this.#device.mirror.head(kind)?.time ?? 0) < SYNC_INTERVAL;
    for (let interval = 0; interval < LIVE_SYNC_INTERVALS; interval++) {
      await this.#sleep(this.#jitter(SYNC_INTERVAL), (wake) => {
        this.#wakeSync = wake;
      });
      if (this.#syncWanted || this.#state !== 'live' || !KINDS.every(isFresh)) return;
    }
  }

  async #keepConnected(): Promise<void> {
    const { clock } = this.#settings;
    for (let failures = 0; !this.#stopped; await this.#waitOutHold()) {
      const start = clock.now();
      const reason = await this.#connect().catch((error: unknown) => error);
      const wasLive = this.#state === 'live';
      // Only a connection that lasted starts afresh, or a hub that drops every socket would be hammered.
      failures = wasLive && clock.now() - start > PING_INTERVAL ? 1 : failures + 1;
      this.#fail('feed', reason);
      // After a deploy every RSU comes back at once, and the heads sent on connecting spare most of them a sync.
      if (wasLive) this.#enter('polling');
      if (!wasLive || failures > 1) this.#wantSync();
      await this.#sleep(this.#device.revoked ? this.#jitter(SYNC_INTERVAL) : this.#backoff(failures));
    }
  }

  async #connect(): Promise<SakmpError | undefined> {
    const { text } = await this.#rta.ticket();
    if (this.#stopped) return undefined;
    this.#feed = new Feed(this.#rta, text, this.#device.mirror, this.#settings, {
      live: () => {
        this.#warned.delete('feed');
        this.#enter('live');
      },
      behind: () => this.#wantSync(),
      failed: (error) => {
        this.#fail('feed', error);
        this.#wantSync();
      },
    });
    return this.#feed.ended;
  }

  /** The other loop may be given a longer Retry-After while this one waits. */
  async #waitOutHold(): Promise<void> {
    for (let awaited: Promise<void> | undefined; awaited !== this.#hold; await awaited) awaited = this.#hold;
  }

  #wantSync(): void {
    this.#syncWanted = true;
    this.#wakeSync?.();
  }

  #enter(state: DirectoryEvents['feed']['state']): void {
    if (this.#stopped || state === this.#state) return;
    this.#state = state;
    this.#emit('feed', { state });
  }

  #fail(loop: 'sync' | 'feed', cause: unknown): void {
    if (this.#stopped) return;
    const error =
      cause instanceof SakmpError
        ? cause
        : new SakmpError('internal', `The ${loop} failed unexpectedly, and is tried again. See the cause.`, { cause });
    if (error instanceof RtaError && error.retryAfter) {
      this.#hold = Promise.all([this.#hold, this.#sleep(error.retryAfter)]).then(() => undefined);
    }
    const known = [...this.#warned.values()].includes(error.code);
    this.#warned.set(loop, error.code);
    if (!known) this.#emit('warning', { error });
  }

  #backoff(failures: number): number {
    return this.#jitter(Math.min(MAX_BACKOFF[this.#device.kind], MIN_BACKOFF * 2 ** (failures - 1)));
  }

  /** From half of `delay` to all of it, so that devices which failed together do not return together. */
  #jitter(delay: number): number {
    return Math.round(delay * (0.5 + (this.#settings.random(1)[0] as number) / 510));
  }

  #sleep(delay: number, lendWake?: (wake: () => void) => void): Promise<void> {
    if (this.#stopped) return Promise.resolve();
    return new Promise((resolve) => {
      const wake = (): void => {
        cancel();
        this.#sleepers.delete(wake);
        resolve();
      };
      const cancel = this.#settings.clock.after(delay, wake);
      this.#sleepers.add(wake);
      lendWake?.(wake);
    });
  }
}
