import { equalBytes } from '@noble/curves/utils.js';
import { copyBytes, Writer } from '../../../../protocol/core/bytes.ts';
import { type ErrorCode, SakmpError } from '../../../../protocol/core/errors.ts';
import { kindOf } from '../../../../protocol/core/ids.ts';
import type { CurveSecret } from '../../../../protocol/crypto/provider.ts';
import { tagOf } from '../../../../protocol/frames/frame.ts';
import { refusalFor, writeStatus } from '../../../../protocol/frames/status.ts';
import {
  checkProof,
  consumeResponse,
  createChallenge,
  createConfirm,
  isResponseFrom,
  type Response,
} from '../../../../protocol/key-agreement/exchange.ts';
import { decodeHello, type Hello, type Purpose } from '../../../../protocol/key-agreement/messages.ts';
import type { Opening } from '../../../../protocol/key-agreement/transcript.ts';
import { Emitter } from '../../platform/emitter.ts';
import type { StandingMonitor } from '../../uplink/sync/standing-monitor.ts';
import { type Cookies, echoesCookie } from '../air/cookies.ts';
import type { Radio } from '../air/radio.ts';
import type { Address } from '../api/transport.ts';
import { CHECKS_PER_CHALLENGE, COOKIE_THRESHOLD } from '../limits.ts';
import type { Peers } from '../peers/peers.ts';
import type { RelayClient } from '../relay/client.ts';
import type { Location } from './location.ts';
import { OpenChallenges, type Pending } from './open-challenges.ts';
import type { PrecomputedKeys } from './precomputed-keys.ts';
import { SigningQueue } from './signing-queue.ts';

/** An initiator that is authenticated, on time and in range. */
export interface Caller {
  readonly address: Address;
  readonly key: Uint8Array;
  readonly opening: Opening;
  readonly response: Response;
}

/** Serves one purpose. It passes its answer to `confirm` before it acts on it, or throws to refuse. */
export type Service = (caller: Caller, confirm: (answer: Uint8Array) => void) => void;

/** What a responder works with. */
export interface ResponderParts {
  readonly radio: Radio;
  readonly peers: Peers;
  readonly standing: StandingMonitor;
  readonly relay: RelayClient;
  readonly location: Location;
  readonly precomputed: PrecomputedKeys;
  readonly cookies: Cookies;
  /** Whether to answer hellos at all. */
  readonly isCallable: () => boolean;
}

/** Runs the four-message exchange from the responder's side, cheap checks first. `serve` says what follows a good one. */
export class Responder {
  /** `refused` is raised for each response that was unsealed and then refused. */
  readonly events = new Emitter<{ refused: { readonly code: ErrorCode; readonly response: Response } }>();
  readonly #parts: ResponderParts;
  readonly #challenges: OpenChallenges;
  readonly #services = new Map<Purpose, Service>();
  readonly #signing: SigningQueue;

  constructor(parts: ResponderParts) {
    this.#parts = parts;
    this.#signing = new SigningQueue(parts.radio);
    this.#challenges = new OpenChallenges(parts.radio.timers);
    parts.radio.onFrame('hello', (frame, from) => this.#takeHello(frame, from));
    parts.radio.onFrame('response', (frame, from) => this.#takeResponse(frame, from));
  }

  get size(): number {
    return this.#challenges.size;
  }

  serve(purpose: Purpose, service: Service): void {
    this.#services.set(purpose, service);
  }

  #takeHello(frame: Uint8Array, address: Address): ErrorCode | undefined {
    const { radio, standing, cookies, precomputed, isCallable } = this.#parts;
    const hello = decodeHello(frame);
    const isCalled = hello.wanted ? hello.wanted === radio.self.id : kindOf(radio.self.id) === 'rsu';
    if (!isCalled || !this.#services.has(hello.purpose) || !isCallable()) return undefined;
    if (standing.isOutOfService) return 'device-revoked';

    const name = Reflect.apply(String.fromCharCode, undefined, hello.core) + address;
    const known = this.#challenges.byName(name);
    if (known) {
      if (known.challenge) radio.send(known.challenge.frame, address);
      return undefined;
    }
    if (this.#challenges.open >= COOKIE_THRESHOLD || this.#signing.isBehind) {
      // Most of a flood ends here, before it has cost a hash. Only a good cookie may take a challenge away.
      const hasRoom = this.#challenges.hasRoom(address);
      if (!hasRoom && echoesCookie(frame)) return 'busy';
      if (!cookies.admit(frame, address)) return undefined;
      this.#challenges.makeRoom(address);
    }
    const tag = radio.newTag((candidate) => this.#challenges.byTag(candidate) !== undefined);
    const ephemeral = precomputed.take();
    // Noted before the keystore is awaited, so that a repeat in the meantime gets no second signature.
    const pending = { tag, address, name, since: radio.timers.elapsed(), ephemeral, checked: [] };
    this.#challenges.add(pending);
    this.#signing.add(() => this.#challenge(pending, hello, ephemeral));
    return undefined;
  }

  async #challenge(pending: Pending, hello: Hello, ephemeral: CurveSecret): Promise<void> {
    const { radio, peers } = this.#parts;
    pending.challenge = await createChallenge(radio.self, hello, peers.parameters(), pending.tag, ephemeral.publicKey);
    radio.send(pending.challenge.frame, pending.address);
  }

  #takeResponse(frame: Uint8Array, address: Address): ErrorCode | undefined {
    const { radio } = this.#parts;
    const pending = this.#challenges.byTag(tagOf(frame));
    // Only the address that got the challenge has shown that it can receive, and an answer may be the larger frame.
    if (!pending?.challenge || pending.address !== address) return 'unknown-session';
    const { opening } = pending.challenge;
    const proof = checkProof(radio.self.authority, opening, frame);
    if (!proof) return 'bad-proof';

    const repeated = pending.checked.find((earlier) => equalBytes(earlier.proof, proof));
    if (repeated) {
      if (repeated.confirm) radio.send(repeated.confirm, address);
      return undefined;
    }
    if (!pending.ephemeral || pending.checked.length >= CHECKS_PER_CHALLENGE) return 'challenge-spent';
    const check: Pending['checked'][number] = { proof: copyBytes(proof) };
    pending.checked.push(check);

    const response = consumeResponse(radio.self, opening, pending.ephemeral, frame);
    const confirm = (answer: Uint8Array): void => {
      if (check.confirm) return;
      check.confirm = createConfirm(opening, response, answer);
      radio.send(check.confirm, address);
    };
    try {
      const key = this.#authenticate(response, address);
      this.#challenges.finish(pending);
      this.#services.get(opening.hello.purpose)?.({ address, key, opening, response }, confirm);
    } catch (error) {
      const code = radio.explain(error);
      confirm(writeStatus(new Writer(), refusalFor(code)).finish());
      radio.events.emit('rejected', { code, address, peer: response.introduction.initiator });
      // A key proof names its online key by hash. The peer that showed it can supply the certificate.
      if (code === 'unknown-signer') this.#parts.relay.probeStranger(address);
      this.events.emit('refused', { code, response });
    } finally {
      response.keys.wipe();
    }
    return undefined;
  }

  /** The initiator's key. The signature comes before time and place, so that only the real device learns of those. */
  #authenticate(response: Response, address: Address): Uint8Array {
    const { radio, peers, standing, location } = this.#parts;
    const { initiator, time, place, keyProof } = response.introduction;
    standing.demandInService();
    if (keyProof.length > 0) peers.overhear(keyProof, initiator);
    const key = peers.keyOf(initiator);
    if (!isResponseFrom(radio.self, response, key)) {
      throw new SakmpError('bad-signature', `The device that called as ${initiator} does not hold that ID's key.`);
    }
    if (!radio.isFresh(time)) throw new SakmpError('clock-skew', `The clock of ${initiator} is too far from this one.`);
    location.check(initiator, address, place);
    return key;
  }
}
