import { equalBytes } from '@noble/curves/utils.js';
import { bytesToHex } from '@noble/hashes/utils.js';
import { decode, type Reader, Writer } from '../../../../protocol/bytes.ts';
import { verifyFrom } from '../../../../protocol/crypto/schnorr.ts';
import { type ErrorCode, SakmpError } from '../../../../protocol/errors.ts';
import { type DeviceId, kindOf, packId, parseId, unpackId } from '../../../../protocol/ids.ts';
import { KEY_BYTES, NONCE_BYTES, SIGNATURE_BYTES } from '../../../../protocol/limits.ts';
import { writePlace } from '../../../../protocol/place.ts';
import { encodeStatement, readStatement } from '../../../../protocol/revocation/statement.ts';
import { reach } from '../key-agreement/key-agreement.ts';
import { poolLifetime } from '../../../../protocol/key-derivation/lifetime.ts';
import { keyCount } from '../../../../protocol/key-derivation/pool.ts';
import type { Binding } from '../key-request/peers.ts';
import { ExpiringMap } from '../air/expiring-map.ts';
import { CHECKS_PER_CHALLENGE, FRESHNESS, MAX_GRANTS, MAX_HANDOVER_HOPS, MAX_HANDOVER_RSUS } from '../limits.ts';
import { codeOf } from '../air/radio.ts';
import { refusalFor, writeStatus } from '../../../../protocol/frames/status.ts';
import type { Origin } from '../session/link.ts';
import type { LiveSession } from '../session/live-session.ts';
import type { Station } from '../station.ts';
import type { Address } from '../transport.ts';
import { attachedAgreement, consumeAttach, createAttached, nameInAttach } from '../../../../protocol/handover/attachment.ts';
import { type Grant, grantName, grantSecret, HANDOVER_SECRET_BYTES, readTerms, writeTerms } from '../../../../protocol/handover/grant.ts';
import { type HandoverPlan, planHandover, type Travel } from '../../../../protocol/handover/plan.ts';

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

interface HeldGrant extends Grant {
  /** Each attach frame that was taken, with its answer. */
  readonly answered: { readonly attach: Uint8Array; readonly address: Address; readonly attached: Uint8Array }[];
}

function writeBinding(writer: Writer, { id, key }: Binding): Writer {
  return writer.u32(packId(id)).bytes(key);
}

function readBinding(reader: Reader): Binding {
  return { id: unpackId(reader.u32()), key: reader.bytes(KEY_BYTES) };
}

/** An RSU's part in handovers: it passes sessions on, and takes up the vehicles that were passed to it. */
export class RsuHandovers {
  readonly #station: Station;
  readonly #grants: ExpiringMap<string, HeldGrant>;

  constructor(station: Station) {
    this.#station = station;
    const { radio, sessions } = station;
    this.#grants = new ExpiringMap(radio.timers, MAX_GRANTS.rsu, ({ secret }) => secret.fill(0));
    sessions.serve('grant', (session, { body }) => this.#takeGrant(session, body));
    radio.onFrame('attach', (frame, from) => this.#takeAttach(frame, from));
    radio.onClose(() => this.#grants.clear());
  }

  async handOver(session: LiveSession, options: HandoverOptions): Promise<Handover> {
    const { radio } = this.#station;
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
    const terms = (): Writer => {
      const { parameters, choice } = channel.pool;
      return writeTerms(new Writer(), { parameters, choice, lifetime: Math.max(0, expires - radio.timers.elapsed()) });
    };
    const granted: DeviceId[] = [];
    const failed: { id: DeviceId; error: SakmpError }[] = [];
    const grants = road.map(async ({ id, address }) => {
      const secret = grantSecret(radio.self.authority, seed, peer.id, id);
      try {
        const next = await reach(this.#station, id, address);
        const writer = terms().bytes(secret).bytes(encodeStatement(origin.statement)).bytes(origin.signature);
        await next.request('grant', [peer, ...vouchers].reduce(writeBinding, writer).finish());
        granted.push(id);
      } catch (error) {
        codeOf(error);
        failed.push({ id, error: error as SakmpError });
      }
    });
    // The vehicle is told at once, not after the RSUs: it is about to leave.
    const notice = road.reduce((writer, { id }) => writer.u32(packId(id)), terms().bytes(seed)).finish();
    seed.fill(0);
    await Promise.all([session.request('handover', notice), ...grants]);
    return { plan, granted: road.map(({ id }) => id).filter((id) => granted.includes(id)), failed };
  }

  #takeGrant(session: LiveSession, body: Uint8Array): void {
    const { radio, peers } = this.#station;
    if (kindOf(session.peer) !== 'rsu') throw new SakmpError('peer-refused', 'Only an RSU can hand a session over.');
    decode(body, 'grant', (reader) => {
      const { lifetime, ...terms } = readTerms(reader, peers.parameters());
      const secret = reader.bytes(HANDOVER_SECRET_BYTES);
      const origin = { statement: readStatement(reader), signature: reader.bytes(SIGNATURE_BYTES) };
      const peer = readBinding(reader);
      const vouchers = [session.agreement.peer];
      while (reader.remaining > 0) vouchers.push(readBinding(reader));
      if (kindOf(peer.id) !== 'vehicle' || vouchers.length > MAX_HANDOVER_HOPS) reader.fail('it is for no vehicle');
      const name = bytesToHex(grantName(radio.self.authority, secret));
      const grant = {
        ...terms,
        secret,
        peer,
        vouchers,
        origin,
        expires: radio.timers.elapsed() + lifetime,
        answered: [],
      };
      this.#demandValid(grant);
      this.#demandOrigin(grant, origin, lifetime);
      // A grant that comes twice must not forget which attach frames it has taken.
      if (!this.#grants.get(name)) this.#grants.set(name, grant, lifetime);
    });
  }

  /** Without the vehicle's own signature, any RSU could make up a grant and speak as a vehicle that it never met. */
  #demandOrigin({ peer, vouchers, choice }: Grant, { statement, signature }: Origin, lifetime: number): void {
    const { radio } = this.#station;
    const { crypto, authority } = radio.self;
    const latestEnd = statement.time + poolLifetime(keyCount(choice)).most + 2 * FRESHNESS;
    const isSigned =
      statement.initiator === peer.id &&
      statement.responder === vouchers.at(-1)?.id &&
      verifyFrom(crypto, peer.key, 'statement', authority, encodeStatement(statement), signature);
    if (!isSigned)
      throw new SakmpError('bad-signature', `${peer.id} did not sign the exchange that this grant is from.`);
    if (radio.now() + lifetime > latestEnd)
      throw new SakmpError('clock-skew', 'This grant would outlive its first pool.');
  }

  /** The vehicle's ID and key are judged by this RSU's own directory, not by the first RSU's word. */
  #demandValid({ peer, vouchers }: Grant): void {
    const { peers } = this.#station;
    peers.demandSelfActive();
    for (const { id, key } of [peer, ...vouchers]) {
      if (!equalBytes(peers.keyOf(id), key)) throw new SakmpError('peer-revoked', `${id} has another key by now.`);
    }
  }

  #takeAttach(frame: Uint8Array, address: Address): ErrorCode | undefined {
    const { radio, sessions, location } = this.#station;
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
    const answer = (writer: Writer): void => {
      const attached = createAttached(self, grant, frame, nonce, writer.finish());
      grant.answered.push({ attach: frame, address, attached });
      radio.send(attached, address);
    };
    const tag = radio.newTag((candidate) => !!sessions.byTag(candidate));
    try {
      this.#demandValid(grant);
      if (!radio.isFresh(vehicle.time))
        throw new SakmpError('clock-skew', "The vehicle's clock is too far from this one.");
      location.check(grant.peer.id, address, vehicle.place);
      sessions.demandRoom(tag, grant.peer.id, grant.choice);
    } catch (error) {
      const code = radio.explain(error);
      answer(writeStatus(new Writer(), refusalFor(code)));
      return code;
    }
    const place = location.here();
    answer(writePlace(writeStatus(new Writer()).u32(tag), place));
    sessions.expect(attachedAgreement(self, 'responder', grant, address, vehicle, { tag, nonce, place }));
    return undefined;
  }
}
