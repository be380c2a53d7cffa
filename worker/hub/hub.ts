import { DurableObject } from 'cloudflare:workers';
import { bytesToHex } from '@noble/hashes/utils.js';
import { attempt } from '../../protocol/crypto/provider.ts';
import { type Delta, decodeDelta, encodeDelta } from '../../protocol/directory/delta.ts';
import { decodeHead, type Head } from '../../protocol/directory/head.ts';
import { decodeProof } from '../../protocol/directory/proof.ts';
import { SakmpError } from '../../protocol/errors.ts';
import { KINDS, type Kind } from '../../protocol/ids.ts';
import {
  decodeAcknowledgement,
  FEED_CLOSE,
  FEED_PING,
  FEED_PONG,
  FEED_PROTOCOL,
} from '../../protocol/revocation/feed.ts';
import { CENSUS_AGE_PER_SOCKET, FEED_SILENCE, MAX_PUSH_ENTRIES } from '../limits.ts';
import { ask, coalesced, type Outcome, outcomeOf } from '../platform/calls.ts';
import type { Env } from '../platform/env.ts';
import { problemResponse, toProblem } from '../platform/problem.ts';
import { sequencerOf } from '../sequencer/access.ts';
import type { Admission, Census, HubCalls, Receipt, Tally, Versions } from './contract.ts';
import { ADMISSION_HEADER } from './contract.ts';
import { Ledger } from './ledger.ts';
import { entriesIn, RecentChanges } from './recent.ts';
import { hasSlot, type SlotSet, slotSetOf } from './slots.ts';

/** `joined` has the versions that were the newest when it connected. */
type Attachment = Omit<Admission, 'key'> & { readonly connected: number; readonly joined: Versions };

const GOING_AWAY = 1001;

/** Holds some of the RSUs' sockets, passes deltas on to them and collects their acknowledgements. */
export class Hub extends DurableObject<Env> implements HubCalls {
  readonly #ledger = new Ledger(this.ctx.storage, this.ctx.id.name);
  readonly #subscribe = coalesced(async () => {
    const heads = KINDS.map((kind) => ask(() => sequencerOf(this.env, kind).subscribe(this.#ledger.name)));
    for (const head of await Promise.all(heads)) this.#ledger.advance(decodeHead(head));
    this.#subscribed = true;
  });
  readonly #recent = { vehicle: new RecentChanges(), rsu: new RecentChanges() };
  #subscribed = false;
  #census: (Census & { readonly until: number }) | undefined;

  constructor(ctx: DurableObjectState, env: Env) {
    super(ctx, env);
    ctx.setWebSocketAutoResponse(new WebSocketRequestResponsePair(FEED_PING, FEED_PONG));
  }

  /** Accepts the socket of an RSU that the Worker has authenticated. */
  override async fetch(request: Request): Promise<Response> {
    try {
      const { key, slot, version } = JSON.parse(request.headers.get(ADMISSION_HEADER) as string) as Admission;
      // No socket is accepted before both sequencers know this hub, so the number of hubs can change freely.
      if (!this.#subscribed) await this.#subscribe();
      const confirmed = await this.#confirmKey({ key, slot, version });
      const joined = { vehicle: this.#head('vehicle').version, rsu: this.#head('rsu').version };
      return this.#accept({ slot, version: confirmed, connected: Date.now(), joined });
    } catch (error) {
      return problemResponse(toProblem(error));
    }
  }

  /** Passes a delta on. `send` only queues, so a slow RSU holds nobody up. */
  push(bytes: Uint8Array): Promise<Outcome<void>> {
    return outcomeOf(() => {
      const delta = decodeDelta(bytes);
      const { head, changes } = delta;
      if (head.kind === 'rsu') this.#dismiss(delta, bytes);
      if (!this.#ledger.advance(head)) return;
      this.#recent[head.kind].add(delta);
      const entries = entriesIn(changes);
      const message = entries > MAX_PUSH_ENTRIES ? encodeDelta(head, []) : bytes;
      for (const socket of this.ctx.getWebSockets()) {
        if (entries === 0 && !this.#isAlive(socket)) attempt(() => socket.close(GOING_AWAY, 'silent for too long'));
        else attempt(() => socket.send(message));
      }
    });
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
      return { ...this.#census, arrivals: timed.map(({ kind, version }) => this.#ledger.arrival(kind, version)) };
    });
  }

  /** Who is connected and what they hold, for `count` slots from `first` on. */
  standings(first: number, count: number): Promise<Outcome<{ online: SlotSet; receipts: Receipt[] }>> {
    return outcomeOf(() => {
      const sockets = Array.from({ length: count }, (_, at) => this.ctx.getWebSockets(String(first + at))).flat();
      const receipts = KINDS.flatMap((kind) => this.#ledger.receipts(kind, first, count));
      return { online: slotSetOf(this.#aliveSlots(sockets)), receipts };
    });
  }

  /** Records an acknowledgement, which is all that an RSU may send. */
  override async webSocketMessage(socket: WebSocket, message: string | ArrayBuffer): Promise<void> {
    const said =
      typeof message === 'string' ? undefined : attempt(() => decodeAcknowledgement(new Uint8Array(message)));
    if (!said) return attempt(() => socket.close(FEED_CLOSE.malformed, 'not an acknowledgement'));
    const { kind } = said;
    const time = Date.now();
    // An honest RSU can be ahead of its hub, by HTTP. A dishonest one must not confirm versions that are yet to come.
    const known = this.#head(kind);
    if (said.version > known.version || said.keyEpoch > known.keyEpoch) await outcomeOf(this.#subscribe);
    const { keyEpoch, version } = this.#head(kind);
    // Under another online key, which may have been stolen, the same number can stand for other contents.
    if (said.keyEpoch !== keyEpoch) return;
    const { slot, joined } = attachmentOf(socket);
    this.#ledger.record({ kind, slot, version: Math.min(said.version, version), time }, joined[kind]);
  }

  /** Completes the closing handshake. */
  override webSocketClose(socket: WebSocket): void {
    attempt(() => socket.close());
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

  #accept(attachment: Attachment): Response {
    const tag = String(attachment.slot);
    for (const older of this.ctx.getWebSockets(tag)) attempt(() => older.close(FEED_CLOSE.replaced, 'connected again'));
    const { 0: client, 1: server } = new WebSocketPair();
    this.ctx.acceptWebSocket(server, [tag]);
    server.serializeAttachment(attachment);
    for (const kind of KINDS) server.send(this.#recent[kind].greeting(this.#head(kind)));
    return new Response(null, { status: 101, webSocket: client, headers: { 'Sec-WebSocket-Protocol': FEED_PROTOCOL } });
  }

  /** Any change to a slot after its RSU was admitted has taken that key away. The RSU is told, then cut off. */
  #dismiss({ from, changes }: Delta, bytes: Uint8Array): void {
    changes.forEach(({ entries }, index) => {
      for (const socket of entries.flatMap(({ slot }) => this.ctx.getWebSockets(String(slot)))) {
        if (from + index < attachmentOf(socket).version) continue;
        attempt(() => socket.send(bytes));
        attempt(() => socket.close(FEED_CLOSE.revoked, 'revoked, retired or given another key'));
      }
      for (const { slot, key } of entries) {
        if (!key && this.#aliveSlots(this.ctx.getWebSockets(String(slot))).length === 0) this.#ledger.forget(slot);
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
