import { lt, lte, type SQL, sql } from 'drizzle-orm';
import { PRUNED_AT_ONCE, RETENTION } from '../limits.ts';
import { outcomeOf } from '../platform/calls.ts';
import { openRta } from '../platform/deployment.ts';
import type { Env } from '../platform/env.ts';
import type { Database } from './database.ts';
import { allowances, nonces, operatorTokens, pseudonymReports, reports, sessions, tokens } from './schema.ts';

/**
 * Deletes those of a table's oldest rows for which `over` holds. The newest row always stays: SQLite would otherwise
 * give its number out again, and the audit log refers to rows by number.
 */
async function pruneOldest(
  db: Database,
  table: typeof tokens | typeof reports | typeof pseudonymReports | typeof operatorTokens,
  over: SQL,
): Promise<void> {
  await db.delete(table).where(sql`id in (select id from ${table} order by id limit ${PRUNED_AT_ONCE})
      and id < (select max(id) from ${table}) and ${over}`);
}

/** Deletes what has been kept for long enough. A failure is logged, and stops no other table's turn. */
export async function pruneRegistry(env: Env): Promise<void> {
  const now = Date.now();
  const jobs: ((db: Database) => PromiseLike<unknown>)[] = [
    (db) => db.delete(nonces).where(lt(nonces.expires, Date.now())),
    (db) => db.delete(sessions).where(lte(sessions.expires, Date.now())),
    (db) => db.delete(allowances).where(lte(allowances.ends, Date.now())),
    (db) => pruneOldest(db, tokens, sql`issued < ${now - RETENTION.enrolmentTokens}`),
    (db) => pruneOldest(db, operatorTokens, sql`expires < ${now - RETENTION.expiredOperatorTokens}`),
    (db) => pruneOldest(db, pseudonymReports, sql`received < ${now - RETENTION.reports}`),
    (db) => pruneOldest(db, reports, sql`received < ${now - RETENTION.reports}`),
  ];
  for (const job of jobs) await outcomeOf(async () => job((await openRta(env)).db));
}
