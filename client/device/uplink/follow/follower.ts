import { SakmpError } from '../../../../protocol/core/errors.ts';
import { KINDS, type Kind } from '../../../../protocol/core/ids.ts';
import { chanceOf } from '../../platform/random.ts';
import type { DirectoryEvents, Emit } from '../events.ts';
import {
  LIVE_SYNC_INTERVAL,
  MAX_BACKOFF,
  MAX_SPREAD,
  MIN_BACKOFF,
  MIN_SYNC_GAP,
  PING_INTERVAL,
  POLL_INTERVAL,
  REVOKED_SYNC_INTERVAL,
  SPREAD_PER_RSU,
  SYNC_INTERVAL,
  TWIN_PAUSE,
  VEHICLE_SYNC_SHARE,
} from '../limits.ts';
import type { Settings } from '../options.ts';
import { RtaError } from '../rta/http.ts';
import type { Rta } from '../rta/rta.ts';
import type { Fed } from './feed.ts';
import { Feed } from './feed.ts';

/** The device that a {@link Follower} keeps up to date. */
export interface Followed extends Fed {
  readonly kind: Kind;
  readonly revoked: boolean;
  readonly wallet: { readonly expires: number } | undefined;
  sync(): Promise<void>;
}

/**
 * Keeps a device up to date in the background. One loop syncs, now and then and whenever it is asked to. On an RSU a
 * second loop holds the feed open, and while it cannot, the first one polls.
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
  #endBackoff: (() => void) | undefined;
  #wakeFeed: (() => void) | undefined;
  #isSpreading = false;
  /** Whether the feed waits because this device was out of the directory, which a resumption ends. */
  #isFeedBarred = false;
  /** The RTA's last Retry-After, which both loops wait out. */
  #hold: Promise<void> | undefined;
  #stopped = false;

  constructor(device: Followed, rta: Rta, settings: Settings, emit: Emit) {
    this.#device = device;
    this.#rta = rta;
    this.#settings = settings;
    this.#emit = emit;
    const { unwritable } = settings.storage;
    if (unwritable) queueMicrotask(() => this.#fail('sync', unwritable));
    void this.#keepSynced();
    if (device.kind === 'rsu') void this.#keepConnected();
  }

  /** Tells the hub about newly stored versions. */
  acknowledge(): void {
    this.#feed?.acknowledge();
    if (this.#isFeedBarred && !this.#device.revoked) this.#wakeFeed?.();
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
      let isAway = false;
      try {
        await this.#device.sync();
        // The RTA is back, so its feed may be too.
        if (failures > 0 || this.#isFeedBarred) this.#wakeFeed?.();
        failures = 0;
        this.#warned.delete('sync');
      } catch (error) {
        // A revoked device has still synced what is public, and asking again soon would change nothing.
        failures = error instanceof SakmpError && error.code === 'device-revoked' ? 0 : failures + 1;
        isAway = failures > 0 && !(error instanceof SakmpError && error.code === 'storage-failed');
        this.#fail('sync', error);
      }
      if (this.#state !== 'live') this.#enter(isAway ? 'offline' : 'polling');
      await this.#sleep(failures > 0 ? this.#backoff(failures, this.#device.kind) : MIN_SYNC_GAP, (wake) => {
        this.#endBackoff = failures > 0 ? wake : undefined;
      });
      if (failures > 0 || this.#syncWanted) continue;
      await this.#idle();
    }
  }

  /** Waits for the next sync. It looks at the clock now and then, since timers stand still while a device sleeps. */
  async #idle(): Promise<void> {
    const { clock, maxAge, syncInterval } = this.#settings;
    const { kind, mirror } = this.#device;
    const [since, keyEpoch] = [clock.now(), mirror.trust?.certificate.keyEpoch];
    const { least, most } = VEHICLE_SYNC_SHARE;
    const share = least + (most - least) * this.#chance();
    const usual = kind === 'rsu' ? LIVE_SYNC_INTERVAL : Math.min(maxAge.proofs, maxAge.rsus) * share;
    const interval = syncInterval ?? (kind === 'rsu' ? this.#jitter(usual) : usual);
    // A socket that answers pings may still hold deltas back, so only fresh heads put an RSU's sync off.
    const isFresh = (of: Kind): boolean => clock.now() - (mirror.head(of)?.time ?? 0) < SYNC_INTERVAL;
    for (let waited = 0; !this.#stopped; ) {
      const pause = this.#jitter(Math.min(interval, kind === 'rsu' ? POLL_INTERVAL : SYNC_INTERVAL));
      await this.#sleep(pause, (wake) => {
        this.#wakeSync = wake;
      });
      waited = Math.max(waited + pause, clock.now() - since);
      if (this.#syncWanted || waited >= interval) return;
      if (this.#device.revoked) {
        if (waited >= REVOKED_SYNC_INTERVAL[kind]) return;
      } else if (kind === 'vehicle') {
        // Its own proof is of the online key that it last synced under.
        if (mirror.trust?.certificate.keyEpoch !== keyEpoch) return;
        if ((this.#device.wallet?.expires ?? Infinity) - clock.now() < SYNC_INTERVAL) return;
      } else if (this.#state !== 'live' || (waited >= SYNC_INTERVAL / 2 && !KINDS.every(isFresh))) return;
    }
  }

  async #keepConnected(): Promise<void> {
    const { clock } = this.#settings;
    let lastTakeover = -Infinity;
    for (let failures = 0; !this.#stopped; await this.#waitOutHold()) {
      const start = clock.now();
      const reason = await this.#connect().catch((error: unknown) => error);
      const wasLive = this.#state === 'live';
      // Only a connection that lasted starts afresh, or a hub that drops every socket would be hammered.
      failures = wasLive && clock.now() - start > PING_INTERVAL ? 1 : failures + 1;
      this.#fail('feed', reason);
      // After a deploy every RSU comes back at once, and the heads sent on connecting spare most of them a sync.
      if (wasLive) this.#enter('polling');
      if (failures === 2) this.#wantSync();
      this.#isFeedBarred = this.#device.revoked;
      let pause = this.#isFeedBarred ? this.#jitter(SYNC_INTERVAL) : this.#backoff(failures, 'feed');
      if (reason instanceof SakmpError && reason.code === 'possible-clone') {
        // The feed is taken back at once the first time, so that the twin is warned too. Then they take slow turns.
        if (clock.now() - lastTakeover < SYNC_INTERVAL) pause = this.#jitter(TWIN_PAUSE);
        lastTakeover = clock.now();
      }
      await this.#sleep(pause, (wake) => {
        this.#wakeFeed = wake;
      });
    }
  }

  async #connect(): Promise<SakmpError | undefined> {
    const { text } = await this.#rta.ticket();
    if (this.#stopped) return undefined;
    let isFirst = true;
    // A hub that speaks shows that the RTA is back. Once for each connection, or every push would cost a request.
    const fetchRest = async (): Promise<void> => {
      await this.#wantSyncSoon();
      if (isFirst) this.#endBackoff?.();
      isFirst = false;
    };
    const failed = (error: unknown): void => {
      this.#fail('feed', error);
      void fetchRest();
    };
    this.#feed = new Feed(this.#rta, text, this.#device, this.#settings, {
      live: (unstored) => {
        if (unstored) failed(unstored);
        else this.#warned.delete('feed');
        this.#enter('live');
      },
      behind: () => void fetchRest(),
      failed,
    });
    return this.#feed.ended;
  }

  /** The other loop may be given a longer Retry-After while this one waits. */
  async #waitOutHold(): Promise<void> {
    for (let awaited: Promise<void> | undefined; awaited !== this.#hold; await awaited) awaited = this.#hold;
  }

  /** What the feed tells one RSU it tells all, so each waits for a moment of its own. */
  async #wantSyncSoon(): Promise<void> {
    if (this.#isSpreading) return;
    this.#isSpreading = true;
    const spread = Math.min(MAX_SPREAD, (this.#device.mirror.head('rsu')?.size ?? 0) * SPREAD_PER_RSU);
    await this.#sleep(Math.floor(spread * this.#chance()));
    this.#isSpreading = false;
    this.#wantSync();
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

  #backoff(failures: number, of: keyof typeof MAX_BACKOFF): number {
    return this.#jitter(Math.min(MAX_BACKOFF[of], MIN_BACKOFF * 2 ** (failures - 1)));
  }

  /** From half of `delay` to all of it, so that devices which failed together do not return together. */
  #jitter(delay: number): number {
    return Math.round((delay * (1 + this.#chance())) / 2);
  }

  #chance(): number {
    return chanceOf(this.#settings.random);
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
