import { getTableColumns, type SQL, sql } from 'drizzle-orm';
import type { DrizzleD1Database } from 'drizzle-orm/d1';
import type { SQLiteInsertBase, SQLiteTable } from 'drizzle-orm/sqlite-core';
import { SakmpError } from '../../protocol/core/errors.ts';
import { GUARDED_ATTEMPTS } from '../limits.ts';
import { causeOf } from '../platform/log.ts';
import { guards } from './schema.ts';

/** The registry in D1. */
export type Database = DrizzleD1Database;

/** An insert that can stand in a batch. */
export type Insert<Table extends SQLiteTable> = SQLiteInsertBase<Table, 'async', D1Result>;

/** `INSERT … SELECT row source`, with the columns given by name. Those left out are null. */
export function insertSelected<Table extends SQLiteTable>(
  db: Database,
  table: Table,
  row: { [Column in keyof Table['$inferInsert']]?: unknown },
  source: SQL,
): Insert<Table> {
  const values = Object.keys(getTableColumns(table)).map((name) => sql`${row[name as keyof typeof row] ?? null}`);
  return db.insert(table).select(sql`select ${sql.join(values, sql`, `)} ${source}`);
}

/** A statement that aborts its whole batch unless `condition` holds. An UPDATE that matches nothing would not. */
export function guard(db: Database, condition: SQL): Insert<typeof guards> {
  return insertSelected(db, guards, {}, sql`where not coalesce(${condition}, 0)`);
}

/** How a batch fails when another writer got there first: by a guard, or by registering the same key. */
const RACE_LOST = /CHECK constraint failed: precondition|UNIQUE constraint failed: keys\./;

/**
 * Optimistic locking. `work` reads, decides, and writes one batch behind a {@link guard} on what it read. When another
 * writer got in between, the guard fails and `work` runs again, so its own checks word the refusal. Throws
 * `unavailable` if that keeps happening.
 */
export async function guarded<T>(work: () => Promise<T>): Promise<T> {
  for (let attempt = 0; attempt < GUARDED_ATTEMPTS; attempt++) {
    try {
      return await work();
    } catch (error) {
      if (!RACE_LOST.test(causeOf(error))) throw error;
    }
  }
  throw new SakmpError('unavailable', 'Other requests kept changing the same record. Send this one again.');
}

/** A page of a list that runs newest first, from a query that asked for one row more than `limit`. */
export function pageOf<Row extends { id: number }, Item>(
  rows: readonly Row[],
  limit: number,
  present: (row: Row) => Item,
): { items: Item[]; next: number | null } {
  const page = rows.slice(0, limit);
  return { items: page.map(present), next: rows.length > limit ? (page.at(-1) as Row).id : null };
}

/** A list for `IN`. It travels as one parameter, since D1 takes only a hundred. */
export function listed(values: readonly (string | number)[]): SQL {
  return sql`(select value from json_each(${JSON.stringify(values)}))`;
}
