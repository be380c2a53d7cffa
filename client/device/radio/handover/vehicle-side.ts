import { copyBytes } from '../../../../protocol/core/bytes.ts';
import { demandPositive, SakmpError } from '../../../../protocol/core/errors.ts';
import { type DeviceId, kindOf } from '../../../../protocol/core/ids.ts';
import { attempt } from '../../../../protocol/crypto/provider.ts';
import {
  acceptedSide,
  attachedAgreement,
  consumeAttached,
  createAttach,
  needsExchange,
} from '../../../../protocol/handover/attachment.ts';
import { signConsent } from '../../../../protocol/handover/consent.ts';
import { type Grant, grantSecret } from '../../../../protocol/handover/grant.ts';
import { decodeNotice } from '../../../../protocol/handover/messages.ts';
import type { Origin } from '../../../../protocol/parties/statement.ts';
import { encodeOrigin } from '../../../../protocol/parties/statement.ts';
import type { Agreement } from '../../../../protocol/session/agreement.ts';
import type { StandingMonitor } from '../../uplink/sync/standing-monitor.ts';
import type { Calls } from '../air/calls.ts';
import { ExpiringMap } from '../air/expiring-map.ts';
import type { Radio } from '../air/radio.ts';
import type { Address } from '../api/transport.ts';
import type { KeyAgreement } from '../key-agreement/key-agreement.ts';
import type { Location } from '../key-agreement/location.ts';
import { CALL_TIMEOUT, MAX_GRANTS } from '../limits.ts';
import type { Peers } from '../peers/peers.ts';
import type { LiveSession } from '../session/live-session.ts';
import type { Sessions } from '../session/sessions.ts';

/** Which RSU to attach to. */
export interface AttachOptions {
  /** The RSU at that address, if known. Without it, every grant that the vehicle holds is tried. */
  readonly peer?: DeviceId | undefined;
  /** Milliseconds until the call gives up. The default is 9,000. */
  readonly timeout?: number;
}

/** What a vehicle needs for handovers. */
interface VehicleParts {
  readonly radio: Radio;
  readonly calls: Calls;
  readonly peers: Peers;
  readonly standing: StandingMonitor;
  readonly location: Location;
  readonly sessions: Sessions;
  readonly keyAgreement: KeyAgreement;
}

/** A vehicle's part in handovers: it keeps a grant for each RSU ahead, and attaches with it. */
export class VehicleHandovers {
  readonly #parts: VehicleParts;
  readonly #grants: ExpiringMap<DeviceId, Grant>;

  constructor(parts: VehicleParts) {
    this.#parts = parts;
    const { radio, sessions, peers } = parts;
    this.#grants = new ExpiringMap(radio.timers, MAX_GRANTS.vehicle, ({ secret }) => secret.fill(0));
    sessions.events.on('reset', () => this.#grants.clear());
    // One signature for each pool, however often its RSU asks.
    const consents = new WeakMap<Agreement, Promise<Origin>>();
    sessions.serve('handover', async (session, { body, agreement, acknowledge }) => {
      const { origin } = agreement;
      if (kindOf(session.peer) !== 'rsu' || origin?.statement.initiator !== radio.self.id) {
        throw new SakmpError('peer-refused', 'Only an RSU that this vehicle has called can hand a session over.');
      }
      const { lifetime, seed, rsus: ids, ...terms } = decodeNotice(body, peers.parameters());
      const shared = {
        ...terms,
        origin,
        vouchers: [agreement.peer, ...agreement.vouchers],
        expires: radio.timers.elapsed() + lifetime,
      };
      const rsus = ids.filter((id) => {
        const key = kindOf(id) === 'rsu' ? attempt(() => peers.keyOf(id)) : undefined;
        const secret = grantSecret(radio.self.authority, seed, radio.self.id, id);
        if (key) this.#grants.set(id, { ...shared, secret, peer: { id, key } }, lifetime);
        return key;
      });
      seed.fill(0);
      const consent = consents.get(agreement) ?? signConsent(radio.self, session.peer, origin.statement.time);
      consents.set(agreement, consent);
      acknowledge(encodeOrigin(await radio.awaitKeystore(consent, CALL_TIMEOUT)));
      radio.events.emit('handover', { session, rsus });
    });
  }

  async attach(address: Address, { peer, timeout = CALL_TIMEOUT }: AttachOptions): Promise<LiveSession> {
    const { radio, calls, peers, standing, location, sessions, keyAgreement } = this.#parts;
    const { self } = radio;
    demandPositive('timeout', timeout);
    radio.demandOn();
    radio.timers.runDue();
    standing.demandInService();
    peers.demandFreshRsuDirectory();
    // Copied, so that a later handover, which replaces and wipes a grant, does not disturb this attachment.
    const grants = this.#grants
      .values()
      .filter((grant) => (peer ?? grant.peer.id) === grant.peer.id)
      .filter((grant) => [grant.peer, ...grant.vouchers].every((binding) => peers.holds(binding)))
      .map((grant) => ({ ...grant, secret: copyBytes(grant.secret) }));
    if (grants.length === 0) {
      throw new SakmpError(
        'unknown-session',
        `No session was handed over to ${peer ?? 'any RSU'}, or it has expired. Connect.`,
      );
    }
    const tags: number[] = [];
    const tries = grants.map((grant) => {
      const own = createAttach(self, grant, calls.newTag(), radio.now(), location.here());
      tags.push(own.tag);
      const accept = (frame: Uint8Array, from: Address) => ({
        grant,
        own,
        from,
        ...consumeAttached(self, grant, own.frame, frame),
      });
      return calls.call({ address, tag: own.tag, frame: own.frame, answer: 'attached', timeout, accept });
    });
    try {
      const { grant, own, from, nonce, answer } = await Promise.race(tries);
      if (needsExchange(answer))
        return await keyAgreement.connect(from, { peer: grant.peer.id, pool: grant.choice, timeout });
      const rsu = acceptedSide(grant.peer.id, nonce, answer);
      location.check(grant.peer.id, from, rsu.place);
      this.#grants.delete(grant.peer.id);
      return sessions.open(
        attachedAgreement(self, 'initiator', grant, from, own, rsu),
        keyAgreement.renewal(grant.choice),
      );
    } finally {
      for (const tag of tags) calls.abandon(tag);
      for (const { secret } of grants) secret.fill(0);
    }
  }
}
