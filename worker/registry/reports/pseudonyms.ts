import { desc, eq, lt } from 'drizzle-orm';
import { isoTime } from '../../../protocol/api/fields.ts';
import type { FiledPseudonym, PseudonymPage, PseudonymQuery, Resolution } from '../../../protocol/api/pseudonyms.ts';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { deviceId, packId, unpackId } from '../../../protocol/core/ids.ts';
import { CLOCK_TOLERANCE, DAY } from '../../../protocol/core/limits.ts';
import { toPosition } from '../../../protocol/core/place.ts';
import { fromText, toText } from '../../../protocol/core/text.ts';
import { nobleCrypto } from '../../../protocol/crypto/noble.ts';
import { holderOf, type Pseudonym, pseudonymOf } from '../../../protocol/pass/names.ts';
import { decodePassBroadcast } from '../../../protocol/pass/pass.ts';
import { decodePseudonymReport, type PseudonymReport, verifyBroadcast } from '../../../protocol/pass/report.ts';
import type { Rta } from '../../platform/deployment.ts';
import { type Database, pageOf } from '../database.ts';
import { findDevices, presentDevice } from '../devices/devices.ts';
import { pseudonymSecretOf, storedSecret } from '../pass-secret.ts';
import { audit, pseudonymReports } from '../schema.ts';

type Row = typeof pseudonymReports.$inferSelect;

/** Checks the broadcast in an RSU's report, and files it under its pseudonym alone. False if it was there already. */
export async function filePseudonym(
  { db, signer }: Rta,
  report: PseudonymReport & { bytes: Uint8Array },
): Promise<boolean> {
  const now = Date.now();
  const { pass, time } = verifyBroadcast(report.evidence, {
    certificate: signer.certificate,
    crypto: nobleCrypto,
    now,
  });
  if (time > now + CLOCK_TOLERANCE) throw new SakmpError('clock-skew', 'This broadcast is dated in the future.');
  const row = {
    pseudonym: pseudonymOf(pass.tag),
    reporter: packId(report.reporter),
    received: now,
    report: toText(report.bytes),
  };
  return (
    (await db.insert(pseudonymReports).values(row).onConflictDoNothing().returning({ id: pseudonymReports.id }))
      .length > 0
  );
}

function present(row: Row): FiledPseudonym {
  const { place, evidence } = decodePseudonymReport(fromText(row.report, 'report'));
  const { time, payload } = decodePassBroadcast(evidence);
  return {
    id: row.id,
    pseudonym: row.pseudonym,
    reporter: unpackId(row.reporter),
    position: place ? toPosition(place) : null,
    time: isoTime(time),
    received: isoTime(row.received),
    payload: toText(payload),
    evidence: toText(evidence),
  };
}

/** One page of reported pseudonyms, newest first. */
export async function listPseudonyms(db: Database, { before, limit }: PseudonymQuery): Promise<PseudonymPage> {
  const where = before === undefined ? undefined : lt(pseudonymReports.id, before);
  return pageOf(
    await db
      .select()
      .from(pseudonymReports)
      .where(where)
      .orderBy(desc(pseudonymReports.id))
      .limit(limit + 1),
    limit,
    present,
  );
}

/** The vehicle behind a reported pseudonym. Nothing is told before the audit row is written. Throws `not-found`. */
export async function resolvePseudonym(
  { db, authority }: Rta,
  pseudonym: Pseudonym,
  actor: string,
  reason: string,
): Promise<Resolution> {
  const row = await db.select().from(pseudonymReports).where(eq(pseudonymReports.pseudonym, pseudonym)).get();
  if (!row)
    throw new SakmpError('not-found', `No RSU has reported ${pseudonym}. Only a reported pseudonym can be resolved.`);
  const { pass, time } = decodePassBroadcast(decodePseudonymReport(fromText(row.report, 'report')).evidence);
  const pseudonymSecret = pseudonymSecretOf(authority, await storedSecret(db));
  const holder = pseudonymSecret && holderOf(pseudonymSecret, pass);
  const id = holder && deviceId('vehicle', holder.slot);
  const device = id && (await findDevices(db, [id])).get(id);
  if (!device)
    throw new SakmpError(
      'not-found',
      `${pseudonym} is from before a cut-off of the online key, and can no longer be resolved.`,
    );
  await db
    .insert(audit)
    .values({ time: Date.now(), actor, action: 'resolve', device: device.id, detail: pseudonym, note: reason });
  return {
    pseudonym,
    device: presentDevice(device),
    hasChanged: device.changed > Math.max(device.enrolled, time - DAY),
  };
}
