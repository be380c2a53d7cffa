import { Option } from 'commander';
import type { RowReport } from '../../operator/fleet/problems.ts';
import { hint, narrate, print } from '../core/output.ts';

/** The options of every command that acts on a file's rows. */
export interface RowOptions {
  readonly dryRun?: boolean;
  readonly skipBadRows?: boolean;
}

/** `--dry-run` and `--skip-bad-rows`. */
export function rowOptions(): Option[] {
  return [
    new Option('--dry-run', 'check the file and say what would happen, without changing anything'),
    new Option('--skip-bad-rows', 'leave out bad rows and go on; without this, one bad row stops the command'),
  ];
}

/** Prints a report and its `lines`. If `failure` is given, the command fails, and its one object has both. */
export function printReport(report: RowReport, lines: readonly string[], failure?: string): void {
  const { rejected, problems, remarks, warnings = [] } = report;
  const more = rejected > problems.length ? [`… and ${rejected - problems.length} more bad rows.`] : [];
  // One at a time, since there may be more than a call can take.
  for (const line of [
    ...remarks,
    ...warnings.map((text) => `Warning: ${text}`),
    ...problems.map(({ message }) => message),
    ...more,
  ])
    hint(line);
  for (const line of lines) (failure ? hint : narrate)(line);
  print(failure ? { ...report, error: { code: 'bad-rows', message: failure } } : report);
  if (!failure) return;
  process.stderr.write(`sakmp: ${failure}\n`);
  process.exitCode = 1;
}

/** `1 row` or `2 rows`. */
export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}
