import type { Device } from '../../../../protocol/api/devices.ts';
import { Fault } from '../../../../protocol/api/keys/fault.ts';
import type { Listing } from '../export.ts';
import { MAX_LISTED_PROBLEMS } from '../limits.ts';
import { problemOf, type RowProblem } from '../problems.ts';
import type { ActionProgress, ListAction, ListRow } from './list.ts';

/** A row that waits for a person to choose its device. */
export type Undecided = Extract<ListRow, { candidates: unknown }>;

/** The near and ambiguous rows. */
export function undecidedOf(rows: readonly ListRow[]): Undecided[] {
  return rows.filter((row) => 'candidates' in row);
}

/** What stops a list: first every row that is undecided, however many, then the first of the bad ones. */
export function problemsOf(rows: readonly ListRow[]): { rejected: number; problems: RowProblem[] } {
  const open = undecidedOf(rows).map((row) => problemOf(row, new Fault('ambiguous', row.cause)));
  const bad = rows.filter((row) => row.verdict === 'bad');
  const listed = bad.slice(0, MAX_LISTED_PROBLEMS).map((row) => problemOf(row, row.fault));
  return { rejected: open.length + bad.length, problems: [...open, ...listed] };
}

/** How many rows have this verdict. */
export function countOf(rows: readonly ListRow[], verdict: ListRow['verdict']): number {
  return rows.filter((row) => row.verdict === verdict).length;
}

/** A sentence that counts the rows which need no attention, if there are any. */
export function leftOut(rows: readonly ListRow[]): string[] {
  const parts = Object.entries({
    unknown: 'not registered here',
    blank: 'without a plate, VIN or ID',
    skipped: 'left out',
  })
    .map(([verdict, what]) => [countOf(rows, verdict as ListRow['verdict']), what] as const)
    .flatMap(([count, what]) => (count > 0 ? [`${count} ${count === 1 ? 'row' : 'rows'} ${what}`] : []));
  return parts.length > 0 ? [`${parts.join('; ')}.`] : [];
}

const COLUMNS = ['row', 'input', 'outcome', 'id', 'plate', 'vin', 'label', 'cause'] as const;

/** A row of a list beside one of its devices. Saved, it serves as a list whose status column is the outcome. */
export type ResultRow = Record<(typeof COLUMNS)[number], string | number | null>;

/** What became of a device, or would: such as `to revoke`, `revoked` or `unchanged`. */
export function outcomeOf(device: Device, { words, changes }: ListAction, applied: ActionProgress | undefined): string {
  const changed = applied?.changed.get(device.id);
  if (changed === undefined) return changes(device) ? `to ${words.verb}` : 'unchanged';
  return changed ? words.done : 'unchanged';
}

/** Each row with what became of it, or would. An ambiguous row comes once for each of its candidates. */
export function resultOf(rows: readonly ListRow[], action: ListAction, applied?: ActionProgress): ResultRow[] {
  return rows.flatMap((each) => {
    const { row, input, verdict } = each;
    const devices = verdict === 'sure' ? [each.device] : 'candidates' in each ? each.candidates : [undefined];
    return devices.map((device) => ({
      row,
      input,
      outcome: verdict === 'sure' ? outcomeOf(each.device, action, applied) : verdict,
      id: device?.id ?? null,
      plate: device?.plate ?? null,
      vin: device?.vin ?? null,
      label: device?.label ?? null,
      cause: verdict === 'bad' ? each.fault.cause : 'cause' in each ? each.cause : null,
    }));
  });
}

/** A result, to be saved as a file. */
export function resultListing(result: readonly ResultRow[]): Listing<ResultRow> {
  return { columns: COLUMNS, cells: (row) => COLUMNS.map((column) => row[column]), pages: [result] };
}
