import { concatBytes } from '@noble/hashes/utils.js';
import type { Reader } from '../core/bytes.ts';
import { decode, Writer } from '../core/bytes.ts';
import { SakmpError } from '../core/errors.ts';
import { KEY_BYTES, SIGNATURE_BYTES } from '../core/limits.ts';
import { labelled } from '../crypto/labels.ts';
import type { Signer } from '../crypto/schnorr.ts';
import { signAs, verifyFrom } from '../crypto/schnorr.ts';
import type { HeadContext, Signed } from '../directory/head.ts';
import { signerOf } from '../directory/head.ts';
import { frameType, HEADER_BYTES, readFrame, startFrame } from '../frames/frame.ts';
import { FRESHNESS, MAX_FRAME_BYTES } from '../frames/limits.ts';
import type { Party } from '../parties/party.ts';
import { ONLINE_KEY_ID_BYTES, onlineKeyId } from '../setup/certificate.ts';
import type { OnlineSigner } from '../setup/online-signer.ts';
import { MAX_PASSES, NAME_BYTES, PERIOD } from './limits.ts';
import type { Name } from './names.ts';

/** The RTA's word that `key` may broadcast under a name for one period. `time` is when that starts. */
export interface Pass extends Name, Signed {
  readonly key: Uint8Array;
  readonly bytes: Uint8Array;
}

/** A broadcast under a pass. */
export interface PassBroadcast {
  readonly pass: Pass;
  readonly time: number;
  readonly payload: Uint8Array;
}

/** The RTA's answer to a request for passes. */
export interface Issue {
  /** Of the vehicle directory. A later listing of the vehicle voids them. */
  readonly version: number;
  readonly passes: readonly Pass[];
}

const PASS_BYTES = 4 + KEY_BYTES + 2 * NAME_BYTES + 4 + ONLINE_KEY_ID_BYTES + SIGNATURE_BYTES;

/** The most that a broadcast under a pass can hold. */
export const MAX_PASS_PAYLOAD_BYTES = MAX_FRAME_BYTES - HEADER_BYTES - PASS_BYTES - 6 - SIGNATURE_BYTES;

/** Signs a pass. */
export async function signPass({ key: signer, certificate }: OnlineSigner, name: Name, key: Uint8Array): Promise<Pass> {
  const { authority, keyEpoch, onlineKey } = certificate;
  const writer = new Writer().u32(name.period).bytes(key).bytes(name.tag).bytes(name.sealed);
  const signed = writer.u32(keyEpoch).bytes(onlineKeyId(authority, onlineKey)).finish();
  return decode(concatBytes(signed, await signer.sign(labelled('pass', authority, signed))), 'pass', readPass);
}

/** Reads a pass, which is not verified yet. */
export function readPass(reader: Reader): Pass {
  const start = reader.offset;
  const [period, key] = [reader.u32(), reader.bytes(KEY_BYTES)];
  const [tag, sealed] = [reader.bytes(NAME_BYTES), reader.bytes(NAME_BYTES)];
  const [keyEpoch, signer] = [reader.u32(), reader.bytes(ONLINE_KEY_ID_BYTES)];
  return {
    period,
    time: period * PERIOD,
    key,
    tag,
    sealed,
    keyEpoch,
    signer,
    bytes: reader.pass(SIGNATURE_BYTES).since(start),
  };
}

/** Checks that the pinned authority signed this pass, with an online key that still counts. */
export function verifyPass(pass: Pass, { certificate, crypto, now }: HeadContext): void {
  const message = labelled('pass', certificate.authority, pass.bytes.subarray(0, -SIGNATURE_BYTES));
  if (!crypto.verifyEcdsa(signerOf(pass, certificate, now), message, pass.bytes.subarray(-SIGNATURE_BYTES))) {
    throw new SakmpError('bad-signature', 'The RTA did not sign this pass. It was damaged or forged on the way.');
  }
}

/** Whether a pass may be used at `now`, given that clocks differ. */
export function isInPeriod({ time }: Pass, now: number): boolean {
  return now >= time - FRESHNESS && now < time + PERIOD + FRESHNESS;
}

/** Encodes an issue. */
export function encodeIssue({ version, passes }: Issue): Uint8Array {
  return passes.reduce((writer, { bytes }) => writer.bytes(bytes), Writer.versioned().u48(version)).finish();
}

/** The inverse of {@link encodeIssue}. */
export function decodeIssue(bytes: Uint8Array): Issue {
  return decode(bytes, 'issue of passes', (reader) => {
    const [version, passes] = [reader.version().u48(), [] as Pass[]];
    while (reader.remaining > 0 && passes.length < MAX_PASSES) passes.push(readPass(reader));
    return { version, passes };
  });
}

/** A signed message to everyone in range that names nobody. `signer` has the pass's key. */
export async function createPassBroadcast(
  authority: Uint8Array,
  signer: Signer,
  { pass, time, payload }: PassBroadcast,
): Promise<Uint8Array> {
  const signed = startFrame('pass-broadcast').bytes(pass.bytes).u48(time).bytes(payload).finish();
  return concatBytes(signed, (await signAs(signer, 'pass-broadcast', authority, signed)).signature);
}

/** Decodes such a frame. Neither signature is verified yet. */
export function decodePassBroadcast(frame: Uint8Array): PassBroadcast {
  if (frameType(frame) !== 'pass-broadcast') throw new SakmpError('malformed', 'This is not a broadcast under a pass.');
  return readFrame(frame, (reader) => {
    const said = {
      pass: readPass(reader),
      time: reader.u48(),
      payload: reader.bytes(reader.remaining - SIGNATURE_BYTES),
    };
    reader.pass(SIGNATURE_BYTES);
    return said;
  });
}

/** Whether the holder of the pass's key signed this frame. */
export function isPassBroadcastFrom(
  { crypto, authority }: Pick<Party, 'crypto' | 'authority'>,
  frame: Uint8Array,
  { key }: Pass,
): boolean {
  const [signed, signature] = [frame.subarray(0, -SIGNATURE_BYTES), frame.subarray(-SIGNATURE_BYTES)];
  return !!verifyFrom(crypto, key, 'pass-broadcast', authority, signed, signature);
}
