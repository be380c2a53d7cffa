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
import type { Address } from '../api/transport.ts';
import type { LiveSession, Renew } from '../session/live-session.ts';
import type { Station } from '../station.ts';

// The Key Agreement of paper §IV-C: the four-message exchange, with a key pool as its outcome.

/** How to reach a peer and what pool to agree with it. */
export interface AgreementOptions {
  /** The device to call. Without it, any RSU may answer. */
  readonly peer?: DeviceId | undefined;
  readonly pool?: PoolOptions | undefined;
  /** Milliseconds until the call gives up. The default is 9,000. */
  readonly timeout?: number | undefined;
}

/** `renews` is the responder's tag for the session that gets a new pool, or 0 for a new session. */
async function agree(
  station: Station,
  address: Address,
  options: AgreementOptions,
  renews: number,
): Promise<Agreement> {
  const { radio, initiator, location } = station;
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

/** Renews a session by a full exchange with its peer. */
export function renewer(station: Station, pool?: PoolOptions): Renew {
  return ({ address, peer, remoteTag }) => agree(station, address, { peer: peer.id, pool }, remoteTag);
}

/** Starts a session with the device at `address`. */
export async function connect(station: Station, address: Address, options: AgreementOptions): Promise<LiveSession> {
  return station.sessions.open(await agree(station, address, options, 0), renewer(station, options.pool));
}

/** A session with `peer` that no RSU has handed over, and so can read: one that is open, or a new one. */
export async function reach(station: Station, peer: DeviceId, address: Address): Promise<LiveSession> {
  return (
    station.sessions.with(peer).findLast(({ handedOverBy }) => handedOverBy.length === 0) ??
    connect(station, address, { peer })
  );
}

/** Lets a device accept sessions and their renewals. */
export function serveSessions({ radio, responder, sessions, location }: Station): void {
  responder.serve('session', ({ address, key, opening, response }, confirm) => {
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
  });
}
