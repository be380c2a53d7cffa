import { bytesToHex, hexToBytes, randomBytes } from '@noble/hashes/utils.js';
import { and, between, eq, inArray, isNull, type SQL, sql } from 'drizzle-orm';
import { EMPTY } from '../../protocol/core/bytes.ts';
import type { Kind } from '../../protocol/core/ids.ts';
import { attempt } from '../../protocol/crypto/provider.ts';
import type { Change } from '../../protocol/directory/change.ts';
import { type Occasion, saltFor } from '../../protocol/directory/occasion.ts';
import { DRAIN_CHANGES, DRAIN_ENTRIES } from '../limits.ts';
import { type Database, type Insert, insertSelected, listed } from './database.ts';
import { changes, directories } from './schema.ts';

/** The newest version in a directory's log. Inside a batch, that includes a change which the batch has appended. */
export function loggedVersion(kind: Kind): SQL<number> {
  return sql`(select coalesce(max(version), 0) from changes where kind = ${kind})`;
}

/** Appends the next version, made of the `slot` and `key` columns that `entries` selects. No rows make no version. */
export function appendChange(
  db: Database,
  kind: Kind,
  time: number,
  entries: SQL,
  occasion: Occasion = 'other',
): Insert<typeof changes> {
  const row = {
    // Null while a backup is being loaded, which aborts the batch.
    kind: sql`(select kind from directories where kind = ${kind})`,
    version: sql`${loggedVersion(kind)} + 1`,
    salt: bytesToHex(saltFor(occasion, randomBytes)),
    time,
    count: sql`count(*)`,
    entries: sql`json_group_array(json_array(cast(slot as integer), key))`,
  };
  return insertSelected(db, changes, row, sql`from (${entries}) having count(*) > 0`);
}

/** When each of these versions was written, for those that the log has. */
export async function changeTimes(db: Database, kind: Kind, versions: readonly number[]): Promise<Map<number, number>> {
  const where = and(eq(changes.kind, kind), inArray(changes.version, listed(versions)));
  const rows = await db.select({ version: changes.version, time: changes.time }).from(changes).where(where);
  return new Map(rows.map(({ version, time }) => [version, time]));
}

/** One consistent view of a log from some version on. */
export interface LogView {
  /** The `identity` of the sequencer that may sign it, or a `RECOVERY_HOLD`. */
  readonly sequencer: string | null;
  /** The newest version. */
  readonly version: number;
  /** The salt of the version asked for, in hex. */
  readonly salt: string | null;
  /** The next changes after that version, as many as one step of a drain may hold. */
  readonly changes: readonly (Change & { readonly version: number; readonly time: number })[];
}

/** Reads a log from version `after` on. Undefined if the registry has lost the directory itself. */
export async function readLog(db: Database, kind: Kind, after: number): Promise<LogView | undefined> {
  const salt = sql<string | null>`(select salt from changes where kind = ${kind} and version = ${after})`;
  const fits = sql`(select sum(earlier.count) from changes as earlier
    where earlier.kind = ${kind} and earlier.version > ${after} and earlier.version <= changes.version) <= ${DRAIN_ENTRIES}`;
  const [[directory], rows] = await db.batch([
    db
      .select({ sequencer: directories.sequencer, version: loggedVersion(kind).as('version'), salt: salt.as('salt') })
      .from(directories)
      .where(eq(directories.kind, kind)),
    db
      .select()
      .from(changes)
      .where(and(eq(changes.kind, kind), between(changes.version, after + 1, after + DRAIN_CHANGES), fits))
      .orderBy(changes.version),
  ]);
  const decoded = rows.map(({ version, salt, time, entries }) => {
    const change = attempt(() => ({
      salt: hexToBytes(salt),
      entries: (JSON.parse(entries) as [number, string | null][]).map(([slot, key]) => ({
        slot,
        key: key === null ? undefined : hexToBytes(key),
      })),
    }));
    // A row that cannot be read becomes a change with no salt and no entries, on which the sequencer halts.
    return { version, time, ...(change ?? { salt: EMPTY, entries: [] }) };
  });
  return directory && { ...directory, changes: decoded };
}

/** Records which sequencer may sign a log, unless one is recorded already. */
export async function claimLog(db: Database, kind: Kind, sequencer: string): Promise<void> {
  await db
    .update(directories)
    .set({ sequencer })
    .where(and(eq(directories.kind, kind), isNull(directories.sequencer)));
}
