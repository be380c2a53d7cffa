import { SakmpError } from '../../../../protocol/core/errors.ts';
import { MAX_SPREAD, PING_INTERVAL, SPREAD_PER_RSU, SYNC_INTERVAL, TWIN_PAUSE } from '../limits.ts';
import type { Settings } from '../options.ts';
import type { Rta } from '../rta/rta.ts';
import type { StandingMonitor } from '../sync/standing-monitor.ts';
import { type Fed, Feed } from './feed.ts';
import type { LinkStatus } from './link-status.ts';
import type { Pacer, Sleep } from './pacer.ts';
import type { SyncLoop } from './sync-loop.ts';

/** The RSU that a {@link FeedLoop} keeps on the live feed. */
export interface Subscriber extends Fed {
  readonly settings: Settings;
  readonly rta: Rta;
  readonly standing: StandingMonitor;
}

/** When a connection ends, the loop is `barred` if the RSU is out of service, and `backing-off` if not. */
type State =
  | { readonly name: 'asking-for-ticket' }
  | { readonly name: 'connected'; readonly feed: Feed }
  | { readonly name: 'backing-off' | 'barred'; readonly sleep: Sleep };

/** Holds an RSU's live feed open, and has the sync loop fetch what the feed cannot bring. */
export class FeedLoop {
  readonly #rsu: Subscriber;
  readonly #pacer: Pacer;
  readonly #link: LinkStatus;
  readonly #syncs: SyncLoop;
  #state: State = { name: 'asking-for-ticket' };
  #isSyncPlanned = false;

  constructor(rsu: Subscriber, pacer: Pacer, link: LinkStatus, syncs: SyncLoop) {
    this.#rsu = rsu;
    this.#pacer = pacer;
    this.#link = link;
    this.#syncs = syncs;
    syncs.events.on('success', ({ hadFailed }) => {
      // The RTA is back, or has taken this RSU back, so its feed is worth another try.
      const state = this.#state;
      if (state.name === 'barred' || (state.name === 'backing-off' && hadFailed)) state.sleep.wake();
    });
  }

  /** Connects now, and again whenever the connection ends, until the pacer stops. */
  async run(): Promise<void> {
    const { settings, standing } = this.#rsu;
    const [{ clock }, pacer, link] = [settings, this.#pacer, this.#link];
    let lastTakeover = -Infinity;
    for (let failures = 0; !pacer.isStopped; await pacer.waitOutHold()) {
      const start = clock.now();
      const reason = await this.#connect().catch((error: unknown) => error);
      const wasLive = link.isLive;
      // Only a connection that lasted starts afresh, or a hub that drops every socket would be hammered.
      failures = wasLive && clock.now() - start > PING_INTERVAL ? 1 : failures + 1;
      link.fail('feed', reason);
      if (wasLive) link.enter('polling');
      // Not at the first failure: after a deploy every RSU reconnects, and the heads that it is sent then spare it a sync.
      if (failures === 2) this.#syncs.request();
      const name = standing.isOutOfService ? 'barred' : 'backing-off';
      let pause = name === 'barred' ? pacer.jitter(SYNC_INTERVAL) : pacer.backoff(failures, 'feed');
      if (reason instanceof SakmpError && reason.code === 'possible-clone') {
        // The feed is taken back at once the first time, so that the twin is warned too. Then they take slow turns.
        if (clock.now() - lastTakeover < SYNC_INTERVAL) pause = pacer.jitter(TWIN_PAUSE);
        lastTakeover = clock.now();
      }
      this.#state = { name, sleep: pacer.sleep(pause) };
      await this.#state.sleep.over;
    }
  }

  /** Follows each new head. It is acknowledged to the hub, and it may show that a suspension has ended. */
  acknowledge(): void {
    const state = this.#state;
    if (state.name === 'connected') state.feed.acknowledge();
    if (state.name === 'barred' && !this.#rsu.standing.isOutOfService) state.sleep.wake();
  }

  /** Drops the connection, if there is one. */
  disconnect(): void {
    if (this.#state.name === 'connected') this.#state.feed.end('was closed');
  }

  /** Resolves with the reason when the connection is over. */
  async #connect(): Promise<SakmpError | undefined> {
    const { rta, settings } = this.#rsu;
    this.#state = { name: 'asking-for-ticket' };
    const { text } = await rta.ticket();
    if (this.#pacer.isStopped) return undefined;
    let isFirst = true;
    const fetchRest = async (): Promise<void> => {
      await this.#requestSyncSoon();
      // A hub that speaks shows that the RTA is back. Once for each connection, or every push would cost a request.
      if (isFirst) this.#syncs.endBackoff();
      isFirst = false;
    };
    const failed = (error: unknown): void => {
      this.#link.fail('feed', error);
      void fetchRest();
    };
    const feed = new Feed(rta, text, this.#rsu, settings, {
      live: (unstored) => {
        if (unstored) failed(unstored);
        else this.#link.succeed('feed');
        this.#link.enter('live');
      },
      behind: () => void fetchRest(),
      failed,
    });
    this.#state = { name: 'connected', feed };
    return feed.ended;
  }

  /** The feed sends all RSUs to sync at the same moment, so each first waits for a random time. */
  async #requestSyncSoon(): Promise<void> {
    if (this.#isSyncPlanned) return;
    this.#isSyncPlanned = true;
    const spread = Math.min(MAX_SPREAD, (this.#rsu.mirror.head('rsu')?.size ?? 0) * SPREAD_PER_RSU);
    await this.#pacer.sleep(Math.floor(spread * this.#pacer.chance())).over;
    this.#isSyncPlanned = false;
    this.#syncs.request();
  }
}
