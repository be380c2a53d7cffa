import { decode, Writer } from '../../../../protocol/bytes.ts';
import { SakmpError } from '../../../../protocol/errors.ts';
import type { DeviceId } from '../../../../protocol/ids.ts';
import { NONCE_BYTES } from '../../../../protocol/limits.ts';
import { readPlace, writePlace } from '../../../../protocol/place.ts';
import { choosePool, encodeChoice, type PoolChoice, type PoolOptions, readChoice } from '../../../../protocol/key-derivation/choice.ts';
import { poolLifetime } from '../../../../protocol/key-derivation/lifetime.ts';
import { type Contribution, KeyPool } from '../../../../protocol/key-derivation/pool.ts';
import type { Radio } from '../air/radio.ts';
import { demandAccepted, writeStatus } from '../../../../protocol/frames/status.ts';
import { Channel, type Role } from '../../../../protocol/session/channel.ts';
import type { Agreement } from '../session/link.ts';
import type { LiveSession, Renew } from '../session/live-session.ts';
import type { Station } from '../station.ts';
import type { Address } from '../transport.ts';
import type { Accepted } from './initiator.ts';

// The Key Agreement of paper §IV-C: the four-message exchange, with a key pool as its outcome.

/** How to reach a peer and what pool to agree with it. */
export interface AgreementOptions {
  /** The device to call. Without it, any RSU may answer. */
  readonly peer?: DeviceId | undefined;
  readonly pool?: PoolOptions | undefined;
  /** Milliseconds until the call gives up. The default is 9,000. */
  readonly timeout?: number | undefined;
}

/** The same pool on either side, from the exchange and what the responder added in its answer. */
function agreementOf(
  { self, timers }: Radio,
  role: Role,
  { address, peerKey, opening, response, answer }: Accepted,
  choice: PoolChoice,
  responder: Contribution,
): Agreement {
  const { challenge, parameters } = opening;
  const { introduction, statement, keys } = response;
  const pool = new KeyPool({
    authority: self.authority,
    secret: keys.sessionSecret(statement, answer),
    parameters,
    choice,
    initiatorId: introduction.initiator,
    initiator: introduction,
    responder,
  });
  const [id, peerPlace, localTag, remoteTag] =
    role === 'initiator'
      ? [challenge.responder, responder.place, challenge.initiatorTag, challenge.responderTag]
      : [introduction.initiator, introduction.place, challenge.responderTag, challenge.initiatorTag];
  const channel = new Channel(self.crypto, pool, role, remoteTag);
  const origin = { statement, signature: response.signature };
  const expires = timers.elapsed() + poolLifetime(pool.size).most;
  return {
    channel,
    localTag,
    remoteTag,
    address,
    peer: { id, key: peerKey },
    peerPlace,
    vouchers: [],
    origin,
    expires,
  };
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
    request: (set) =>
      new Writer()
        .u32(renews)
        .bytes(encodeChoice(set, choosePool(set, options.pool)))
        .finish(),
  });
  try {
    const { challenge, parameters } = accepted.opening;
    const responder = decode(accepted.answer, 'confirmation', (reader) => ({
      nonce: demandAccepted(reader, challenge.responder).bytes(NONCE_BYTES),
      place: readPlace(reader),
    }));
    location.check(challenge.responder, accepted.address, responder.place);
    return agreementOf(radio, 'initiator', accepted, choosePool(parameters, options.pool), responder);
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

/** A session with `peer`: one that is open, or a new one. */
export async function reach(station: Station, peer: DeviceId, address: Address): Promise<LiveSession> {
  return station.sessions.with(peer).at(-1) ?? connect(station, address, { peer });
}

/** Lets a device accept sessions and their renewals. */
export function serveSessions({ radio, responder, sessions, location }: Station): void {
  responder.serve('session', ({ address, key, opening, response }, confirm) => {
    const { initiator, request } = response.introduction;
    const { renews, choice } = decode(request, 'session request', (reader) => ({
      renews: reader.u32(),
      choice: readChoice(reader, opening.parameters),
    }));
    const renewed = sessions.byTag(renews);
    if (renews !== 0 && (renewed?.peer !== initiator || renewed.agreement.channel.role !== 'responder')) {
      throw new SakmpError('unknown-session', `${initiator} wants to renew a session that it does not have.`);
    }
    sessions.demandRoom(opening.challenge.responderTag, initiator, choice);
    const own = { nonce: radio.self.random(NONCE_BYTES), place: location.here() };
    const answer = writePlace(writeStatus(new Writer()).bytes(own.nonce), own.place).finish();
    const agreement = agreementOf(
      radio,
      'responder',
      { address, peerKey: key, opening, response, answer },
      choice,
      own,
    );
    confirm(answer);
    if (renewed) renewed.add(agreement);
    else sessions.open(agreement);
  });
}
