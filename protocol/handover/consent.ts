import { equalBytes } from '@noble/curves/utils.js';
import type { DeviceId } from '../core/ids.ts';
import { labelledHash } from '../crypto/labels.ts';
import { signAs } from '../crypto/schnorr.ts';
import type { Party } from '../parties/party.ts';
import type { Origin, Statement } from '../parties/statement.ts';
import { encodeStatement } from '../parties/statement.ts';

// A consent is a vehicle's word that one RSU may hand its session on. It has the form of a statement, so that RSUs of the
// first release take it, with a mark in place of the transcript, so that newer ones know that this vehicle gives consents.

/** Whether a statement is a consent, and so from no exchange. */
export function isConsent(authority: Uint8Array, { transcript }: Statement): boolean {
  return equalBytes(transcript, labelledHash('consent', authority));
}

/** A vehicle's consent to `rsu`. `time` is that of its last full exchange, so that no consent prolongs a pool. */
export async function signConsent({ id, keystore, authority }: Party, rsu: DeviceId, time: number): Promise<Origin> {
  const transcript = labelledHash('consent', authority);
  const statement = { initiator: id, responder: rsu, time, place: undefined, transcript };
  return {
    statement,
    signature: (await signAs(keystore, 'statement', authority, encodeStatement(statement))).signature,
  };
}
