import { and, desc, eq, getTableColumns, gte, inArray, lt, type SQL, sql } from 'drizzle-orm';
import type { AuditEntry, AuditPage, AuditQuery } from '../../protocol/api/audit.ts';
import type { DeviceWithOrigin } from '../../protocol/api/devices.ts';
import { isoTime } from '../../protocol/api/fields.ts';
import { type DeviceId, packId, unpackId } from '../../protocol/core/ids.ts';
import { type Database, pageOf } from './database.ts';
import { audit } from './schema.ts';

/** The fields that differ, as an audit row tells them: `plate "A 1" → "B 2"`. Empty if none does. */
export function describeChanges<Fields extends object>(before: Fields, after: Fields): string {
  return Object.entries(after)
    .map(([name, value]) => ({ name, from: JSON.stringify(before[name as keyof Fields]), to: JSON.stringify(value) }))
    .filter(({ from, to }) => from !== to)
    .map(({ name, from, to }) => `${name} ${from} → ${to}`)
    .join(', ');
}

/**
 * Matches a device's audit entries. An import has one entry for a whole run of consecutive IDs, so the only import that
 * can include the device is the last to start at or before it.
 */
function isAbout(device: number): SQL {
  return inArray(
    audit.id,
    sql`(select id from audit where device = ${device} union all select id from (
      select id, device + count as beyond from audit where count is not null and device <= ${device}
      order by device desc limit 1
    ) where beyond > ${device})`,
  );
}

function present({ time, device, ...entry }: typeof audit.$inferSelect & Pick<AuditEntry, 'plate'>): AuditEntry {
  return { ...entry, time: isoTime(time), device: device === null ? null : unpackId(device) };
}

/** How a device came to be registered, and when it last did something that the audit log records. */
export async function originOf(db: Database, id: DeviceId): Promise<Pick<DeviceWithOrigin, 'origin' | 'lastHeard'>> {
  const { enrolled, imported, heard } = await db.get<Record<'enrolled' | 'imported' | 'heard', number | null>>(
    sql`select max(action = 'enrol') as enrolled, max(action = 'import') as imported,
      max(iif(actor = 'device', time, null)) as heard from audit where ${isAbout(packId(id))}`,
  );
  const origin = enrolled ? 'enrolled' : imported ? 'imported' : 'recovered';
  return { origin, lastHeard: heard === null ? null : isoTime(heard) };
}

/** One page of the audit log, newest first. */
export async function listAudit(db: Database, query: AuditQuery): Promise<AuditPage> {
  const { device, actor, action, since, until, before, limit } = query;
  const where = and(
    device === undefined ? undefined : isAbout(packId(device)),
    actor === undefined ? undefined : eq(audit.actor, actor),
    action === undefined ? undefined : eq(audit.action, action),
    since === undefined ? undefined : gte(audit.time, Date.parse(since)),
    until === undefined ? undefined : lt(audit.time, Date.parse(until)),
    before === undefined ? undefined : lt(audit.id, before),
  );
  const plate = sql<
    string | null
  >`(select plate from devices where devices.id = audit.device and coalesce(audit.count, 1) = 1)`;
  const rows = db
    .select({ ...getTableColumns(audit), plate })
    .from(audit)
    .where(where)
    .orderBy(desc(audit.id));
  return pageOf(await rows.limit(limit + 1), limit, present);
}
