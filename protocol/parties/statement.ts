import { concatBytes } from '@noble/hashes/utils.js';
import { type Reader, Writer } from '../core/bytes.ts';
import { type DeviceId, packId, unpackId } from '../core/ids.ts';
import { HASH_BYTES, SIGNATURE_BYTES } from '../core/limits.ts';
import { type Place, readPlace, writePlace } from '../core/place.ts';

/**
 * What an initiator signs in the third message of the exchange. Who, when and where stand beside the transcript's
 * hash, so that an RSU can show them to the RTA in a report without revealing anything of the session.
 */
export interface Statement {
  readonly initiator: DeviceId;
  readonly responder: DeviceId;
  readonly time: number;
  readonly place: Place | undefined;
  readonly transcript: Uint8Array;
}

/** The bytes that are signed. */
export function encodeStatement({ initiator, responder, time, place, transcript }: Statement): Uint8Array {
  const writer = new Writer().u32(packId(initiator)).u32(packId(responder)).u48(time);
  return writePlace(writer, place).bytes(transcript).finish();
}

/** The inverse of {@link encodeStatement}. */
export function readStatement(reader: Reader): Statement {
  return {
    initiator: unpackId(reader.u32()),
    responder: unpackId(reader.u32()),
    time: reader.u48(),
    place: readPlace(reader),
    transcript: reader.bytes(HASH_BYTES),
  };
}

/** An initiator's signed statement. */
export interface Origin {
  readonly statement: Statement;
  readonly signature: Uint8Array;
}

/** A statement with its signature. */
export function encodeOrigin({ statement, signature }: Origin): Uint8Array {
  return concatBytes(encodeStatement(statement), signature);
}

/** The inverse of {@link encodeOrigin}. */
export function readOrigin(reader: Reader): Origin {
  return { statement: readStatement(reader), signature: reader.bytes(SIGNATURE_BYTES) };
}
