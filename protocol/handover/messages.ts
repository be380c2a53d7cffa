import type { Reader } from '../core/bytes.ts';
import { decode, Writer } from '../core/bytes.ts';
import { SakmpError } from '../core/errors.ts';
import type { DeviceId } from '../core/ids.ts';
import { kindOf, packId, unpackId } from '../core/ids.ts';
import { KEY_BYTES } from '../core/limits.ts';
import { verifyFrom } from '../crypto/schnorr.ts';
import { FRESHNESS, MAX_HANDOVER_HOPS } from '../frames/limits.ts';
import { poolLifetime } from '../key-derivation/lifetime.ts';
import { keyCount } from '../key-derivation/pool.ts';
import type { Binding, Party } from '../parties/party.ts';
import { writeBinding } from '../parties/party.ts';
import type { Origin } from '../parties/statement.ts';
import { encodeOrigin, encodeStatement, readOrigin } from '../parties/statement.ts';
import type { Parameters } from '../setup/parameters.ts';
import { isConsent } from './consent.ts';
import type { Terms } from './grant.ts';
import { HANDOVER_SECRET_BYTES, readTerms, writeTerms } from './grant.ts';

// The two messages of a handover, which travel in sessions: one to the vehicle, and one to each next RSU.

/** What the vehicle is told. */
export interface Notice extends Terms {
  readonly seed: Uint8Array;
  readonly rsus: readonly DeviceId[];
}

/** What a next RSU is told. */
export interface Offer extends Terms {
  readonly secret: Uint8Array;
  readonly origin: Origin;
  /** The vehicle. */
  readonly peer: Binding;
  /** The RSUs that passed the session on before the sender, the latest first. */
  readonly vouchers: readonly Binding[];
}

function readBinding(reader: Reader): Binding {
  return { id: unpackId(reader.u32()), key: reader.bytes(KEY_BYTES) };
}

/** The body of a `handover` message. */
export function encodeNotice(notice: Notice): Uint8Array {
  const start = writeTerms(new Writer(), notice).bytes(notice.seed);
  return notice.rsus.reduce((writer, id) => writer.u32(packId(id)), start).finish();
}

/** The inverse of {@link encodeNotice}. */
export function decodeNotice(body: Uint8Array, sets: readonly Parameters[]): Notice {
  return decode(body, 'handover', (reader) => ({
    ...readTerms(reader, sets),
    seed: reader.bytes(HANDOVER_SECRET_BYTES),
    rsus: Array.from({ length: Math.floor(reader.remaining / 4) }, () => unpackId(reader.u32())),
  }));
}

/** The body of a `grant` message. */
export function encodeOffer(offer: Offer): Uint8Array {
  const { secret, origin, peer, vouchers } = offer;
  const writer = writeTerms(new Writer(), offer).bytes(secret).bytes(encodeOrigin(origin));
  return [peer, ...vouchers].reduce(writeBinding, writer).finish();
}

/** The inverse of {@link encodeOffer}. */
export function decodeOffer(body: Uint8Array, sets: readonly Parameters[]): Offer {
  return decode(body, 'grant', (reader) => {
    const terms = readTerms(reader, sets);
    const secret = reader.bytes(HANDOVER_SECRET_BYTES);
    const origin = readOrigin(reader);
    const peer = readBinding(reader);
    const vouchers: Binding[] = [];
    while (reader.remaining > 0) vouchers.push(readBinding(reader));
    if (kindOf(peer.id) !== 'vehicle' || vouchers.length >= MAX_HANDOVER_HOPS) reader.fail('it is for no vehicle');
    // A vehicle that another has called holds a statement of it too.
    if (vouchers.some(({ id }) => kindOf(id) !== 'rsu')) reader.fail('it was passed on by no RSU');
    return { ...terms, secret, origin, peer, vouchers };
  });
}

/**
 * Without the vehicle's own signature, any RSU could make up a grant and speak as a vehicle that it never met. And every
 * next RSU sees that signature, so an RSU that passes a session on needs the vehicle's `consent` to itself as well.
 * Gives false if only that is missing, as it is from an RSU of release 0.1.0.
 */
export function demandOrigin(self: Party, offer: Offer, sender: DeviceId, now: number, consent?: Origin): boolean {
  const { peer, vouchers, choice, lifetime, origin } = offer;
  const demand = (signed: Origin, rsu: DeviceId): void => {
    const isSigned =
      signed.statement.initiator === peer.id &&
      signed.statement.responder === rsu &&
      verifyFrom(
        self.crypto,
        peer.key,
        'statement',
        self.authority,
        encodeStatement(signed.statement),
        signed.signature,
      );
    if (!isSigned) throw new SakmpError('bad-signature', `${peer.id} did not sign that ${rsu} may hand it over.`);
    if (now + lifetime > signed.statement.time + poolLifetime(keyCount(choice)).most + 2 * FRESHNESS) {
      throw new SakmpError('clock-skew', 'This grant would outlive its first pool.');
    }
  };
  demand(origin, vouchers.at(-1)?.id ?? sender);
  if (consent) demand(consent, sender);
  return !!consent || vouchers.length === 0 || !isConsent(self.authority, origin.statement);
}
