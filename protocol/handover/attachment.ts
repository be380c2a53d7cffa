import { equalBytes } from '@noble/curves/utils.js';
import { concatBytes } from '@noble/hashes/utils.js';
import { decode, EMPTY, Writer } from '../core/bytes.ts';
import { SakmpError } from '../core/errors.ts';
import type { DeviceId } from '../core/ids.ts';
import { NONCE_BYTES } from '../core/limits.ts';
import { type Place, readPlace, writePlace } from '../core/place.ts';
import { deriveKey } from '../crypto/kdf.ts';
import { startFrame, TAGGED_BYTES, tagOf, ZERO_NONCE } from '../frames/frame.ts';
import type { Refusal } from '../frames/status.ts';
import { demandAccepted, writeStatus } from '../frames/status.ts';
import { type Contribution, KeyPool } from '../key-derivation/pool.ts';
import type { Party } from '../parties/party.ts';
import type { Agreement } from '../session/agreement.ts';
import { Channel, type Role } from '../session/channel.ts';
import { GRANT_NAME_BYTES, type Grant, grantName } from './grant.ts';

// The symmetric round trip by which a vehicle takes up a grant. Each side adds a fresh nonce to every key, so nothing
// repeats when a grant is used twice or a frame is replayed.

const ATTACH_CLEAR_BYTES = TAGGED_BYTES + GRANT_NAME_BYTES + NONCE_BYTES;
const ATTACHED_CLEAR_BYTES = TAGGED_BYTES + NONCE_BYTES;

/** One side's part of the round trip. */
export interface Side extends Contribution {
  readonly tag: number;
}

function seal(self: Party, key: Uint8Array, clear: Uint8Array, plaintext: Uint8Array): Uint8Array {
  return concatBytes(clear, self.crypto.seal(key, ZERO_NONCE, plaintext, EMPTY));
}

function open(self: Party, key: Uint8Array, sealed: Uint8Array): Uint8Array {
  const plaintext = self.crypto.open(key, ZERO_NONCE, sealed, EMPTY);
  if (plaintext) return plaintext;
  throw new SakmpError('message-forged', 'This attachment was altered on the way, or was meant for another RSU.');
}

/** The vehicle's frame. */
export function createAttach(
  self: Party,
  { secret }: Grant,
  tag: number,
  time: number,
  place?: Place,
): Side & { frame: Uint8Array } {
  const nonce = self.random(NONCE_BYTES);
  const clear = startFrame('attach').u32(tag).bytes(grantName(self.authority, secret)).bytes(nonce).finish();
  const plaintext = writePlace(new Writer().u48(time), place).finish();
  return { tag, nonce, place, frame: seal(self, deriveKey(secret, 'attach', self.authority, clear), clear, plaintext) };
}

/** The name of the grant that an attach frame is for. */
export function nameInAttach(frame: Uint8Array): Uint8Array {
  return frame.subarray(TAGGED_BYTES, TAGGED_BYTES + GRANT_NAME_BYTES);
}

/** Opens the vehicle's frame. */
export function consumeAttach(self: Party, { secret }: Grant, frame: Uint8Array): Side & { time: number } {
  const clear = frame.subarray(0, ATTACH_CLEAR_BYTES);
  const plaintext = open(self, deriveKey(secret, 'attach', self.authority, clear), frame.subarray(ATTACH_CLEAR_BYTES));
  const inner = decode(plaintext, 'attachment', (reader) => ({ time: reader.u48(), place: readPlace(reader) }));
  return { ...inner, tag: tagOf(frame), nonce: clear.subarray(-NONCE_BYTES) };
}

/** The RSU's frame: its part of the pool, or a refusal. */
export function createAttached(
  self: Party,
  { secret }: Grant,
  attach: Uint8Array,
  nonce: Uint8Array,
  outcome: Omit<Side, 'nonce'> | Refusal,
): Uint8Array {
  const answer =
    typeof outcome === 'string'
      ? writeStatus(new Writer(), outcome)
      : writePlace(writeStatus(new Writer()).u32(outcome.tag), outcome.place);
  const clear = startFrame('attached').u32(tagOf(attach)).bytes(nonce).finish();
  return seal(self, deriveKey(secret, 'attached', self.authority, attach, clear), clear, answer.finish());
}

/** Opens the RSU's frame. */
export function consumeAttached(
  self: Party,
  { secret }: Grant,
  attach: Uint8Array,
  frame: Uint8Array,
): { nonce: Uint8Array; answer: Uint8Array } {
  const clear = frame.subarray(0, ATTACHED_CLEAR_BYTES);
  const key = deriveKey(secret, 'attached', self.authority, attach, clear);
  return { nonce: clear.subarray(TAGGED_BYTES), answer: open(self, key, frame.subarray(ATTACHED_CLEAR_BYTES)) };
}

/** Whether the RSU has the grant without a consent, and so asks for a full exchange. */
export function needsExchange(answer: Uint8Array): boolean {
  return equalBytes(answer, writeStatus(new Writer(), 'unknown-session').finish());
}

/** The RSU's part in what {@link consumeAttached} gave. It throws if `rsu` refused. */
export function acceptedSide(rsu: DeviceId, nonce: Uint8Array, answer: Uint8Array): Side {
  return decode(answer, 'attachment', (reader) => ({
    tag: demandAccepted(reader, rsu).u32(),
    place: readPlace(reader),
    nonce,
  }));
}

/** The new pool, on either side. It ends when the pool that was handed over would have. */
export function attachedAgreement(
  self: Party,
  role: Role,
  grant: Grant,
  address: string,
  vehicle: Side,
  rsu: Side,
): Agreement {
  const { authority } = self;
  const { parameters, choice, peer, vouchers, origin, expires } = grant;
  const [own, other, initiatorId] = role === 'initiator' ? [vehicle, rsu, self.id] : [rsu, vehicle, peer.id];
  const secret = deriveKey(grant.secret, 'attached-session', authority, vehicle.nonce, rsu.nonce);
  const pool = new KeyPool({ authority, secret, parameters, choice, initiatorId, initiator: vehicle, responder: rsu });
  return {
    channel: new Channel(self.crypto, pool, role, other.tag),
    localTag: own.tag,
    remoteTag: other.tag,
    address,
    peer,
    peerPlace: other.place,
    vouchers,
    origin,
    expires,
  };
}
