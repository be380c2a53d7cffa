import { SakmpError } from '../../../../protocol/core/errors.ts';
import type { DeviceId } from '../../../../protocol/core/ids.ts';
import { NONCE_BYTES } from '../../../../protocol/core/limits.ts';
import { agreementOf } from '../../../../protocol/key-agreement/outcome.ts';
import {
  consumeSessionAnswer,
  consumeSessionRequest,
  createSessionAnswer,
  createSessionRequest,
} from '../../../../protocol/key-agreement/purposes.ts';
import { choosePool, type PoolOptions } from '../../../../protocol/key-derivation/choice.ts';
import type { Agreement } from '../../../../protocol/session/agreement.ts';
import type { Radio } from '../air/radio.ts';
import type { Address } from '../api/transport.ts';
import type { LiveSession, Renew } from '../session/live-session.ts';
import type { Sessions } from '../session/sessions.ts';
import type { Initiator } from './initiator.ts';
import type { Location } from './location.ts';
import type { Caller, Responder } from './responder.ts';

// The Key Agreement of paper §IV-C: the four-message exchange, with a key pool as its outcome.

/** How to reach a peer and what pool to agree with it. */
export interface AgreementOptions {
  /** The device to call. Without it, any RSU may answer. */
  readonly peer?: DeviceId | undefined;
  readonly pool?: PoolOptions | undefined;
  /** Milliseconds until the call gives up. The default is 9,000. */
  readonly timeout?: number | undefined;
}

/** What {@link KeyAgreement} works with. */
interface AgreementParts {
  readonly radio: Radio;
  readonly location: Location;
  readonly initiator: Initiator;
  readonly responder: Responder;
  readonly sessions: Sessions;
}

/** Starts and renews sessions, on either side of the exchange. */
export class KeyAgreement {
  readonly #parts: AgreementParts;

  constructor(parts: AgreementParts) {
    this.#parts = parts;
    parts.responder.serve('session', (caller, confirm) => this.#accept(caller, confirm));
  }

  /** Starts a session with the device at `address`. */
  async connect(address: Address, options: AgreementOptions): Promise<LiveSession> {
    return this.#parts.sessions.open(await this.#agree(address, options, 0), this.renewal(options.pool));
  }

  /** A session with `peer` that no RSU has handed over, and so can read: one that is open, or a new one. */
  async reach(peer: DeviceId, address: Address): Promise<LiveSession> {
    const open = this.#parts.sessions.with(peer).findLast(({ handedOverBy }) => handedOverBy.length === 0);
    return open ?? this.connect(address, { peer });
  }

  /** The function with which a session gets its next pool: a full exchange with its peer. */
  renewal(pool?: PoolOptions): Renew {
    return ({ address, peer, remoteTag }) => this.#agree(address, { peer: peer.id, pool }, remoteTag);
  }

  /** `renews` is the responder's tag for the session that gets a new pool, or 0 for a new session. */
  async #agree(address: Address, options: AgreementOptions, renews: number): Promise<Agreement> {
    const { radio, initiator, location } = this.#parts;
    const accepted = await initiator.dial({
      address,
      wanted: options.peer,
      purpose: 'session',
      timeout: options.timeout,
      request: (set) => createSessionRequest(set, renews, choosePool(set, options.pool)),
    });
    try {
      const { challenge, parameters } = accepted.opening;
      const responder = consumeSessionAnswer(accepted.answer, challenge.responder);
      location.check(challenge.responder, accepted.address, responder.place);
      const choice = choosePool(parameters, options.pool);
      return agreementOf(radio.self, 'initiator', accepted, choice, responder, radio.timers.elapsed());
    } finally {
      accepted.response.keys.wipe();
    }
  }

  #accept({ address, key, opening, response }: Caller, confirm: (answer: Uint8Array) => void): void {
    const { radio, sessions, location } = this.#parts;
    const { initiator, request } = response.introduction;
    const { renews, choice } = consumeSessionRequest(request, opening.parameters);
    const renewed = sessions.byTag(renews);
    if (renews !== 0 && (renewed?.peer !== initiator || renewed.agreement.channel.role !== 'responder')) {
      throw new SakmpError('unknown-session', `${initiator} wants to renew a session that it does not have.`);
    }
    sessions.demandRoom(opening.challenge.responderTag, initiator, choice);
    const own = { nonce: radio.self.random(NONCE_BYTES), place: location.here() };
    const answer = createSessionAnswer(own);
    const accepted = { address, peerKey: key, opening, response, answer };
    const agreement = agreementOf(radio.self, 'responder', accepted, choice, own, radio.timers.elapsed());
    confirm(answer);
    if (renewed) renewed.add(agreement);
    else sessions.open(agreement);
  }
}
