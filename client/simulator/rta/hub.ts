import type { Kind } from '../../../protocol/core/ids.ts';
import { KINDS, kindOf } from '../../../protocol/core/ids.ts';
import { MAX_PARCEL_ENTRIES, MINUTE } from '../../../protocol/core/limits.ts';
import { attempt } from '../../../protocol/crypto/provider.ts';
import { encodeParcel } from '../../../protocol/directory/parcel.ts';
import { LISTS } from '../../../protocol/revocation/bulletin.ts';
import { FEED_CLOSE, FEED_PING, FEED_PONG, FEED_TICKET_PREFIX } from '../../../protocol/revocation/feed.ts';
import { Emitter } from '../../device/platform/emitter.ts';
import type { FeedSocket, FeedSocketClass } from '../../device/platform/platform.ts';
import { Queue } from '../../device/uplink/storage/queue.ts';
import { type Publisher, rethrow } from './publisher.ts';
import type { Routes } from './routes.ts';

/** From a change to its arrival at a connected RSU. */
const FEED_LATENCY = 20;
const HEARTBEAT = MINUTE;
const DROPPED = 1006;

type FeedEvent = { readonly data: unknown; readonly code: number };

/** One end of the feed, as an RSU holds it. */
class Socket implements FeedSocket {
  binaryType = 'arraybuffer';
  readonly ticket: string;
  /** The versions that it has been sent, and when. */
  sent: (Record<Kind, number> & { time: number }) | undefined;
  readonly #hub: Hub;
  readonly #events = new Emitter<Record<string, FeedEvent>>(rethrow);

  constructor(hub: Hub, protocols: string[]) {
    this.#hub = hub;
    this.ticket = protocols.at(-1)?.slice(FEED_TICKET_PREFIX.length) ?? '';
    hub.accept(this);
  }

  addEventListener(type: string, listener: (event: FeedEvent) => void): void {
    this.#events.on(type, listener);
  }

  send(data: string | Uint8Array): void {
    if (data === FEED_PING) this.#hub.ping(this);
  }

  close(): void {
    this.#hub.sockets.delete(this);
  }

  emit(type: 'message' | 'close', { data, code = 0 }: Partial<FeedEvent>): void {
    if (type === 'close') this.close();
    this.#events.emit(type, { data, code });
  }
}

/** The live feed. */
export class Hub {
  readonly sockets = new Set<Socket>();
  readonly WebSocket: FeedSocketClass;
  readonly #publisher: Publisher;
  readonly #routes: Routes;
  readonly #isUp: () => boolean;
  readonly #pushes = new Queue();
  #isDue = false;

  constructor(publisher: Publisher, routes: Routes, isUp: () => boolean) {
    [this.#publisher, this.#routes, this.#isUp] = [publisher, routes, isUp];
    publisher.events.on('change', () => this.#pushSoon());
    const hub = this;
    this.WebSocket = class extends Socket {
      constructor(_url: string, protocols: string[]) {
        super(hub, protocols);
      }
    };
  }

  accept(socket: Socket): void {
    if (this.#isUp()) this.sockets.add(socket);
    else queueMicrotask(() => socket.emit('close', { code: DROPPED }));
    this.#pushSoon();
  }

  ping(socket: Socket): void {
    if (this.#isUp()) queueMicrotask(() => socket.emit('message', { data: FEED_PONG }));
    if (this.#publisher.clock.now() - (socket.sent?.time ?? 0) >= HEARTBEAT) this.#pushSoon();
  }

  #pushSoon(): void {
    if (this.#isDue || this.sockets.size === 0) return;
    this.#isDue = true;
    this.#publisher.clock.after(FEED_LATENCY, () => {
      this.#isDue = false;
      void this.#pushes.run(() => Promise.all([...this.sockets].map((socket) => this.#push(socket))));
    });
  }

  async #push(socket: Socket): Promise<void> {
    const publisher = this.#publisher;
    const holder = attempt(() => this.#routes.holder(socket.ticket, true));
    if (!this.#isUp()) return socket.emit('close', { code: DROPPED });
    if (!holder || kindOf(holder) !== 'rsu') return socket.emit('close', { code: FEED_CLOSE.revoked });
    const { sent } = socket;
    socket.sent = { vehicle: publisher.version('vehicle'), rsu: publisher.version('rsu'), time: publisher.clock.now() };
    const deltas = KINDS.map((kind) => {
      const newest = publisher.version(kind);
      const fits = sent && publisher.reach(kind, sent[kind], MAX_PARCEL_ENTRIES) === newest;
      return publisher.delta(kind, fits ? sent[kind] : newest);
    });
    await publisher.pages();
    const pages = LISTS.flatMap((list) => publisher.pageSet.pages(list).slice(0, 2)).map(({ bytes }) => bytes);
    socket.emit('message', { data: encodeParcel({ deltas: await Promise.all(deltas), pages }).slice().buffer });
  }
}
