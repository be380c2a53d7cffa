import { equalBytes } from '@noble/curves/utils.js';
import { bytesToHex, concatBytes } from '@noble/hashes/utils.js';
import { Reader } from '../../../../protocol/core/bytes.ts';
import { type ErrorCode, SakmpError } from '../../../../protocol/core/errors.ts';
import { type DeviceId, kindOf, parseId } from '../../../../protocol/core/ids.ts';
import { NONCE_BYTES } from '../../../../protocol/core/limits.ts';
import { MAX_HANDOVER_HOPS } from '../../../../protocol/frames/limits.ts';
import type { Refusal } from '../../../../protocol/frames/status.ts';
import { refusalFor } from '../../../../protocol/frames/status.ts';
import type { Side } from '../../../../protocol/handover/attachment.ts';
import {
  attachedAgreement,
  consumeAttach,
  createAttached,
  nameInAttach,
} from '../../../../protocol/handover/attachment.ts';
import type { Terms } from '../../../../protocol/handover/grant.ts';
import { type Grant, grantName, grantSecret, HANDOVER_SECRET_BYTES } from '../../../../protocol/handover/grant.ts';
import { decodeOffer, demandOrigin, encodeNotice, encodeOffer } from '../../../../protocol/handover/messages.ts';
import { type HandoverPlan, planHandover, type Travel } from '../../../../protocol/handover/plan.ts';
import type { Origin } from '../../../../protocol/parties/statement.ts';
import { encodeOrigin, readOrigin } from '../../../../protocol/parties/statement.ts';
import type { StandingMonitor } from '../../uplink/sync/standing-monitor.ts';
import { ExpiringMap } from '../air/expiring-map.ts';
import type { Radio } from '../air/radio.ts';
import { codeOf } from '../air/radio.ts';
import type { Address } from '../api/transport.ts';
import type { KeyAgreement } from '../key-agreement/key-agreement.ts';
import type { Location } from '../key-agreement/location.ts';
import { CHECKS_PER_CHALLENGE, MAX_GRANTS, MAX_HANDOVER_RSUS } from '../limits.ts';
import type { Peers } from '../peers/peers.ts';
import type { LiveSession } from '../session/live-session.ts';
import type { Sessions } from '../session/sessions.ts';

/** Where a vehicle is going. */
export interface HandoverOptions extends Travel {
  /** The RSUs ahead, nearest first. The plan decides how many of them are told. */
  readonly road: readonly { readonly id: DeviceId; readonly address: Address }[];
}

/** What came of a handover. */
export interface Handover {
  readonly plan: HandoverPlan;
  /** The RSUs at which the vehicle can now attach. */
  readonly granted: readonly DeviceId[];
  /** RSUs that could not be reached, or refused. There the vehicle connects as usual. */
  readonly failed: readonly { readonly id: DeviceId; readonly error: SakmpError }[];
}

/** What an RSU needs for handovers. */
interface RsuParts {
  readonly radio: Radio;
  readonly peers: Peers;
  readonly standing: StandingMonitor;
  readonly location: Location;
  readonly sessions: Sessions;
  readonly keyAgreement: KeyAgreement;
}

interface HeldGrant extends Grant {
  /** Without the vehicle's consent it starts no session, and only tells the vehicle to run an exchange. */
  readonly isProven: boolean;
  /** Each attach frame that was taken, with its answer. */
  readonly answered: { readonly attach: Uint8Array; readonly address: Address; readonly attached: Uint8Array }[];
}

/** An RSU's part in handovers: it passes sessions on, and takes up the vehicles that were passed to it. */
export class RsuHandovers {
  readonly #parts: RsuParts;
  readonly #grants: ExpiringMap<string, HeldGrant>;

  constructor(parts: RsuParts) {
    this.#parts = parts;
    const { radio, sessions } = parts;
    this.#grants = new ExpiringMap(radio.timers, MAX_GRANTS.rsu, ({ secret }) => secret.fill(0));
    sessions.serve('grant', (session, { body }) => this.#takeGrant(session, body));
    sessions.serve('onward-grant', (session, { body }) => {
      const reader = new Reader(body, 'grant');
      const consent = readOrigin(reader);
      this.#takeGrant(session, reader.rest(), consent);
    });
    radio.onFrame('attach', (frame, from) => this.#takeAttach(frame, from));
    sessions.events.on('reset', () => this.#grants.clear());
  }

  async handOver(session: LiveSession, options: HandoverOptions): Promise<Handover> {
    const { radio } = this.#parts;
    const { size, expiresIn } = session.pool;
    const { channel, peer, vouchers, origin } = session.agreement;
    if (
      kindOf(peer.id) !== 'vehicle' ||
      origin?.statement.initiator !== peer.id ||
      vouchers.length >= MAX_HANDOVER_HOPS
    ) {
      throw new SakmpError(
        'invalid-argument',
        `Only a session that a vehicle started can be handed over, and at most ${MAX_HANDOVER_HOPS} times between two exchanges.`,
      );
    }
    const plan = planHandover(size, options);
    const road = options.road
      .slice(0, Math.min(plan.rsus.most, MAX_HANDOVER_RSUS))
      .map(({ id, address }) => ({ id: parseId(id), address }));
    if (road.some(({ id }) => kindOf(id) !== 'rsu'))
      throw new SakmpError('invalid-argument', 'A road lists only RSUs.');

    const seed = radio.self.random(HANDOVER_SECRET_BYTES);
    const expires = radio.timers.elapsed() + expiresIn;
    const terms = (): Terms => {
      const { parameters, choice } = channel.pool;
      return { parameters, choice, lifetime: Math.max(0, expires - radio.timers.elapsed()) };
    };
    const notice = encodeNotice({ ...terms(), seed, rsus: road.map(({ id }) => id) });
    const secrets = road.map(({ id }) => grantSecret(radio.self.authority, seed, peer.id, id));
    seed.fill(0);
    // The vehicle is told first: it is about to leave, and its answer is its consent, unless it is of release 0.1.0.
    const answered = session
      .request('handover', notice)
      .then((answer) => (answer.remaining > 0 ? readOrigin(answer) : undefined));
    const granted: DeviceId[] = [];
    const failed: { id: DeviceId; error: SakmpError }[] = [];
    const grants = road.map(async ({ id, address }, at) => {
      try {
        const [next, consent] = await Promise.all([this.#parts.keyAgreement.reach(id, address), answered]);
        const first = vouchers.length === 0 ? (consent ?? origin) : origin;
        const offer = encodeOffer({ ...terms(), secret: secrets[at] as Uint8Array, origin: first, peer, vouchers });
        const plain = (): Promise<unknown> => next.request('grant', offer);
        if (!consent || vouchers.length === 0) await plain();
        else {
          // An RSU of release 0.1.0 refuses this content.
          await next
            .request('onward-grant', concatBytes(encodeOrigin(consent), offer))
            .catch((error: unknown) => (codeOf(error) === 'peer-refused' ? plain() : Promise.reject(error)));
        }
        granted.push(id);
      } catch (error) {
        codeOf(error);
        failed.push({ id, error: error as SakmpError });
      }
    });
    await Promise.all([answered, ...grants]);
    return { plan, granted: road.map(({ id }) => id).filter((id) => granted.includes(id)), failed };
  }

  #takeGrant(session: LiveSession, body: Uint8Array, consent?: Origin): void {
    const { radio, peers } = this.#parts;
    if (kindOf(session.peer) !== 'rsu') throw new SakmpError('peer-refused', 'Only an RSU can hand a session over.');
    const offer = decodeOffer(body, peers.parameters());
    const vouchers = [session.agreement.peer, ...offer.vouchers];
    const grant = { ...offer, vouchers, expires: radio.timers.elapsed() + offer.lifetime, answered: [] };
    this.#demandValid(grant);
    const isProven = demandOrigin(radio.self, offer, session.peer, radio.now(), consent);
    const name = bytesToHex(grantName(radio.self.authority, offer.secret));
    // A grant that comes twice must not forget which attach frames it has taken.
    if (!this.#grants.get(name)) this.#grants.set(name, { ...grant, isProven }, offer.lifetime);
  }

  /** The vehicle's ID and key are judged by this RSU's own directory, not by the first RSU's word. */
  #demandValid({ peer, vouchers }: Grant): void {
    const { peers, standing } = this.#parts;
    standing.demandInService();
    for (const { id, key } of [peer, ...vouchers]) {
      if (!equalBytes(peers.keyOf(id), key)) throw new SakmpError('peer-revoked', `${id} has another key by now.`);
    }
  }

  #takeAttach(frame: Uint8Array, address: Address): ErrorCode | undefined {
    const { radio, sessions, location } = this.#parts;
    const { self } = radio;
    const grant = this.#grants.get(bytesToHex(nameInAttach(frame)));
    if (!grant) return 'unknown-session';
    // Each address gets an answer of its own, so a copy that a listener gets in first cannot divert the session.
    const repeated = grant.answered.find((earlier) => earlier.address === address && equalBytes(earlier.attach, frame));
    if (repeated) {
      radio.send(repeated.attached, address);
      return undefined;
    }
    const vehicle = consumeAttach(self, grant, frame);
    if (grant.answered.length >= CHECKS_PER_CHALLENGE) return 'challenge-spent';
    const nonce = self.random(NONCE_BYTES);
    const answer = (outcome: Side | Refusal): void => {
      const attached = createAttached(self, grant, frame, nonce, outcome);
      grant.answered.push({ attach: frame, address, attached });
      radio.send(attached, address);
    };
    const tag = radio.newTag((candidate) => !!sessions.byTag(candidate));
    try {
      this.#demandValid(grant);
      if (!grant.isProven) throw new SakmpError('unknown-session', 'This grant came without a consent.');
      if (!radio.isFresh(vehicle.time))
        throw new SakmpError('clock-skew', "The vehicle's clock is too far from this one.");
      location.check(grant.peer.id, address, vehicle.place);
      sessions.demandRoom(tag, grant.peer.id, grant.choice);
    } catch (error) {
      const code = radio.explain(error);
      answer(refusalFor(code));
      return code;
    }
    const own = { tag, nonce, place: location.here() };
    answer(own);
    sessions.expect(attachedAgreement(self, 'responder', grant, address, vehicle, own));
    return undefined;
  }
}
