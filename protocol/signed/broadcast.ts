import { concatBytes } from '@noble/hashes/utils.js';
import type { DeviceId } from '../core/ids.ts';
import { packId, unpackId } from '../core/ids.ts';
import { SIGNATURE_BYTES } from '../core/limits.ts';
import { signAs, verifyFrom } from '../crypto/schnorr.ts';
import { HEADER_BYTES, readFrame, startFrame } from '../frames/frame.ts';
import { MAX_FRAME_BYTES } from '../frames/limits.ts';
import type { Party } from '../parties/party.ts';

/** The most that a broadcast can hold: a frame less header, ID, time and signature. */
export const MAX_BROADCAST_BYTES = MAX_FRAME_BYTES - HEADER_BYTES - 4 - 6 - SIGNATURE_BYTES;

/** What a broadcast says. A sender never uses a time twice, so its ID and the time name the broadcast. */
export interface BroadcastContent {
  readonly from: DeviceId;
  readonly time: number;
  readonly payload: Uint8Array;
}

/** A signed message to everyone in range, with no certificate in it (paper §VI-A). */
export async function createBroadcast(
  { id, keystore, authority }: Party,
  time: number,
  payload: Uint8Array,
): Promise<Uint8Array> {
  const signed = startFrame('broadcast').u32(packId(id)).u48(time).bytes(payload).finish();
  return concatBytes(signed, (await signAs(keystore, 'broadcast', authority, signed)).signature);
}

/** Decodes a broadcast frame. Its signature is not verified yet. */
export function decodeBroadcast(frame: Uint8Array): BroadcastContent {
  return readFrame(frame, (reader) => {
    const said = {
      from: unpackId(reader.u32()),
      time: reader.u48(),
      payload: reader.bytes(reader.remaining - SIGNATURE_BYTES),
    };
    reader.pass(SIGNATURE_BYTES);
    return said;
  });
}

/** Whether the holder of `key` signed this broadcast frame. */
export function isBroadcastFrom({ crypto, authority }: Party, frame: Uint8Array, key: Uint8Array): boolean {
  const [signed, signature] = [frame.subarray(0, -SIGNATURE_BYTES), frame.subarray(-SIGNATURE_BYTES)];
  return !!verifyFrom(crypto, key, 'broadcast', authority, signed, signature);
}

/** The frame that shows a key proof to everyone in range. */
export function createAnnounce(proof: Uint8Array): Uint8Array {
  return startFrame('announce').bytes(proof).finish();
}

/** The key proof in an announce, not verified yet. */
export function consumeAnnounce(frame: Uint8Array): Uint8Array {
  return frame.subarray(HEADER_BYTES);
}
