import { randomBytes } from '@noble/hashes/utils.js';
import { toPlace } from '../../protocol/core/place.ts';
import { toText } from '../../protocol/core/text.ts';
import { signAs } from '../../protocol/crypto/schnorr.ts';
import { encodeStatement } from '../../protocol/parties/statement.ts';
import { signReport } from '../../protocol/revocation/report.ts';
import { send } from './device.ts';

/** A report as it is uploaded. With `backedBy`, that key signs a statement from one degree north of the RSU. */
export async function report(rta, rsu, subject, { time = Date.now(), backedBy, madeTo = rsu.id } = {}) {
  const place = toPlace({ lat: 2, lon: 103 });
  const statement = { initiator: subject, responder: madeTo, time, place, transcript: randomBytes(32) };
  const signed = backedBy && (await signAs(backedBy, 'statement', rta.authority, encodeStatement(statement)));
  const content = {
    reporter: rsu.id,
    subject,
    reason: backedBy ? 'out-of-range' : 'bad-signature',
    time,
    place: toPlace({ lat: 1, lon: 103 }),
    backing: signed && { statement, signature: signed.signature },
  };
  return toText(await signReport(rsu.key, rta.authority, content));
}

/** Uploads reports. `outcomes` has each one's outcome, or the code that refused it. */
export async function upload(rta, rsu, reports) {
  const headers = { ...rsu.headers, 'Content-Type': 'application/json' };
  const answer = await send(rta, '/v1/reports', { method: 'POST', headers, body: JSON.stringify({ reports }) });
  return { ...answer, outcomes: answer.body.results?.map(({ outcome, code }) => code ?? outcome) };
}
