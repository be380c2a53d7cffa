import { and, desc, eq, inArray, lt, or, type SQL, sql } from 'drizzle-orm';
import type { BatchItem } from 'drizzle-orm/batch';
import { isoTime } from '../../../protocol/api/fields.ts';
import type { FiledReport, ReportPage, ReportQuery } from '../../../protocol/api/reports.ts';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { type DeviceId, packId, unpackId } from '../../../protocol/core/ids.ts';
import { distance, type Place, toPosition } from '../../../protocol/core/place.ts';
import { fromText } from '../../../protocol/core/text.ts';
import { decodeReport } from '../../../protocol/revocation/report.ts';
import { type Database, guard, guarded, pageOf } from '../database.ts';
import { type DeviceRow, findDevices } from '../devices/devices.ts';
import { audit, devices, reports } from '../schema.ts';

type ReportRow = typeof reports.$inferSelect;

function shown(place: Place | undefined): FiledReport['position'] {
  if (!place) return null;
  const { lat, lon } = toPosition(place);
  return { lat, lon };
}

function presentReport(row: ReportRow, parties: Map<DeviceId, DeviceRow>): FiledReport {
  const { id, status, backed, received, evidence, reporterKey, subjectKey } = row;
  const { reporter, subject, reason, time, place, backing } = decodeReport(fromText(evidence, 'report'));
  const position = shown(place);
  // A statement that the subject did not sign is anybody's invention.
  const claimed = shown(backed ? backing?.statement.place : undefined);
  const distanceMetres = position && claimed && Math.round(distance(position, claimed));
  const times = { time: isoTime(time), received: isoTime(received) };
  const { label: subjectLabel = null, plate: subjectPlate = null } = parties.get(subject) ?? {};
  const by = { reporter, reporterLabel: parties.get(reporter)?.label ?? null, reporterKey };
  const about = { subject, subjectLabel, subjectPlate, subjectKey };
  const places = { position, claimed, distanceMetres, misplacedMetres: row.misplaced };
  return { id, status, ...by, ...about, reason, backed, ...times, ...places, evidence };
}

function partiesOf(db: Database, rows: readonly ReportRow[]): Promise<Map<DeviceId, DeviceRow>> {
  const ids = rows.flatMap(({ reporter, subject }) => [reporter, subject]);
  return findDevices(db, ids.map(unpackId));
}

/** One page of reports, newest first. */
export async function listReports(db: Database, { status, subject, before, limit }: ReportQuery): Promise<ReportPage> {
  const where = and(
    status === 'all' ? undefined : eq(reports.status, status),
    subject === undefined ? undefined : eq(reports.subject, packId(subject)),
    before === undefined ? undefined : lt(reports.id, before),
  );
  const rows = await db
    .select()
    .from(reports)
    .where(where)
    .orderBy(desc(reports.id))
    .limit(limit + 1);
  const parties = await partiesOf(db, rows);
  return pageOf(rows, limit, (row) => presentReport(row, parties));
}

async function demandReport(db: Database, id: number): Promise<ReportRow> {
  const row = await db.select().from(reports).where(eq(reports.id, id)).get();
  if (!row) throw new SakmpError('not-found', `There is no report ${id}. List the reports to see their numbers.`);
  return row;
}

/** One report, which must exist. */
export async function showReport(db: Database, id: number): Promise<FiledReport> {
  const row = await demandReport(db, id);
  return presentReport(row, await partiesOf(db, [row]));
}

/** A report that is open, or was already decided as `decision`. */
async function demandUndecided(db: Database, id: number, decision: ReportRow['status']): Promise<ReportRow> {
  const row = await demandReport(db, id);
  if (row.status !== 'open' && row.status !== decision) {
    throw new SakmpError('report-closed', `Report ${id} is closed as ${row.status}. Act on the device itself instead.`);
  }
  return row;
}

/**
 * The device that a report is about, and the key to revoke for it. While the report is open that is the device's
 * present key: only its anchor can have replaced the key without closing the report, so the holder is the same.
 */
export async function accusedIn(db: Database, id: number): Promise<{ id: DeviceId; key: string }> {
  const { subject, subjectKey } = await demandUndecided(db, id, 'revoked');
  const open = await db
    .select({ key: devices.key })
    .from(reports)
    .innerJoin(devices, eq(devices.id, reports.subject))
    .where(and(eq(reports.id, id), or(eq(reports.status, 'open'), eq(devices.status, 'revoked'))))
    .get();
  return { id: unpackId(subject), key: open?.key ?? subjectKey };
}

/** Closes a report without acting on it. It no longer counts towards a threshold. */
export function dismissReport(db: Database, actor: string, id: number, note: string | undefined): Promise<FiledReport> {
  return guarded(async () => {
    const row = await demandUndecided(db, id, 'dismissed');
    if (row.status === 'open') {
      const entry = {
        time: Date.now(),
        actor,
        action: 'dismiss-report' as const,
        device: row.subject,
        detail: `report ${id}`,
        note,
      };
      await db.batch([
        guard(db, sql`(select status = 'open' from reports where id = ${id})`),
        db.update(reports).set({ status: 'dismissed' }).where(eq(reports.id, id)),
        db.insert(audit).values(entry),
      ]);
    }
    return presentReport({ ...row, status: 'dismissed' }, await partiesOf(db, [row]));
  });
}

/** Closes the open reports on the devices that `ids` selects, as their keys go out of use. */
export function closeReports(db: Database, ids: SQL, status: 'revoked' | 'lapsed'): BatchItem<'sqlite'> {
  // The unary plus keeps SQLite off the index on status: a revocation must not walk all open reports.
  return db
    .update(reports)
    .set({ status })
    .where(and(inArray(reports.subject, ids), sql`+${reports.status} = 'open'`));
}
