import { decode, Reader, Writer } from '../core/bytes.ts';
import type { DeviceId } from '../core/ids.ts';
import { packId, unpackId } from '../core/ids.ts';
import { NONCE_BYTES } from '../core/limits.ts';
import { readPlace, writePlace } from '../core/place.ts';
import { demandAccepted, writeStatus } from '../frames/status.ts';
import type { PoolChoice } from '../key-derivation/choice.ts';
import { encodeChoice, readChoice } from '../key-derivation/choice.ts';
import type { Contribution } from '../key-derivation/pool.ts';
import type { Parameters } from '../setup/parameters.ts';

// What the exchange's request and answer hold, for each of its two purposes.

/** Asks for a pool. `renews` is the responder's tag for the session that gets it, or 0 for a new session. */
export function createSessionRequest(parameters: Parameters, renews: number, choice: PoolChoice): Uint8Array {
  return new Writer().u32(renews).bytes(encodeChoice(parameters, choice)).finish();
}

/** The inverse of {@link createSessionRequest}. It refuses a choice outside the RTA's bounds. */
export function consumeSessionRequest(
  request: Uint8Array,
  parameters: Parameters,
): { renews: number; choice: PoolChoice } {
  return decode(request, 'session request', (reader) => ({
    renews: reader.u32(),
    choice: readChoice(reader, parameters),
  }));
}

/** Accepts a session, with the responder's part of the pool. */
export function createSessionAnswer({ nonce, place }: Contribution): Uint8Array {
  return writePlace(writeStatus(new Writer()).bytes(nonce), place).finish();
}

/** The inverse of {@link createSessionAnswer}. It throws if `responder` refused. */
export function consumeSessionAnswer(answer: Uint8Array, responder: DeviceId): Contribution {
  return decode(answer, 'confirmation', (reader) => ({
    nonce: demandAccepted(reader, responder).bytes(NONCE_BYTES),
    place: readPlace(reader),
  }));
}

/** Asks for the key of `id`. */
export function createKeyRequest(id: DeviceId): Uint8Array {
  return new Writer().u32(packId(id)).finish();
}

/** The inverse of {@link createKeyRequest}. */
export function consumeKeyRequest(request: Uint8Array): DeviceId {
  return decode(request, 'key request', (reader) => unpackId(reader.u32()));
}

/** Answers a key request with a key proof. */
export function createKeyAnswer(proof: Uint8Array): Uint8Array {
  return writeStatus(new Writer()).bytes(proof).finish();
}

/** The key proof in such an answer, not verified yet. */
export function consumeKeyAnswer(answer: Uint8Array, responder: DeviceId): Uint8Array {
  return demandAccepted(new Reader(answer, 'confirmation'), responder).rest();
}
