import { type SQL, sql } from 'drizzle-orm';
import { pruneNonces } from '../auth/signature.ts';
import { openRta } from '../deployment.ts';
import { PRUNED_AT_ONCE, RETENTION } from '../limits.ts';
import { pruneSessions } from '../operators/sessions.ts';
import { outcomeOf } from '../platform/calls.ts';
import type { Env } from '../platform/env.ts';
import { pruneAllowances } from './allowances.ts';
import type { Database } from './database.ts';
import { operatorTokens, pseudonymReports, reports, tokens } from './schema.ts';

/** Looks only at the oldest rows. The newest always stays, or SQLite would give its number, which the audit log names, again. */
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
  const jobs: ((db: Database) => Promise<void>)[] = [
    pruneNonces,
    pruneSessions,
    pruneAllowances,
    (db) => pruneOldest(db, tokens, sql`issued < ${now - RETENTION.enrolmentTokens}`),
    (db) => pruneOldest(db, operatorTokens, sql`expires < ${now - RETENTION.expiredOperatorTokens}`),
    (db) => pruneOldest(db, pseudonymReports, sql`received < ${now - RETENTION.reports}`),
    (db) => pruneOldest(db, reports, sql`received < ${now - RETENTION.reports}`),
  ];
  for (const job of jobs) await outcomeOf(async () => job((await openRta(env)).db));
}
