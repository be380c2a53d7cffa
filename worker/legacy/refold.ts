import { sql } from 'drizzle-orm';
import type { DrizzleD1Database } from 'drizzle-orm/d1';
import { fold, foldVin } from '../../protocol/api/matching.ts';

/**
 * Searches compare labels, VINs and plates in a folded form, which each device's row stores. Release 0.1.0 folded fewer
 * characters, so its rows are folded again. This setting holds the first ID that is still to be done.
 */
const PROGRESS = 'refolded';
const FINISHED = 2 ** 32;
/** Devices in one step. With the longest details, its update stays under D1's 2 MB. */
const STEP_ROWS = 500;
/** The most IDs that one step scans to find those devices. */
const STEP_SCAN = 100_000;
/** Steps in one request: each makes three of the 1,000 queries that it may. */
const STEPS = 100;

/**
 * Matches a text whose folded form may change: one with a dot, or with a character that is not ASCII or a Latin, Arabic
 * or East Asian letter. It is terse because D1 allows a pattern only 50 bytes.
 */
const MAY_CHANGE = '*[^!-,/-~À-ʯء-يぁ-ヺ一-鿿가-힣]*';

type Stored = { id: number } & Record<'label' | 'vin' | 'plate' | 'l' | 'v' | 'p', string | null>;

/** Folds some devices from the ID `first` on, and gives the ID to go on from. */
async function step(db: DrizzleD1Database, first: number): Promise<number> {
  const { end } = await db.get<{ end: number }>(
    sql`select coalesce((select id from devices where id >= ${first + STEP_SCAN} order by id limit 1), ${FINISHED}) as end`,
  );
  const rows = await db.all<Stored>(sql`select id, label, vin, plate, label_fold as l, vin_fold as v, plate_fold as p
    from devices where id >= ${first} and id < ${end}
    and (label_fold glob ${MAY_CHANGE} or plate_fold glob ${MAY_CHANGE} or vin_fold glob '*[^0-9A-HJ-NPR-Z]*')
    order by id limit ${STEP_ROWS}`);
  const changed = rows.flatMap(({ id, label, vin, plate, l, v, p }) => {
    const now = [fold(label ?? '') || null, foldVin(vin ?? '') || null, fold(plate ?? '') || null];
    return now[0] === l && now[1] === v && now[2] === p ? [] : [[id, l, v, p, ...now]];
  });
  if (changed.length > 0) {
    // A device that was edited meanwhile has the right forms already.
    await db.run(sql`update devices set label_fold = value ->> 4, vin_fold = value ->> 5, plate_fold = value ->> 6
      from json_each(${JSON.stringify(changed)}) where devices.id = value ->> 0
      and (label_fold, vin_fold, plate_fold) is (value ->> 1, value ->> 2, value ->> 3)`);
  }
  return rows.length === STEP_ROWS ? (rows.at(-1) as Stored).id + 1 : end;
}

/** Brings the searched forms of stored devices up to date, a bounded part at a time. Says whether all of them are. */
export async function refold(db: DrizzleD1Database): Promise<boolean> {
  const state = await db.get<{ value: string | null; filled: number }>(
    sql`select (select value from settings where name = ${PROGRESS}) as value,
      exists (select 1 from devices, directories) as filled`,
  );
  let next = Number(state.value);
  // No progress is recorded while the registry is empty or loading a backup, since that backup may be of release 0.1.0.
  if (next === FINISHED || !state.filled) return true;
  for (let steps = 0; steps < STEPS && next < FINISHED; steps++) next = await step(db, next);
  await db.run(sql`replace into settings values (${PROGRESS}, ${String(next)})`);
  return next === FINISHED;
}
