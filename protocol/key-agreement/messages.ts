import { decode, type Reader, Writer } from '../core/bytes.ts';
import { type DeviceId, packId, unpackId } from '../core/ids.ts';
import { KEY_BYTES, MAX_PARAMETER_SETS, NONCE_BYTES, SIGNATURE_BYTES } from '../core/limits.ts';
import { type Place, readPlace, writePlace } from '../core/place.ts';
import { COOKIE_BYTES } from '../frames/cookie.ts';
import { readFrame, startFrame, TAGGED_BYTES } from '../frames/frame.ts';

const PURPOSES = ['session', 'key-request'] as const;

/** Whether the exchange is the paper's Key Agreement or its Public Key Request. */
export type Purpose = (typeof PURPOSES)[number];

/** The size of the proof `v`. */
export const PROOF_BYTES = 16;

const ANY_RSU = 0xffff_ffff;
const CHALLENGE_BYTES = TAGGED_BYTES + 4 + 4 + 2 + NONCE_BYTES + KEY_BYTES + SIGNATURE_BYTES;

/** Message 1. */
export interface Hello {
  readonly tag: number;
  readonly purpose: Purpose;
  /** Undefined asks any RSU. */
  readonly wanted: DeviceId | undefined;
  readonly nonce: Uint8Array;
  /** The parameter epochs that the initiator holds, newest first. */
  readonly epochs: readonly number[];
  /** The frame without its cookie, as the transcript covers it. */
  readonly core: Uint8Array;
}

/** Encodes a hello, padded so that with its cookie it is as large as the challenge that answers it. */
export function createHello(fields: Omit<Hello, 'core'>): Hello {
  const { tag, purpose, wanted, nonce, epochs } = fields;
  const writer = startFrame('hello').u32(tag).oneOf(PURPOSES, purpose);
  writer
    .u32(wanted ? packId(wanted) : ANY_RSU)
    .bytes(nonce)
    .u8(epochs.length);
  for (const epoch of epochs) writer.u16(epoch);
  const core = new Uint8Array(CHALLENGE_BYTES - COOKIE_BYTES);
  core.set(writer.transient());
  return { tag, purpose, wanted, nonce, epochs, core };
}

/** Decodes a hello frame. */
export function decodeHello(frame: Uint8Array): Hello {
  return readFrame(frame, (reader) => {
    if (frame.length !== CHALLENGE_BYTES) reader.fail('a hello must be as large as its answer');
    const tag = reader.u32();
    const purpose = reader.oneOf(PURPOSES);
    const wanted = reader.u32();
    const nonce = reader.bytes(NONCE_BYTES);
    const count = reader.u8();
    if (count < 1 || count > MAX_PARAMETER_SETS) reader.fail(`it names ${count} parameter epochs`);
    const epochs: number[] = [];
    while (epochs.length < count) epochs.push(reader.u16());
    while (reader.remaining > COOKIE_BYTES) if (reader.u8() !== 0) reader.fail('its padding is not zero');
    reader.pass(COOKIE_BYTES);
    const core = frame.subarray(0, -COOKIE_BYTES);
    return { tag, purpose, wanted: wanted === ANY_RSU ? undefined : unpackId(wanted), nonce, epochs, core };
  });
}

/** Message 2, without its signature. */
export interface Challenge {
  readonly initiatorTag: number;
  readonly responderTag: number;
  readonly responder: DeviceId;
  readonly epoch: number;
  readonly nonce: Uint8Array;
  readonly ephemeral: Uint8Array;
}

/** A challenge frame up to its signature, in transient bytes. */
export function encodeChallenge(challenge: Challenge): Uint8Array {
  const writer = startFrame('challenge').u32(challenge.initiatorTag).u32(challenge.responderTag);
  writer.u32(packId(challenge.responder)).u16(challenge.epoch);
  return writer.bytes(challenge.nonce).bytes(challenge.ephemeral).transient();
}

/** Decodes a challenge frame. */
export function decodeChallenge(frame: Uint8Array): Challenge & { readonly signature: Uint8Array } {
  return readFrame(frame, (reader) => ({
    initiatorTag: reader.u32(),
    responderTag: reader.u32(),
    responder: unpackId(reader.u32()),
    epoch: reader.u16(),
    nonce: reader.bytes(NONCE_BYTES),
    ephemeral: reader.bytes(KEY_BYTES),
    signature: reader.bytes(SIGNATURE_BYTES),
  }));
}

/** The sealed part of message 3, without its signature. */
export interface Introduction {
  readonly initiator: DeviceId;
  readonly nonce: Uint8Array;
  readonly time: number;
  readonly place: Place | undefined;
  /** A session request or the ID whose key is wanted, by the hello's purpose. */
  readonly request: Uint8Array;
  /** The initiator's key proof when one vehicle calls another, and empty otherwise. */
  readonly keyProof: Uint8Array;
}

/** An introduction as it is signed and sealed. */
export function encodeIntroduction({ initiator, nonce, time, place, request, keyProof }: Introduction): Uint8Array {
  const writer = new Writer().u32(packId(initiator)).bytes(nonce).u48(time);
  return writePlace(writer, place).sized(request).sized(keyProof).finish();
}

/** The inverse of {@link encodeIntroduction}. */
export function decodeIntroduction(bytes: Uint8Array): Introduction {
  return decode(bytes, 'introduction', (reader: Reader) => ({
    initiator: unpackId(reader.u32()),
    nonce: reader.bytes(NONCE_BYTES),
    time: reader.u48(),
    place: readPlace(reader),
    request: reader.sized(),
    keyProof: reader.sized(),
  }));
}
