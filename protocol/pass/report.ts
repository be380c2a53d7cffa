import { concatBytes } from '@noble/hashes/utils.js';
import { copyBytes, decode, Writer } from '../core/bytes.ts';
import { SakmpError } from '../core/errors.ts';
import type { DeviceId } from '../core/ids.ts';
import { packId, unpackId } from '../core/ids.ts';
import { SIGNATURE_BYTES } from '../core/limits.ts';
import type { Place } from '../core/place.ts';
import { readPlace, writePlace } from '../core/place.ts';
import type { Signer } from '../crypto/schnorr.ts';
import { signAs } from '../crypto/schnorr.ts';
import type { HeadContext } from '../directory/head.ts';
import type { PassBroadcast } from './pass.ts';
import { decodePassBroadcast, isInPeriod, isPassBroadcastFrom, verifyPass } from './pass.ts';

/** Where other reports have their version, so that both kinds travel in one upload. */
const MARK = 2;

/** An RSU's word that the sender of a broadcast under a pass has misbehaved. */
export interface PseudonymReport {
  readonly reporter: DeviceId;
  /** Where the RSU is. */
  readonly place: Place | undefined;
  /** The whole frame. */
  readonly evidence: Uint8Array;
}

/** Whether an uploaded report is of this kind. */
export function isPseudonymReport(bytes: Uint8Array): boolean {
  return bytes[0] === MARK;
}

/** Encodes and signs such a report. */
export async function signPseudonymReport(
  signer: Signer,
  authority: Uint8Array,
  report: PseudonymReport,
): Promise<Uint8Array> {
  const body = writePlace(new Writer().u8(MARK).u32(packId(report.reporter)), report.place)
    .sized(report.evidence)
    .finish();
  return concatBytes(body, (await signAs(signer, 'report', authority, body)).signature);
}

/** Decodes one. No signature is verified yet. */
export function decodePseudonymReport(input: Uint8Array): PseudonymReport & { readonly bytes: Uint8Array } {
  const bytes = copyBytes(input);
  return decode(bytes, 'report', (reader) => {
    if (reader.u8() !== MARK) reader.fail('it is of another kind');
    const report = { reporter: unpackId(reader.u32()), place: readPlace(reader), evidence: reader.sized(), bytes };
    reader.pass(SIGNATURE_BYTES);
    return report;
  });
}

/** What a broadcast says, if it was good when it was sent and its online key still counts. */
export function verifyBroadcast(evidence: Uint8Array, context: HeadContext): PassBroadcast {
  const said = decodePassBroadcast(evidence);
  const { crypto, certificate } = context;
  verifyPass(said.pass, context);
  if (
    isInPeriod(said.pass, said.time) &&
    isPassBroadcastFrom({ crypto, authority: certificate.authority }, evidence, said.pass)
  )
    return said;
  throw new SakmpError('bad-signature', 'The holder of this pass did not sign this broadcast in its period.');
}
