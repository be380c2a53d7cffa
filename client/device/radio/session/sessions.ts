import { EMPTY, Writer } from '../../../../protocol/core/bytes.ts';
import { type ErrorCode, SakmpError } from '../../../../protocol/core/errors.ts';
import type { DeviceId } from '../../../../protocol/core/ids.ts';
import { tagOf } from '../../../../protocol/frames/frame.ts';
import { withPayload } from '../../../../protocol/frames/payload.ts';
import { type Refusal, refusalFor, writeStatus } from '../../../../protocol/frames/status.ts';
import type { PoolChoice } from '../../../../protocol/key-derivation/choice.ts';
import { chainBytes } from '../../../../protocol/key-derivation/pool.ts';
import type { Agreement } from '../../../../protocol/session/agreement.ts';
import { type Content, keyIdOf, type PlainMessage } from '../../../../protocol/session/channel.ts';
import { Emitter } from '../../platform/emitter.ts';
import type { StandingMonitor } from '../../uplink/sync/standing-monitor.ts';
import { ExpiringMap } from '../air/expiring-map.ts';
import type { Radio } from '../air/radio.ts';
import type { CloseReason, Session } from '../api/session.ts';
import type { Address } from '../api/transport.ts';
import {
  MAX_CHAIN_BYTES_PER_PEER,
  MAX_SESSIONS,
  MAX_SESSIONS_PER_PEER,
  PATH_CHALLENGE_BYTES,
  POOL_LINGER,
} from '../limits.ts';
import type { Peers } from '../peers/peers.ts';
import { takeAttested } from './attested.ts';
import type { Incoming } from './envelope.ts';
import type { Link } from './link.ts';
import { LiveSession, type Renew, type SessionHost } from './live-session.ts';

/** Takes one content. The message is acknowledged when it returns, if it has not been yet, and refused if it throws. */
export type ContentHandler = (session: LiveSession, message: Incoming) => void | Promise<void>;

interface SessionsEvents {
  open: LiveSession;
  close: LiveSession;
  /** The peer has shown that it is at another address. */
  move: LiveSession;
  /** All that could still start a session must be dropped. */
  reset: undefined;
}

/**
 * A device's live sessions. It routes sealed frames to them, and ends those whose keys stop being valid. Mechanisms first
 * register their contents with `serve`. A session starts with `open`, or after a handover with `expect`.
 */
export class Sessions implements SessionHost {
  readonly radio: Radio;
  readonly peers: Peers;
  readonly standing: StandingMonitor;
  readonly events = new Emitter<SessionsEvents>();
  readonly #byTag = new Map<number, { session: LiveSession; link: Link }>();
  readonly #byPeer = new Map<DeviceId, LiveSession[]>();
  readonly #handlers = new Map<Content | undefined, ContentHandler>();
  readonly #expected: ExpiringMap<number, Agreement>;
  readonly #expectedOf = new Map<DeviceId, Agreement[]>();
  #count = 0;

  constructor(radio: Radio, peers: Peers, standing: StandingMonitor) {
    this.radio = radio;
    this.peers = peers;
    this.standing = standing;
    this.#expected = new ExpiringMap(radio.timers, MAX_SESSIONS, ({ localTag, channel, peer }) => {
      const others = this.#expectedOf.get(peer.id)?.filter((other) => other.channel !== channel) ?? [];
      if (others.length > 0) this.#expectedOf.set(peer.id, others);
      else this.#expectedOf.delete(peer.id);
      if (this.#byTag.get(localTag)?.link.agreement.channel !== channel) channel.wipe();
    });
    radio.onFrame('message', (frame, from) => this.#takeMessage(frame, from));
    radio.onFrame('receipt', (frame, from) => {
      const found = this.#byTag.get(tagOf(frame));
      return found?.link.takeReceipt(frame, from, () => this.#move(found.session, from));
    });
    radio.onFrame('close', (frame) => this.#takeClose(frame));
    // Ahead of the application's listeners, so that by the time they hear of a revocation its sessions are gone.
    radio.events.on('revoked', ({ id }) => {
      for (const session of this.with(id)) session.recheck();
    });
    const recheckAll = (): void => {
      for (const session of this.all()) session.recheck();
    };
    peers.events.on('change', recheckAll);
    standing.events.on('out-of-service', recheckAll);
    this.serve('ping', (_, { body, acknowledge }) => acknowledge(body.subarray(0, PATH_CHALLENGE_BYTES)));
    this.serve('attested', (session, message) => takeAttested(this, session, message));
    this.serve('data', (session, { body, time, acknowledge }) => {
      acknowledge();
      radio.events.emit('message', withPayload({ from: session.peer, session, time }, body));
    });
  }

  get size(): number {
    return this.#count;
  }

  /** Key pools held. */
  get pools(): number {
    return this.#byTag.size + this.#expected.size;
  }

  all(): LiveSession[] {
    return [...this.#byPeer.values()].flat();
  }

  /** The sessions with one peer, oldest first. */
  with(peer: DeviceId): readonly LiveSession[] {
    return this.#byPeer.get(peer) ?? [];
  }

  /** The open session behind one that the application has passed in. */
  own(session: Session): LiveSession {
    const found = this.with(session.peer).find((other) => other === session);
    if (found) return found;
    throw new SakmpError('session-closed', "This session has ended, or is another device's. Connect again.");
  }

  byTag(tag: number): LiveSession | undefined {
    return this.#byTag.get(tag)?.session;
  }

  serve(content: Content, handler: ContentHandler): void {
    this.#handlers.set(content, handler);
  }

  /** Throws unless a further pool of this peer, under this tag, can be taken on. */
  demandRoom(tag: number, peer: DeviceId, choice: PoolChoice): void {
    let weight = chainBytes(choice);
    for (const session of this.with(peer)) weight += session.weight;
    for (const { localTag, channel } of this.#expectedOf.get(peer) ?? []) {
      if (localTag !== tag) weight += chainBytes(channel.pool.choice);
    }
    if (this.#count >= MAX_SESSIONS || this.#byTag.has(tag) || weight > MAX_CHAIN_BYTES_PER_PEER) {
      throw new SakmpError('busy', 'This device has no room for another session. Close some, or try again.');
    }
  }

  /** Holds a pool whose peer has not shown that it is at its address. The first message under it opens the session. */
  expect(agreement: Agreement): void {
    const { id } = agreement.peer;
    const oldest = this.#expectedOf.get(id)?.at(-MAX_SESSIONS_PER_PEER);
    if (oldest) this.#expected.delete(oldest.localTag);
    this.#expected.set(agreement.localTag, agreement, POOL_LINGER);
    this.#expectedOf.set(id, [...(this.#expectedOf.get(id) ?? []), agreement]);
  }

  /** Ends all that rests on this device's key. */
  reset(): void {
    for (const session of this.all()) session.end('closed');
    this.#expected.clear();
    this.events.emit('reset', undefined);
  }

  /** Starts a session. The keys are checked once more, since a revocation may have come during the exchange. */
  open(agreement: Agreement, renew?: Renew): LiveSession {
    const { peer } = agreement;
    try {
      this.radio.demandOn();
      this.demandRoom(agreement.localTag, peer.id, agreement.channel.pool.choice);
      this.standing.demandInService();
      const revoked = [peer, ...agreement.vouchers].find((binding) => !this.peers.holds(binding));
      if (revoked) throw new SakmpError('peer-revoked', `${revoked.id} was revoked during the exchange.`);
    } catch (error) {
      agreement.channel.wipe();
      throw error;
    }
    this.peers.retain(peer.id);
    this.with(peer.id).at(-MAX_SESSIONS_PER_PEER)?.end('closed');
    const session = new LiveSession(this, agreement, renew);
    this.#byPeer.set(peer.id, [...this.with(peer.id), session]);
    this.#count++;
    this.events.emit('open', session);
    this.radio.events.emit('session', { session });
    return session;
  }

  linkAdded(session: LiveSession, link: Link): void {
    this.#byTag.set(link.agreement.localTag, { session, link });
  }

  linkRemoved(link: Link): void {
    this.#byTag.delete(link.agreement.localTag);
  }

  ended(session: LiveSession, reason: CloseReason): void {
    const others = this.with(session.peer).filter((other) => other !== session);
    if (others.length > 0) this.#byPeer.set(session.peer, others);
    else this.#byPeer.delete(session.peer);
    this.#count--;
    this.events.emit('close', session);
    this.radio.events.emit('session-closed', { session, reason });
  }

  #move(session: LiveSession, address: Address): void {
    session.moveTo(address);
    this.events.emit('move', session);
  }

  #takeMessage(frame: Uint8Array, from: Address): ErrorCode | undefined {
    const tag = tagOf(frame);
    const expected = this.#expected.get(tag);
    if (expected) {
      if (!expected.channel.open('message', frame)) return 'message-forged';
      try {
        this.open(expected);
      } finally {
        this.#expected.delete(tag);
      }
    }
    const found = this.#byTag.get(tag);
    if (!found) return 'unknown-session';
    const { session, link } = found;
    const { channel } = link.agreement;
    const keyId = keyIdOf(frame);
    const message = channel.openMessage(frame, this.radio.now());
    if (from !== link.path.address && message !== 'message-forged') {
      link.path.hear(from, frame.length, typeof message === 'string' ? undefined : (challenge) => link.ping(challenge));
    }
    if (typeof message === 'string') {
      const receipt = message === 'message-replayed' ? channel.receiptOf(keyId) : undefined;
      if (receipt) link.path.answer(receipt, from);
      return message;
    }
    this.#answer(session, link, keyId, message, from);
    return undefined;
  }

  #answer(session: LiveSession, link: Link, keyId: number, message: PlainMessage, from: Address): void {
    const { agreement } = link;
    const { content, time, body } = message;
    let isOwed = message.wantsReceipt;
    const acknowledge = (answer = EMPTY, refusal?: Refusal): void => {
      if (isOwed && this.#byTag.get(agreement.localTag)?.link === link) {
        link.path.answer(
          agreement.channel.sealReceipt(keyId, writeStatus(new Writer(), refusal).bytes(answer).finish()),
          from,
        );
      }
      isOwed = false;
    };
    const refuse = (error: unknown): void => {
      const code = this.radio.explain(error);
      acknowledge(EMPTY, refusalFor(code));
      this.radio.events.emit('rejected', { code, address: from, peer: session.peer });
    };
    session.heard(link, content);
    try {
      const handler = this.#handlers.get(content);
      if (!handler) throw new SakmpError('peer-refused', 'This device does not take such messages.');
      const work = handler(session, { agreement, keyId, time, body, acknowledge });
      if (work) this.radio.background(work.then(() => acknowledge(), refuse));
      else acknowledge();
    } catch (error) {
      refuse(error);
    }
  }

  #takeClose(frame: Uint8Array): ErrorCode | undefined {
    const found = this.#byTag.get(tagOf(frame));
    // A close is repeated, so it is no fault when its session is gone.
    if (!found) return undefined;
    const isRevoked = found.link.agreement.channel.openClose(frame);
    if (isRevoked === undefined) return 'message-forged';
    found.session.end(isRevoked ? 'revoked' : 'closed-by-peer', false);
    return undefined;
  }
}
