import { utf8ToBytes } from '@noble/hashes/utils.js';
import { type SQL, sql } from 'drizzle-orm';
import { z } from 'zod';
import type { DevicePage, DeviceQuery } from '../../../../protocol/api/devices.ts';
import { SakmpError } from '../../../../protocol/core/errors.ts';
import { fromText, toText } from '../../../../protocol/core/text.ts';
import { attempt } from '../../../../protocol/crypto/provider.ts';
import { refold } from '../../../legacy/refold.ts';
import { SCANNED_ROWS } from '../../../limits.ts';
import type { Database } from '../../database.ts';
import { devices } from '../../schema.ts';
import { type DeviceRow, presentDevice } from '../devices.ts';
import { type Mark, planOf, type Source } from './plan.ts';

const Cursor = z.strictObject({ source: z.int().min(0), id: z.int().min(0), text: z.string() });

function readCursor(text: string, sources: number): z.infer<typeof Cursor> {
  const cursor = attempt(() => Cursor.parse(JSON.parse(new TextDecoder().decode(fromText(text, 'cursor')))));
  if (cursor && cursor.source < sources) return cursor;
  throw new SakmpError(
    'invalid-request',
    '"after" is not the "next" of a page of this list. Start from the first page.',
  );
}

/** Up to `wanted` rows of one range, from a look at {@link SCANNED_ROWS} at most, and where to go on if there are more. */
async function walk(
  db: Database,
  { field, filter, short }: Source,
  range: SQL,
  wanted: number,
): Promise<{ rows: DeviceRow[]; rest: Mark | undefined }> {
  const column = field && devices[field];
  const order = column ? [column, devices.id] : [devices.id];
  const text = sql<string>`${column ?? ''}`;
  // The subquery takes the table's name, so that the filter's columns refer to it.
  const scanned = db
    .select()
    .from(devices)
    .where(range)
    .orderBy(...order)
    .limit(SCANNED_ROWS)
    .as('devices');
  const rows = await db
    .select()
    .from(scanned)
    .where(filter)
    .limit(wanted + 1);
  const extra = rows[wanted];
  if (extra) return { rows: rows.slice(0, wanted), rest: { id: extra.id, text: (field && extra[field]) ?? '' } };
  if (short || !filter) return { rows, rest: undefined };
  const [rest] = await db
    .select({ id: devices.id, text })
    .from(devices)
    .where(range)
    .orderBy(...order)
    .limit(1)
    .offset(SCANNED_ROWS);
  return { rows, rest };
}

/** One page of a list or a search. The rows that it reads are bounded, whatever the size of the fleet. */
export async function listDevices(db: Database, query: DeviceQuery): Promise<DevicePage> {
  const { sources, prefixOnly } = planOf(query);
  if (query.search) await refold(db);
  const cursor = query.after === undefined ? undefined : readCursor(query.after, sources.length);
  const ranges = sources.flatMap((source, index) =>
    index < (cursor?.source ?? 0)
      ? []
      : source.ranges(index === cursor?.source ? cursor : undefined).map((range) => ({ index, source, range })),
  );
  // Most ranges are empty, and one query that says which spares a round trip for each.
  const probes = ranges.map(({ range }) => sql`exists (select 1 from devices where ${range})`);
  const probed = await db.get<{ filled: string; partial: number }>(
    sql`select json_array(${sql.join(probes, sql`, `)}) as filled, ${prefixOnly} as partial`,
  );
  const filled = JSON.parse(probed.filled) as number[];
  const found: DeviceRow[] = [];
  let next: string | null = null;
  for (const { index, source, range } of ranges.filter((_, at) => filled[at])) {
    const { rows, rest } = await walk(db, source, range, query.limit - found.length);
    found.push(...rows);
    if (!rest) continue;
    next = toText(utf8ToBytes(JSON.stringify({ source: index, ...rest })));
    break;
  }
  return { items: found.map(presentDevice), next, prefixOnly: probed.partial === 1 };
}
