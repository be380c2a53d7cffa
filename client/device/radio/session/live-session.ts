import { bytesToHex } from '@noble/hashes/utils.js';
import { EMPTY, type Reader } from '../../../../protocol/core/bytes.ts';
import { SakmpError } from '../../../../protocol/core/errors.ts';
import type { DeviceId } from '../../../../protocol/core/ids.ts';
import { type Position, toPosition } from '../../../../protocol/core/place.ts';
import { type Payload, payloadBytes } from '../../../../protocol/frames/payload.ts';
import { demandAccepted } from '../../../../protocol/frames/status.ts';
import { chainBytes } from '../../../../protocol/key-derivation/pool.ts';
import type { Agreement } from '../../../../protocol/session/agreement.ts';
import { type Content, MAX_BODY_BYTES, type Slot } from '../../../../protocol/session/channel.ts';
import type { StandingMonitor } from '../../uplink/sync/standing-monitor.ts';
import { codeOf, ignore, type Radio } from '../air/radio.ts';
import type { CloseReason, PoolState, Receipt, SendOptions, Session } from '../api/session.ts';
import type { Address } from '../api/transport.ts';
import {
  CALL_TIMEOUT,
  CLOSE_REPEATS,
  FIRST_PING,
  FIRST_RETRANSMIT,
  MAX_IN_FLIGHT,
  MAX_POOLS_PER_SESSION,
  MAX_QUEUED,
  POOL_LINGER,
} from '../limits.ts';
import type { Peers } from '../peers/peers.ts';
import { sendAttested } from './attested.ts';
import type { Envelope } from './envelope.ts';
import { endedError, Link } from './link.ts';

/** What a session needs of the table that holds it. */
export interface SessionHost {
  readonly radio: Radio;
  readonly peers: Peers;
  readonly standing: StandingMonitor;
  linkAdded(session: LiveSession, link: Link): void;
  linkRemoved(link: Link): void;
  ended(session: LiveSession, reason: CloseReason): void;
}

/** Runs the exchange for a session's next pool. */
export type Renew = (current: Agreement) => Promise<Agreement>;

/** A body, or how to make one once its key is known. */
type Body = Uint8Array | ((envelope: Envelope) => Promise<Uint8Array>);

interface Queued {
  readonly start: (link: Link, slot: Slot) => void;
  readonly reject: (error: SakmpError) => void;
}

/** A session over its successive key pools. The initiator renews; the responder follows once it hears a new pool. */
export class LiveSession implements Session {
  readonly peer: DeviceId;
  readonly closed: Promise<CloseReason>;
  readonly #host: SessionHost;
  readonly #renew: Renew | undefined;
  /** Oldest first. */
  readonly #links: Link[] = [];
  readonly #queue: Queued[] = [];
  #current: Link;
  #inFlight = 0;
  #weight = 0;
  #isRenewing = false;
  #isUsed = false;
  #reason: CloseReason | undefined;
  #announceEnd: (reason: CloseReason) => void = ignore;

  /** `renew` is given on the initiator's side. */
  constructor(host: SessionHost, agreement: Agreement, renew?: Renew) {
    this.#host = host;
    this.#renew = renew;
    this.peer = agreement.peer.id;
    this.closed = new Promise((resolve) => {
      this.#announceEnd = resolve;
    });
    this.#current = this.add(agreement);
  }

  get agreement(): Agreement {
    return this.#current.agreement;
  }

  get address(): Address {
    return this.#current.path.address;
  }

  get peerPosition(): Position | undefined {
    return this.agreement.peerPlace && toPosition(this.agreement.peerPlace);
  }

  get handedOverBy(): DeviceId[] {
    return this.agreement.vouchers.map(({ id }) => id);
  }

  /** The bytes that its pools' hash chains take. */
  get weight(): number {
    return this.#weight;
  }

  get isOpen(): boolean {
    return this.#reason === undefined;
  }

  get pool(): PoolState {
    this.#demandOpen();
    const { pool, used } = this.agreement.channel;
    const expiresIn = this.agreement.expires - this.#host.radio.timers.elapsed();
    return { name: bytesToHex(pool.name()), size: pool.size, used, expiresIn };
  }

  async send(payload: Payload, options: SendOptions = {}): Promise<Receipt> {
    if (options.sign || options.signedReceipt) return sendAttested(this.#host, this, payload, options);
    await this.request('data', payloadBytes(payload, MAX_BODY_BYTES));
    return {};
  }

  async post(payload: Payload): Promise<void> {
    const body = payloadBytes(payload, MAX_BODY_BYTES);
    return this.#enqueue((link, slot) =>
      link.send(slot.seal({ time: this.#host.radio.now(), content: 'data', wantsReceipt: false, body })),
    );
  }

  compositeKey(keyIds: readonly number[]): Uint8Array {
    this.#demandOpen();
    return this.agreement.channel.pool.compositeKey(keyIds);
  }

  close(): void {
    this.end('closed');
  }

  /** Sends a message until it is acknowledged, and gives the peer's answer. */
  request(content: Content, body: Body): Promise<Reader> {
    return this.#enqueue((link, slot) => this.#deliver(link, slot, content, body));
  }

  /** Takes on a further pool. */
  add(agreement: Agreement): Link {
    const link = new Link(this.#host.radio, agreement);
    if (this.#links.length >= MAX_POOLS_PER_SESSION)
      this.#drop(this.#links.find((old) => old !== this.#current) as Link);
    this.#links.push(link);
    this.#weight += chainBytes(agreement.channel.pool.choice);
    this.#host.linkAdded(this, link);
    link.after(link.lifetime, () => this.#drop(link, 'expired'));
    if (this.#renew) {
      link.around(FIRST_PING, () => this.#pingIfSilent(link));
      link.after(link.lifetime - link.renewMargin, () => this.#pump());
    } else {
      // The confirmation may never have arrived, and then nobody holds the other half.
      link.around(POOL_LINGER, () => {
        if (!link.heard) this.#drop(link, 'lost');
      });
    }
    return link;
  }

  /** Notes an authentic message under `link`. */
  heard(link: Link, content: Content | undefined): void {
    link.heard = true;
    if (this.#links.indexOf(link) > this.#links.indexOf(this.#current)) this.#switchTo(link);
    if (content !== 'ping') this.#isUsed = true;
    this.#pump();
  }

  moveTo(address: Address): void {
    for (const { path } of this.#links) path.moveTo(address);
  }

  /** Ends the session if the key of its peer, or of an RSU that vouched for it, no longer holds. */
  recheck(): void {
    const { peers, standing } = this.#host;
    const verdict = peers.judge(this.agreement.peer);
    if (standing.isOutOfService) this.end('revoked');
    else if (verdict === 'revoked') this.end('peer-revoked');
    // A peer whose proof fell with an online key has done nothing, and must not be told that it is revoked.
    else if (verdict === 'unproven') this.end('expired', true);
    for (const link of [...this.#links]) {
      if (!link.agreement.vouchers.every((voucher) => peers.holds(voucher))) this.#drop(link, 'handover-revoked');
    }
  }

  /** Wipes every pool. Unless the peer closed or its keys ended at the same moment, it is told. */
  end(reason: CloseReason, tellPeer = reason !== 'expired'): void {
    if (this.#reason) return;
    this.#reason = reason;
    if (tellPeer) {
      const { radio } = this.#host;
      const { address } = this;
      const frame = this.agreement.channel.sealClose(reason === 'peer-revoked');
      radio.send(frame, address);
      for (let repeat = 1; repeat < CLOSE_REPEATS; repeat++) {
        radio.timers.after(repeat * FIRST_RETRANSMIT, () => radio.send(frame, address));
      }
    }
    const error = (): SakmpError => endedError(this.peer, reason);
    for (const link of this.#links.splice(0)) {
      link.end(error);
      this.#host.linkRemoved(link);
    }
    for (const { reject } of this.#queue.splice(0)) reject(error());
    this.#announceEnd(reason);
    this.#host.ended(this, reason);
  }

  #demandOpen(): void {
    this.#host.radio.timers.runDue();
    if (this.#reason) throw endedError(this.peer, this.#reason);
  }

  #enqueue<Result>(work: (link: Link, slot: Slot) => Result | Promise<Result>): Promise<Result> {
    return new Promise((resolve, reject) => {
      this.#demandOpen();
      if (this.#queue.length >= MAX_QUEUED) {
        throw new SakmpError(
          'busy',
          `${MAX_QUEUED} messages are waiting for ${this.peer}. Await some before sending more.`,
        );
      }
      const start: Queued['start'] = (link, slot) => {
        try {
          resolve(work(link, slot));
        } catch (error) {
          reject(error);
        }
      };
      this.#queue.push({ start, reject });
      this.#pump();
    });
  }

  #pump(): void {
    while (this.#queue.length > 0 && this.#inFlight < MAX_IN_FLIGHT) {
      if (this.#links.some((old, at, all) => all.length - at > MAX_POOLS_PER_SESSION / 2 && old.inFlight > 0)) break;
      const link = this.#current;
      const slot = link.agreement.channel.take();
      if (!slot) break;
      this.#isUsed = true;
      // A pool whose last key is taken has ended, unless a renewal follows.
      if (slot.keyId === link.agreement.channel.pool.size - 1)
        link.after(POOL_LINGER, () => this.#drop(link, 'expired'));
      this.#queue.shift()?.start(link, slot);
    }
    // A session that nobody has used since its last renewal is left to expire.
    if (this.#isUsed && this.#current.isRunningOut) this.#startRenewal();
  }

  async #deliver(link: Link, slot: Slot, content: Content, body: Body): Promise<Reader> {
    const { keyId } = slot;
    const time = this.#host.radio.now();
    this.#inFlight++;
    try {
      const envelope = { agreement: link.agreement, keyId, time };
      const made =
        typeof body === 'function' ? await this.#host.radio.awaitKeystore(body(envelope), CALL_TIMEOUT) : body;
      if (this.#reason) throw endedError(this.peer, this.#reason);
      const answer = await link.deliver(keyId, slot.seal({ time, content, wantsReceipt: true, body: made }));
      link.heard = true;
      return demandAccepted(answer, this.peer);
    } catch (error) {
      if (error instanceof SakmpError && error.code === 'timeout') this.end('lost');
      throw error;
    } finally {
      this.#inFlight--;
      this.#pump();
    }
  }

  #pingIfSilent(link: Link): void {
    const slot = link.heard || link.inFlight > 0 ? undefined : link.agreement.channel.take();
    if (slot) this.#deliver(link, slot, 'ping', EMPTY).catch(ignore);
  }

  #startRenewal(): void {
    if (!this.#renew || this.#isRenewing || this.#reason) return;
    this.#isRenewing = true;
    const renewed = this.#renew({ ...this.agreement, address: this.address }).then((agreement) => {
      if (this.#reason) return agreement.channel.wipe();
      const link = this.add(agreement);
      this.#switchTo(link);
      // At once, because the responder may be waiting for keys.
      this.#pingIfSilent(link);
      this.#isRenewing = false;
      this.recheck();
      this.#pump();
    });
    this.#host.radio.background(
      renewed.catch((error: unknown) => {
        if (this.#reason) return;
        this.end('lost');
        // A peer that has driven out of range is routine; any other cause is worth a warning.
        if (codeOf(error) !== 'timeout') throw error;
      }),
    );
  }

  #switchTo(link: Link): void {
    const old = this.#current;
    this.#current = link;
    this.#isUsed = false;
    old.after(POOL_LINGER, () => this.#drop(old));
    this.#host.radio.events.emit('renewed', { session: this });
  }

  /** Ends one pool, and with the current one the session. */
  #drop(link: Link, reason: CloseReason = 'expired'): void {
    if (link === this.#current) {
      this.end(reason);
    } else if (this.#links.includes(link)) {
      this.#links.splice(this.#links.indexOf(link), 1);
      this.#weight -= chainBytes(link.agreement.channel.pool.choice);
      link.end(
        () => new SakmpError('timeout', `${this.peer} did not acknowledge a message before its key pool ended.`),
      );
      this.#host.linkRemoved(link);
    }
  }
}
