import { bytesToHex } from '@noble/hashes/utils.js';
import type { FeedEnding } from '../../../protocol/api/terms.ts';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { KINDS, type Kind } from '../../../protocol/core/ids.ts';
import { attempt } from '../../../protocol/crypto/provider.ts';
import { type Delta, decodeDelta, encodeDelta } from '../../../protocol/directory/delta.ts';
import { compareHeads, decodeHead, type Head } from '../../../protocol/directory/head.ts';
import { decodeProof } from '../../../protocol/directory/proof.ts';
import { decodeAcknowledgement, FEED_CLOSE, FEED_PING, FEED_PONG } from '../../../protocol/revocation/feed.ts';
import { encodePush, feedFormatOf } from '../../legacy/bare-feed.ts';
import { CENSUS_AGE_PER_SOCKET, FEED_SILENCE, HUBS_AT_ONCE, MAX_PUSH_ENTRIES } from '../../limits.ts';
import { ask, coalesced, outcomeOf } from '../../platform/calls.ts';
import type {
  Admission,
  Census,
  DirectoryVersion,
  Standings,
  Tally,
  TimedCensus,
  Versions,
} from '../../platform/contracts/hub.ts';
import { hasSlot, slotSetOf } from '../../platform/contracts/slot-set.ts';
import type { Env } from '../../platform/env.ts';
import { hubOf, sequencerOf } from '../../platform/stubs.ts';
import { relay } from '../clients/relay.ts';
import { HubStore } from './hub-store.ts';
import { entriesIn, RecentChanges } from './recent-changes.ts';

/** What is stored with a socket. `joined` has the versions that were the newest when it connected. */
type Attachment = Pick<Admission, 'slot' | 'version'> & {
  readonly connected: number;
  readonly joined: Versions;
  readonly isReplaced?: true;
};

const GOING_AWAY = 1001;
const ABNORMAL = 1006;

/**
 * Holds the feed sockets of some of the RSUs, sends them each new delta, and collects their acknowledgements.
 *
 * The Worker authenticates an RSU and then calls `admit`, which first subscribes this hub to both sequencers. From then
 * on they call `push`, and each RSU answers through `onMessage` until `onClose` or `onError`. The other methods only
 * report, for monitoring and recovery, and refuse nothing.
 */
export class FeedHub {
  readonly #ctx: DurableObjectState;
  readonly #env: Env;
  readonly #store: HubStore;
  readonly #subscribe = coalesced(async () => {
    const heads = KINDS.map((kind) => ask(() => sequencerOf(this.#env, kind).subscribe(this.#store.name)));
    for (const head of await Promise.all(heads)) this.#store.advance(decodeHead(head));
    this.#subscribed = true;
  });
  readonly #recent = { vehicle: new RecentChanges(), rsu: new RecentChanges() };
  #subscribed = false;
  #census: (Census & { readonly until: number }) | undefined;

  constructor(ctx: DurableObjectState, env: Env) {
    this.#ctx = ctx;
    this.#env = env;
    this.#store = new HubStore(ctx.storage, ctx.id.name);
    ctx.setWebSocketAutoResponse(new WebSocketRequestResponsePair(FEED_PING, FEED_PONG));
  }

  /**
   * Opens the socket of an RSU that the Worker has authenticated. Throws `device-revoked` if it has lost its key since,
   * and `unavailable`, `sequencer-halted` or `not-configured` if a sequencer has no head to give.
   */
  async admit(admission: Admission): Promise<Response> {
    // No socket is accepted before both sequencers know this hub, so the number of hubs can change freely.
    if (!this.#subscribed) await this.#subscribe();
    const confirmed = await this.#confirmKey(admission);
    const joined = { vehicle: this.#head('vehicle').version, rsu: this.#head('rsu').version };
    return this.#accept({ slot: admission.slot, version: confirmed, connected: Date.now(), joined }, admission);
  }

  /**
   * Passes a delta and its bulletin pages on to the hubs in `rest` and to this hub's RSUs, and gives the hubs that it
   * reached. A socket's `send` only queues, so a slow RSU holds nobody up. Throws `malformed` for bytes that are no
   * delta.
   */
  push(bytes: Uint8Array, pages: Uint8Array[], rest: string[]): Promise<string[]> {
    // Cloudflare holds back an object's messages while it writes to storage, so this sends first and writes last.
    const relayed = relay(rest, HUBS_AT_ONCE, (name, further) => hubOf(this.#env, name).push(bytes, pages, further));
    const delta = decodeDelta(bytes);
    const { head, changes } = delta;
    if (head.kind === 'rsu') this.#dismiss(delta, bytes);
    if (compareHeads(head, this.#store.head(head.kind) ?? head) < 0) return relayed;
    this.#recent[head.kind].add(delta, pages);
    const entries = entriesIn(changes);
    const messageFor = encodePush(this.#ctx, entries > MAX_PUSH_ENTRIES ? encodeDelta(head, []) : bytes, pages);
    for (const socket of this.#ctx.getWebSockets()) {
      // Dead sockets are looked for only in a push without changes, such as a heartbeat, where speed does not matter.
      if (entries === 0 && !this.#isAlive(socket)) this.#drop(socket, GOING_AWAY, 'silent');
      else attempt(() => socket.send(messageFor(socket)));
    }
    this.#store.advance(head);
    return relayed;
  }

  /** The newest head that this hub has seen, for a sequencer that has lost its own. */
  newest(kind: Kind): Uint8Array | null {
    return this.#store.head(kind)?.bytes ?? null;
  }

  /** Who has acknowledged a version, and who is connected. */
  tally(kind: Kind, version: number): Tally {
    return {
      confirmed: this.#store.holders(kind, version),
      online: slotSetOf(this.#aliveSlots(this.#ctx.getWebSockets())),
      twins: this.#store.clones(),
      time: this.#store.arrival(kind, version),
    };
  }

  /** Which RSUs hold the `newest` versions, and when each of `timed` arrived. A large hub reuses its count for a moment. */
  census(newest: Versions, timed: readonly DirectoryVersion[]): TimedCensus {
    if (!this.#census || this.#census.until <= Date.now()) {
      const alive = this.#aliveSlots(this.#ctx.getWebSockets());
      const holders = KINDS.map((kind) => this.#store.holders(kind, newest[kind]));
      const current = alive.filter((slot) => holders.every((set) => hasSlot(set, slot)));
      const until = Date.now() + Math.floor(alive.length * CENSUS_AGE_PER_SOCKET);
      const connected = slotSetOf(alive);
      const oldest = { vehicle: this.#store.oldest('vehicle', connected), rsu: this.#store.oldest('rsu', connected) };
      this.#census = { connected, current: slotSetOf(current), oldest, until };
    }
    return {
      ...this.#census,
      twins: this.#store.clones(),
      keyEpoch: Math.min(...KINDS.map((kind) => this.#store.head(kind)?.keyEpoch ?? Infinity)),
      arrivals: timed.map(({ kind, version }) => this.#store.arrival(kind, version)),
    };
  }

  /** Who is connected and what they hold, for `count` slots from `first` on. */
  standings(first: number, count: number): Standings {
    const slots = Array.from({ length: count }, (_, at) => first + at);
    return {
      online: slotSetOf(this.#aliveSlots(slots.flatMap((slot) => this.#ctx.getWebSockets(String(slot))))),
      receipts: KINDS.flatMap((kind) => this.#store.receipts(kind, slots)),
      connections: slots.flatMap((slot) => {
        const connection = this.#store.connection(slot);
        return connection ? [{ ...connection, slot }] : [];
      }),
      twins: this.#store.clones(),
    };
  }

  /** Records an acknowledgement, which is all that an RSU may send. */
  async onMessage(socket: WebSocket, message: string | ArrayBuffer): Promise<void> {
    const said =
      typeof message === 'string' ? undefined : attempt(() => decodeAcknowledgement(new Uint8Array(message)));
    if (!said) return this.#drop(socket, FEED_CLOSE.malformed, 'malformed');
    const { kind } = said;
    const time = Date.now();
    // An RSU can be ahead of its hub, by syncing over HTTP, so the hub asks the sequencers before it judges. Whatever
    // the RSU says, it confirms no version beyond theirs.
    const known = this.#head(kind);
    if (said.version > known.version || said.keyEpoch > known.keyEpoch) await outcomeOf(this.#subscribe);
    const { keyEpoch, version } = this.#head(kind);
    // Under another online key, which may have been stolen, the same version number can stand for other contents.
    if (said.keyEpoch !== keyEpoch || socket.readyState !== WebSocket.OPEN) return;
    const { slot, joined } = attachmentOf(socket);
    this.#store.record({ kind, slot, version: Math.min(said.version, version), time }, joined[kind]);
  }

  /** Completes the closing handshake. */
  onClose(socket: WebSocket, code: number): void {
    // An RSU opens no second socket while its first is alive. So if a socket that was replaced still answers the close,
    // two devices are using one key.
    if (code === FEED_CLOSE.replaced && attachmentOf(socket).isReplaced)
      this.#store.noteClone(attachmentOf(socket).slot);
    this.#noteEnd(socket, code === ABNORMAL ? 'dropped' : 'closed');
    attempt(() => socket.close());
  }

  /** Takes note of a link that broke. */
  onError(socket: WebSocket): void {
    this.#noteEnd(socket, 'dropped');
  }

  #drop(socket: WebSocket, code: number, ending: FeedEnding): void {
    attempt(() => socket.close(code, ending));
    this.#noteEnd(socket, ending);
  }

  /** Records why an RSU's latest socket ended. The first cause stays, and the end of an older socket is ignored. */
  #noteEnd(socket: WebSocket, ended: FeedEnding): void {
    const { slot, connected } = attachmentOf(socket);
    const latest = this.#store.connection(slot);
    if (latest?.since === connected && !latest.ended)
      this.#store.noteConnection(slot, { ...latest, since: Date.now(), ended });
  }

  #head(kind: Kind): Head {
    return this.#store.head(kind) as Head;
  }

  /**
   * Checks that the RSU still has its key at the newest version that this hub knows, and gives the version checked. A
   * push that revokes it may have arrived here after the Worker's check, and would have found no socket to close.
   */
  async #confirmKey({ slot, key, version }: Admission): Promise<number> {
    let confirmed = version;
    while (confirmed < this.#head('rsu').version) {
      const proof = decodeProof(await ask(() => sequencerOf(this.#env, 'rsu').proof(slot)));
      if (!proof.key || bytesToHex(proof.key) !== key) {
        throw new SakmpError('device-revoked', "This RSU's key is no longer in the directory. Ask an operator.");
      }
      if (proof.head.version <= confirmed) {
        throw new SakmpError('unavailable', 'The RSU directory is behind a version that it has published. Try again.');
      }
      confirmed = proof.head.version;
    }
    return confirmed;
  }

  #accept(attachment: Attachment, admission: Admission): Response {
    const { protocol, tags, encode } = feedFormatOf(admission);
    const { slot, connected } = attachment;
    for (const older of this.#ctx.getWebSockets(String(slot))) {
      attempt(() => {
        older.serializeAttachment({ ...attachmentOf(older), connected: 0, isReplaced: true });
        older.close(FEED_CLOSE.replaced, 'connected again');
      });
    }
    const { 0: client, 1: server } = new WebSocketPair();
    this.#ctx.acceptWebSocket(server, [String(slot), ...tags]);
    server.serializeAttachment(attachment);
    this.#store.noteConnection(slot, { since: connected, ended: null, software: admission.software ?? null });
    for (const kind of KINDS) {
      server.send(encode(this.#recent[kind].greeting(this.#head(kind)), this.#recent[kind].pages));
    }
    return new Response(null, { status: 101, webSocket: client, headers: { 'Sec-WebSocket-Protocol': protocol } });
  }

  /**
   * Closes the socket of each RSU whose slot has changed since it was admitted. It is sent the delta first, to see why.
   */
  #dismiss({ from, changes }: Delta, bytes: Uint8Array): void {
    changes.forEach(({ entries }, index) => {
      for (const socket of entries.flatMap(({ slot }) => this.#ctx.getWebSockets(String(slot)))) {
        if (from + index < attachmentOf(socket).version) continue;
        attempt(() => socket.send(bytes));
        this.#drop(socket, FEED_CLOSE.revoked, 'revoked');
      }
      for (const { slot, key } of entries) {
        if (this.#aliveSlots(this.#ctx.getWebSockets(String(slot))).length === 0) this.#store.forget(slot, !key);
      }
    });
  }

  #aliveSlots(sockets: readonly WebSocket[]): number[] {
    return sockets.filter((socket) => this.#isAlive(socket)).map((socket) => attachmentOf(socket).slot);
  }

  #isAlive(socket: WebSocket): boolean {
    const heard = this.#ctx.getWebSocketAutoResponseTimestamp(socket)?.getTime() ?? attachmentOf(socket).connected;
    return socket.readyState === WebSocket.OPEN && Date.now() - heard < FEED_SILENCE;
  }
}

function attachmentOf(socket: WebSocket): Attachment {
  return socket.deserializeAttachment() as Attachment;
}
