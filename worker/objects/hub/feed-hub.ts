import { DurableObject } from 'cloudflare:workers';
import { bytesToHex } from '@noble/hashes/utils.js';
import type { FeedEnding } from '../../../protocol/api/terms.ts';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { KINDS, type Kind } from '../../../protocol/core/ids.ts';
import { attempt } from '../../../protocol/crypto/provider.ts';
import { type Delta, decodeDelta, encodeDelta } from '../../../protocol/directory/delta.ts';
import { compareHeads, decodeHead, type Head } from '../../../protocol/directory/head.ts';
import { encodeParcel } from '../../../protocol/directory/parcel.ts';
import { decodeProof } from '../../../protocol/directory/proof.ts';
import {
  decodeAcknowledgement,
  FEED_CLOSE,
  FEED_PING,
  FEED_PONG,
  FEED_PROTOCOL,
  PARCEL_FEED_PROTOCOL,
} from '../../../protocol/revocation/feed.ts';
import { CENSUS_AGE_PER_SOCKET, FEED_SILENCE, HUBS_AT_ONCE, MAX_PUSH_ENTRIES } from '../../limits.ts';
import { ask, coalesced, type Outcome, outcomeOf } from '../../platform/calls.ts';
import {
  ADMISSION_HEADER,
  type Admission,
  type Census,
  type HubCalls,
  type Standings,
  type Tally,
  type Versions,
} from '../../platform/contracts/hub.ts';
import type { Query, Reading } from '../../platform/contracts/sequencer.ts';
import { hasSlot, slotSetOf } from '../../platform/contracts/slot-set.ts';
import type { Env } from '../../platform/env.ts';
import { problemResponse, toProblem } from '../../platform/problem.ts';
import { sequencerOf } from '../../platform/stubs.ts';
import { relay } from '../clients/relay.ts';
import { Copy } from '../replica/read-replica.ts';
import { Ledger } from './hub-store.ts';
import { entriesIn, RecentChanges } from './recent-changes.ts';

/** `joined` has the versions that were the newest when it connected. */
type Attachment = Pick<Admission, 'slot' | 'version'> & {
  readonly connected: number;
  readonly joined: Versions;
  readonly isReplaced?: true;
};

const GOING_AWAY = 1001;
const ABNORMAL = 1006;
/** On the sockets of RSUs that read parcels. Every other tag is a slot. */
const PARCEL_TAG = 'parcels';

/** Holds some of the RSUs' sockets, passes deltas on to them and collects their acknowledgements. Some are copies instead. */
export class Hub extends DurableObject<Env> implements HubCalls {
  readonly #ledger = new Ledger(this.ctx.storage, this.ctx.id.name);
  readonly #subscribe = coalesced(async () => {
    const heads = KINDS.map((kind) => ask(() => sequencerOf(this.env, kind).subscribe(this.#ledger.name)));
    for (const head of await Promise.all(heads)) this.#ledger.advance(decodeHead(head));
    this.#subscribed = true;
  });
  readonly #recent = { vehicle: new RecentChanges(), rsu: new RecentChanges() };
  #copy: Copy | undefined;
  #subscribed = false;
  #census: (Census & { readonly until: number }) | undefined;

  constructor(ctx: DurableObjectState, env: Env) {
    super(ctx, env);
    ctx.setWebSocketAutoResponse(new WebSocketRequestResponsePair(FEED_PING, FEED_PONG));
  }

  /** Accepts the socket of an RSU that the Worker has authenticated. */
  override async fetch(request: Request): Promise<Response> {
    try {
      const admission = JSON.parse(request.headers.get(ADMISSION_HEADER) as string) as Admission;
      // No socket is accepted before both sequencers know this hub, so the number of hubs can change freely.
      if (!this.#subscribed) await this.#subscribe();
      const confirmed = await this.#confirmKey(admission);
      const joined = { vehicle: this.#head('vehicle').version, rsu: this.#head('rsu').version };
      return this.#accept({ slot: admission.slot, version: confirmed, connected: Date.now(), joined }, admission);
    } catch (error) {
      return problemResponse(toProblem(error));
    }
  }

  /** Passes a delta on to the hubs in `rest`, and to its own RSUs. `send` only queues, so a slow RSU holds nobody up. */
  push(bytes: Uint8Array, pages: Uint8Array[] = [], rest: string[] = []): Promise<Outcome<string[]>> {
    return outcomeOf(() => {
      // Nothing leaves an object while a write is under way, so any write of its own comes last.
      const relayed = relay(this.env, rest, HUBS_AT_ONCE, (hub, further) => hub.push(bytes, pages, further));
      const delta = decodeDelta(bytes);
      const { head, changes } = delta;
      if (head.kind === 'rsu') this.#dismiss(delta, bytes);
      if (compareHeads(head, this.#ledger.head(head.kind) ?? head) < 0) return relayed;
      this.#recent[head.kind].add(delta, pages);
      const entries = entriesIn(changes);
      const bare = entries > MAX_PUSH_ENTRIES ? encodeDelta(head, []) : bytes;
      const parcel = encodeParcel({ deltas: [bare], pages });
      const takers = new Set(this.ctx.getWebSockets(PARCEL_TAG));
      for (const socket of this.ctx.getWebSockets()) {
        if (entries === 0 && !this.#isAlive(socket)) this.#drop(socket, GOING_AWAY, 'silent');
        else attempt(() => socket.send(takers.has(socket) ? parcel : bare));
      }
      this.#ledger.advance(head);
      return relayed;
    });
  }

  /** Answers as a copy of a directory. */
  read(secret: string | undefined, kind: Kind, query: Query): Promise<Outcome<Reading | null>> {
    return outcomeOf(() => {
      this.#copy ??= new Copy(this.ctx, this.env, kind);
      return this.#copy.read(secret, query);
    });
  }

  /** Ends the lease of this copy, and of those in `rest`. */
  recall(rest: string[]): Promise<Outcome<string[]>> {
    this.#copy?.recall();
    return outcomeOf(() => relay(this.env, rest, HUBS_AT_ONCE, (copy, further) => copy.recall(further)));
  }

  /** The newest head that this hub has seen, for a sequencer that has lost its own. */
  newest(kind: Kind): Promise<Outcome<Uint8Array | null>> {
    return outcomeOf(() => this.#ledger.head(kind)?.bytes ?? null);
  }

  /** Who has acknowledged a version, and who is connected. */
  tally(kind: Kind, version: number): Promise<Outcome<Tally>> {
    return outcomeOf(() => ({
      confirmed: this.#ledger.holders(kind, version),
      online: slotSetOf(this.#aliveSlots(this.ctx.getWebSockets())),
      twins: this.#ledger.twins(),
      time: this.#ledger.arrival(kind, version),
    }));
  }

  /** Who keeps up with `newest`, and when each of `timed` arrived. A large hub does not count afresh for every viewer. */
  census(
    newest: Versions,
    timed: readonly { readonly kind: Kind; readonly version: number }[],
  ): Promise<Outcome<Census & { arrivals: (number | null)[] }>> {
    return outcomeOf(() => {
      if (!this.#census || this.#census.until <= Date.now()) {
        const alive = this.#aliveSlots(this.ctx.getWebSockets());
        const holders = KINDS.map((kind) => this.#ledger.holders(kind, newest[kind]));
        const current = alive.filter((slot) => holders.every((set) => hasSlot(set, slot)));
        const until = Date.now() + Math.floor(alive.length * CENSUS_AGE_PER_SOCKET);
        const connected = slotSetOf(alive);
        const oldest = {
          vehicle: this.#ledger.oldest('vehicle', connected),
          rsu: this.#ledger.oldest('rsu', connected),
        };
        this.#census = { connected, current: slotSetOf(current), oldest, until };
      }
      const keyEpoch = Math.min(...KINDS.map((kind) => this.#ledger.head(kind)?.keyEpoch ?? Infinity));
      return {
        ...this.#census,
        twins: this.#ledger.twins(),
        keyEpoch,
        arrivals: timed.map(({ kind, version }) => this.#ledger.arrival(kind, version)),
      };
    });
  }

  /** Who is connected and what they hold, for `count` slots from `first` on. */
  standings(first: number, count: number): Promise<Outcome<Standings>> {
    return outcomeOf(() => {
      const slots = Array.from({ length: count }, (_, at) => first + at);
      return {
        online: slotSetOf(this.#aliveSlots(slots.flatMap((slot) => this.ctx.getWebSockets(String(slot))))),
        receipts: KINDS.flatMap((kind) => this.#ledger.receipts(kind, slots)),
        connections: slots.flatMap((slot) => {
          const connection = this.#ledger.connection(slot);
          return connection ? [{ ...connection, slot }] : [];
        }),
        twins: this.#ledger.twins(),
      };
    });
  }

  /** Records an acknowledgement, which is all that an RSU may send. */
  override async webSocketMessage(socket: WebSocket, message: string | ArrayBuffer): Promise<void> {
    const said =
      typeof message === 'string' ? undefined : attempt(() => decodeAcknowledgement(new Uint8Array(message)));
    if (!said) return this.#drop(socket, FEED_CLOSE.malformed, 'malformed');
    const { kind } = said;
    const time = Date.now();
    // An honest RSU can be ahead of its hub, by HTTP. A dishonest one must not confirm versions that are yet to come.
    const known = this.#head(kind);
    if (said.version > known.version || said.keyEpoch > known.keyEpoch) await outcomeOf(this.#subscribe);
    const { keyEpoch, version } = this.#head(kind);
    // Under another online key, which may have been stolen, the same number can stand for other contents.
    if (said.keyEpoch !== keyEpoch || socket.readyState !== WebSocket.OPEN) return;
    const { slot, joined } = attachmentOf(socket);
    this.#ledger.record({ kind, slot, version: Math.min(said.version, version), time }, joined[kind]);
  }

  /** Completes the closing handshake. */
  override webSocketClose(socket: WebSocket, code: number): void {
    // An RSU opens no second socket while its first is alive. So if the replaced one answers, there are two of it.
    if (code === FEED_CLOSE.replaced && attachmentOf(socket).isReplaced)
      this.#ledger.noteTwin(attachmentOf(socket).slot);
    this.#noteEnd(socket, code === ABNORMAL ? 'dropped' : 'closed');
    attempt(() => socket.close());
  }

  /** Takes note of a link that broke. */
  override webSocketError(socket: WebSocket): void {
    this.#noteEnd(socket, 'dropped');
  }

  #drop(socket: WebSocket, code: number, ending: FeedEnding): void {
    attempt(() => socket.close(code, ending));
    this.#noteEnd(socket, ending);
  }

  /** Only the first word on an RSU's latest socket counts. */
  #noteEnd(socket: WebSocket, ended: FeedEnding): void {
    const { slot, connected } = attachmentOf(socket);
    const latest = this.#ledger.connection(slot);
    if (latest?.since === connected && !latest.ended)
      this.#ledger.noteConnection(slot, { ...latest, since: Date.now(), ended });
  }

  #head(kind: Kind): Head {
    return this.#ledger.head(kind) as Head;
  }

  /** A version, no older than this hub's, at which the RSU held its key: a push may have overtaken the Worker's check. */
  async #confirmKey({ slot, key, version }: Admission): Promise<number> {
    let confirmed = version;
    while (confirmed < this.#head('rsu').version) {
      const proof = decodeProof(await ask(() => sequencerOf(this.env, 'rsu').proof(slot)));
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

  #accept(attachment: Attachment, { takesParcels, software = null }: Admission): Response {
    const { slot, connected } = attachment;
    for (const older of this.ctx.getWebSockets(String(slot))) {
      attempt(() => {
        older.serializeAttachment({ ...attachmentOf(older), connected: 0, isReplaced: true });
        older.close(FEED_CLOSE.replaced, 'connected again');
      });
    }
    const { 0: client, 1: server } = new WebSocketPair();
    this.ctx.acceptWebSocket(server, [String(slot), ...(takesParcels ? [PARCEL_TAG] : [])]);
    server.serializeAttachment(attachment);
    this.#ledger.noteConnection(slot, { since: connected, ended: null, software });
    for (const kind of KINDS) {
      const delta = this.#recent[kind].greeting(this.#head(kind));
      server.send(takesParcels ? encodeParcel({ deltas: [delta], pages: this.#recent[kind].pages }) : delta);
    }
    const headers = { 'Sec-WebSocket-Protocol': takesParcels ? PARCEL_FEED_PROTOCOL : FEED_PROTOCOL };
    return new Response(null, { status: 101, webSocket: client, headers });
  }

  /** Any change to a slot after its RSU was admitted has taken that key away. The RSU is told, then cut off. */
  #dismiss({ from, changes }: Delta, bytes: Uint8Array): void {
    changes.forEach(({ entries }, index) => {
      for (const socket of entries.flatMap(({ slot }) => this.ctx.getWebSockets(String(slot)))) {
        if (from + index < attachmentOf(socket).version) continue;
        attempt(() => socket.send(bytes));
        this.#drop(socket, FEED_CLOSE.revoked, 'revoked');
      }
      for (const { slot, key } of entries) {
        if (this.#aliveSlots(this.ctx.getWebSockets(String(slot))).length === 0) this.#ledger.forget(slot, !key);
      }
    });
  }

  #aliveSlots(sockets: readonly WebSocket[]): number[] {
    return sockets.filter((socket) => this.#isAlive(socket)).map((socket) => attachmentOf(socket).slot);
  }

  #isAlive(socket: WebSocket): boolean {
    const heard = this.ctx.getWebSocketAutoResponseTimestamp(socket)?.getTime() ?? attachmentOf(socket).connected;
    return socket.readyState === WebSocket.OPEN && Date.now() - heard < FEED_SILENCE;
  }
}

function attachmentOf(socket: WebSocket): Attachment {
  return socket.deserializeAttachment() as Attachment;
}
