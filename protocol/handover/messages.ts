import type { Reader } from '../bytes.ts';
import { decode, Writer } from '../bytes.ts';
import { verifyFrom } from '../crypto/schnorr.ts';
import { SakmpError } from '../errors.ts';
import { FRESHNESS, MAX_HANDOVER_HOPS } from '../frames/limits.ts';
import type { DeviceId } from '../ids.ts';
import { kindOf, packId, unpackId } from '../ids.ts';
import type { Binding, Party } from '../key-agreement/parties.ts';
import { writeBinding } from '../key-agreement/parties.ts';
import { poolLifetime } from '../key-derivation/lifetime.ts';
import { keyCount } from '../key-derivation/pool.ts';
import { KEY_BYTES, SIGNATURE_BYTES } from '../limits.ts';
import type { Origin } from '../revocation/statement.ts';
import { encodeStatement, readStatement } from '../revocation/statement.ts';
import type { Parameters } from '../setup/parameters.ts';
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
  const writer = writeTerms(new Writer(), offer).bytes(secret).bytes(encodeStatement(origin.statement));
  return [peer, ...vouchers].reduce(writeBinding, writer.bytes(origin.signature)).finish();
}

/** The inverse of {@link encodeOffer}. */
export function decodeOffer(body: Uint8Array, sets: readonly Parameters[]): Offer {
  return decode(body, 'grant', (reader) => {
    const terms = readTerms(reader, sets);
    const secret = reader.bytes(HANDOVER_SECRET_BYTES);
    const origin = { statement: readStatement(reader), signature: reader.bytes(SIGNATURE_BYTES) };
    const peer = readBinding(reader);
    const vouchers: Binding[] = [];
    while (reader.remaining > 0) vouchers.push(readBinding(reader));
    if (kindOf(peer.id) !== 'vehicle' || vouchers.length >= MAX_HANDOVER_HOPS) reader.fail('it is for no vehicle');
    return { ...terms, secret, origin, peer, vouchers };
  });
}

/** Without the vehicle's own signature, any RSU could make up a grant and speak as a vehicle that it never met. */
export function demandOrigin({ crypto, authority }: Party, offer: Offer, sender: DeviceId, now: number): void {
  const { peer, vouchers, choice, lifetime } = offer;
  const { statement, signature } = offer.origin;
  const isSigned =
    statement.initiator === peer.id &&
    statement.responder === (vouchers.at(-1)?.id ?? sender) &&
    verifyFrom(crypto, peer.key, 'statement', authority, encodeStatement(statement), signature);
  if (!isSigned) throw new SakmpError('bad-signature', `${peer.id} did not sign the exchange that this grant is from.`);
  if (now + lifetime > statement.time + poolLifetime(keyCount(choice)).most + 2 * FRESHNESS) {
    throw new SakmpError('clock-skew', 'This grant would outlive its first pool.');
  }
}
