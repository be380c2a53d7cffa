import type { Emit } from '../events.ts';
import { FeedLoop, type Subscriber } from './feed-loop.ts';
import { LinkStatus } from './link-status.ts';
import { Pacer } from './pacer.ts';
import { type Synced, SyncLoop } from './sync-loop.ts';

/**
 * Keeps a device up to date in the background, from its construction until `stop`. Every device runs a sync loop. An RSU
 * also runs a feed loop, and while that has no connection, its sync loop polls.
 */
export class Follower {
  readonly #pacer: Pacer;
  readonly #feed: FeedLoop | undefined;

  constructor(device: Synced & Subscriber, emit: Emit) {
    this.#pacer = new Pacer(device.settings);
    const link = new LinkStatus(this.#pacer, emit);
    const syncs = new SyncLoop(device, this.#pacer, link);
    this.#feed = device.kind === 'rsu' ? new FeedLoop(device, this.#pacer, link, syncs) : undefined;
    const { unwritable } = device.settings.storage;
    if (unwritable) queueMicrotask(() => link.fail('sync', unwritable));
    void syncs.run();
    void this.#feed?.run();
  }

  /** Tells the hub about newly stored versions. */
  acknowledge(): void {
    this.#feed?.acknowledge();
  }

  /** Ends both loops, their timers and the socket. */
  stop(): void {
    this.#pacer.stop();
    this.#feed?.disconnect();
  }
}
