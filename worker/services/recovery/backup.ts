import type { BackupEnd, BackupPage, TableRows } from '../../../protocol/api/recovery.ts';
import { KINDS } from '../../../protocol/core/ids.ts';
import { toText } from '../../../protocol/core/text.ts';
import { BACKUP_ROWS } from '../../limits.ts';
import { changeRoster } from '../../objects/clients/roster.ts';
import { drain } from '../../objects/clients/sequencer.ts';
import { ask } from '../../platform/calls.ts';
import type { Env } from '../../platform/env.ts';
import { sequencerOf } from '../../platform/stubs.ts';

// D1 has no snapshot that outlasts a batch, so the large tables are read in parts while they change. Every change has
// an audit entry. So each part also carries again the rows that the audit entries since the last part name. When one
// batch finds no rows and no entries left, the parts together are a consistent backup.

type Row = Record<string, string | number | null>;

const WALKED = ['changes', 'keys', 'devices', 'audit', 'tokens', 'reports', 'pseudonym_reports'] as const;
const WHOLE = ['parameters', 'settings', 'operators', 'operator_tokens'] as const;

/** What a backup holds. Counters are worked out again, and sessions, nonces and rate limits are short-lived. */
export const BACKED_UP: readonly string[] = [...WALKED, ...WHOLE];

/** A `with` clause that names `taken` the first rows of `source`, until their weights add up to {@link BACKUP_ROWS}. */
function weighed(source: string): string {
  return `with taken as (select * from (
    select *, sum(weight) over (order by place) - weight as before from (${source} order by 1 limit ${BACKUP_ROWS})
  ) where before < ${BACKUP_ROWS})`;
}

/** The audit entries that the backup has not dealt with yet. An import's entry weighs as much as its devices. */
const NEWS = weighed('select id as place, coalesce(count, 1) as weight, device, detail from audit where id > ?1');
/** For each table whose rows can change, the rows that those entries name. */
const TOUCHED = {
  devices:
    'id in (select devices.id from taken cross join devices on devices.id between device and device + weight - 1)',
  tokens: `device in (select device from taken)
    or id in (select cast(substr(detail, 7) as integer) from taken where substr(detail, 1, 6) = 'token ')`,
  reports: 'subject in (select device from taken)',
};

function walk(table: string): string {
  const rows = `select rowid as place, * from ${table}`;
  if (table !== 'changes') return `${rows} where rowid > ?1 order by rowid limit ${BACKUP_ROWS}`;
  const next = weighed('select rowid as place, count as weight from changes where rowid > ?1');
  return `${next} ${rows} where rowid in (select place from taken) order by rowid`;
}

function pack(table: string, found: readonly Row[] = []): TableRows[] {
  const columns = Object.keys(found[0] ?? {}).filter((name) => name !== 'place');
  return found.length === 0
    ? []
    : [{ table, columns, rows: found.map((row) => columns.map((name) => row[name] ?? null)) }];
}

/** Reads one page in one batch. `cursor` holds the last audit entry dealt with, then the last row of each table. */
export async function backupPage(env: Env, cursor: string | undefined): Promise<BackupPage> {
  const { DB } = env;
  const [seen = Number.MAX_SAFE_INTEGER, ...after] = cursor?.split('_').map(Number) ?? [];
  // A restored D1 may still have an operator who was removed, and the backup must not carry them.
  if (!cursor) await changeRoster(env, { action: 'settle' });
  // The heads are read first, so that the backup's log reaches at least as far as they do.
  const heads = await Promise.all(KINDS.map((kind) => ask(() => sequencerOf(env, kind).head())));
  const ends = WALKED.map((table) => `(select coalesce(max(rowid), -1) from ${table}) as ${table}`);
  const results = await DB.batch<Row>([
    DB.prepare(`${NEWS} select (select max(place) from taken) as seen, ${ends.join(', ')}`).bind(seen),
    DB.prepare(`select kind, active + revoked + retired as size,
      (select coalesce(max(version), 0) from changes where kind = directories.kind) as version from directories`),
    ...WALKED.map((table, at) => DB.prepare(walk(table)).bind(after[at] ?? -1)),
    ...Object.entries(TOUCHED).map(([table, named]) =>
      DB.prepare(`${NEWS} select * from ${table} where ${named}`).bind(seen),
    ),
    ...WHOLE.map((table) =>
      DB.prepare(`select * from ${table}${table === 'settings' ? " where name != 'restore'" : ''}`),
    ),
  ]);
  const [[last] = [], logs = [], ...found] = results.map((result) => result.results);
  const newest = last as Record<(typeof WALKED)[number], number> & { seen: number | null };
  const reached = WALKED.map((_, at) => (found[at]?.at(-1)?.place as number | undefined) ?? after[at] ?? -1);
  const dealtWith = newest.seen ?? newest.audit;
  const done = dealtWith === newest.audit && WALKED.every((table, at) => (reached[at] as number) >= newest[table]);
  const names = [...WALKED, ...Object.keys(TOUCHED), ...(done ? WHOLE : [])];
  const page = {
    tables: names.flatMap((table, at) => pack(table, found[at])),
    next: [dealtWith, ...reached].join('_'),
  };
  if (!done) return { ...page, end: null };
  // A drain fails if D1 lacks something that was signed, and such a D1 must not pass for a good backup.
  await Promise.all(KINDS.map((kind) => drain(env, kind)));
  const end = KINDS.map((kind, at) => {
    const { version, size } = logs.find((log) => log.kind === kind) as Row;
    return [kind, { version, size, head: toText(heads[at] as Uint8Array) }];
  });
  return { ...page, end: Object.fromEntries(end) as BackupEnd };
}
