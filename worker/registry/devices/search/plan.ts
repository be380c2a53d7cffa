import { and, eq, gt, gte, inArray, lt, type SQL, sql } from 'drizzle-orm';
import type { DeviceQuery } from '../../../../protocol/api/devices.ts';
import { deviceId, KINDS, type Kind, packId } from '../../../../protocol/core/ids.ts';
import { MAX_SLOTS } from '../../../../protocol/core/limits.ts';
import { MAX_FINGERPRINT_MATCHES, SCANNED_ROWS } from '../../../limits.ts';
import { devices } from '../../schema.ts';
import { isOfKind, nextSlot } from '../devices.ts';
import { FOLDED_FIELDS, readTerm, type Term } from './terms.ts';

/** Where in a source a page starts: at this ID, and at this text if the source is in the order of a column. */
export interface Mark {
  readonly id: number;
  readonly text: string;
}

/** One walk along one index. A list is its sources one after another, and no device is in two of them. */
export interface Source {
  /** The column in whose order it runs, before the ID's. */
  readonly field?: (typeof FOLDED_FIELDS)[number] | undefined;
  /** Conditions that the index answers directly, in order: together they are the source from `mark` on. */
  ranges(mark: Mark | undefined): SQL[];
  /** What is tested row by row. */
  readonly filter?: SQL | undefined;
  /** Whether the ranges have few rows at any size of fleet. */
  readonly short?: boolean;
}

// Neither LIKE nor GLOB is used: D1 caps their patterns at 50 bytes, and people's % and _ must stay text.
const LAST_CHARACTER = '\u{10ffff}';

function all(...conditions: (SQL | undefined)[]): SQL {
  return and(...conditions) as SQL;
}

/**
 * Matches the IDs of a kind from slot `least` and from the mark on. The two are joined into one lower bound, since
 * SQLite might otherwise seek to the weaker of them.
 */
function idsOf(kind: Kind, mark: Mark | undefined, least: SQL = sql`0`): SQL {
  const first = packId(deviceId(kind, 0));
  const start = sql`max(${first} + max(${least}, 0), ${mark?.id ?? 0})`;
  return all(gte(devices.id, start), lt(devices.id, first + MAX_SLOTS));
}

function listSources(kinds: readonly Kind[], status: DeviceQuery['status']): Source[] {
  const hasStatus = status && eq(devices.status, status);
  if (status === undefined || status === 'active') {
    return kinds.map((kind) => ({ ranges: (mark) => [idsOf(kind, mark)], filter: hasStatus }));
  }
  // The second condition is the partial index's own, without which SQLite would not use it.
  return kinds.map((kind) => ({ ranges: (mark) => [all(hasStatus, sql`status != 'active'`, idsOf(kind, mark))] }));
}

/**
 * The sources of a search, best matches first: by ID or fingerprint, by the start of a plate, VIN or label, and last by
 * any part of those, among the newest devices only. Each leaves out what an earlier one has found.
 */
function searchSources(kinds: readonly Kind[], status: DeviceQuery['status'], term: Term): Source[] {
  const { folded, id = null, fingerprint = null } = term;
  const owners = sql`select device from keys where fingerprint >= ${fingerprint} and fingerprint < ${fingerprint} || 'g'
    limit ${MAX_FINGERPRINT_MATCHES}`;
  const isNamed = inArray(devices.id, sql`(select ${id} union all select device from (${owners}))`);
  const columns = FOLDED_FIELDS.map((field) => ({
    field,
    column: devices[field],
    start: folded[field],
    end: folded[field] + LAST_CHARACTER,
  }));
  const better = [isNamed, ...columns.map(({ column, start, end }) => all(gte(column, start), lt(column, end)))];
  const isNew = (rank: number): SQL | undefined =>
    and(status && eq(devices.status, status), ...better.slice(0, rank).map((match) => sql`(${match}) is not true`));
  const contains = sql.join(
    columns.map(({ column, start }) => sql`instr(${column}, ${start}) > 0`),
    sql` or `,
  );
  return [
    ...kinds.map(
      (kind): Source => ({
        ranges: (mark) => [all(isNamed, isOfKind(kind), sql`+id >= ${mark?.id ?? 0}`)],
        filter: isNew(0),
        short: true,
      }),
    ),
    ...columns.flatMap(({ field, column, start, end }, at) =>
      kinds.map(
        (kind): Source => ({
          field,
          // Two ranges, because a million devices may share one label, and SQLite cannot seek to a pair with the ID.
          ranges: (mark) => [
            all(isOfKind(kind), eq(column, mark?.text ?? start), gte(devices.id, mark?.id ?? 0)),
            all(isOfKind(kind), gt(column, mark?.text ?? start), lt(column, end)),
          ],
          filter: isNew(at + 1),
        }),
      ),
    ),
    ...kinds.map(
      (kind): Source => ({
        ranges: (mark) => [idsOf(kind, mark, sql`${nextSlot(kind)} - ${SCANNED_ROWS}`)],
        filter: and(sql`(${contains})`, isNew(better.length)),
        short: true,
      }),
    ),
  ];
}

/**
 * The sources that answer a query. `prefixOnly` is true in SQL if the fleet is too large to search for parts of texts.
 */
export function planOf({ kind, status, search = '' }: DeviceQuery): { sources: Source[]; prefixOnly: SQL } {
  const kinds = kind ? [kind] : KINDS;
  const term = readTerm(search);
  if (term.folded.labelFold === '') return { sources: listSources(kinds, status), prefixOnly: sql`0` };
  const sizes = sql.join(kinds.map(nextSlot), sql`, `);
  return { sources: searchSources(kinds, status, term), prefixOnly: sql`max(0, ${sizes}) > ${SCANNED_ROWS}` };
}
