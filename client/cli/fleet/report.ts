import { Option } from 'commander';
import type { RowProblem } from '../../operator/fleet/problems.ts';
import { hint, print } from '../output.ts';

/** The options of every command that acts on a file's rows. */
export interface RowOptions {
  readonly dryRun?: boolean;
  readonly skipBadRows?: boolean;
}

/** `--dry-run` and `--skip-bad-rows`. */
export function rowOptions(): Option[] {
  return [
    new Option('--dry-run', 'check the file and say what would happen, without changing anything'),
    new Option('--skip-bad-rows', 'go on with the good rows, where a bad one would stop everything'),
  ];
}

/** What every job on a file reports. */
export interface RowReport {
  readonly rejected: number;
  readonly problems: readonly RowProblem[];
  readonly remarks: readonly string[];
}

/** Prints a report and its `summary`. If `failure` is given, the command fails, and its one object has both. */
export function printReport(report: RowReport, summary: readonly string[], failure?: string): void {
  const { rejected, problems, remarks } = report;
  const more = rejected > problems.length ? [`… and ${rejected - problems.length} more bad rows.`] : [];
  const listed = [...problems.map(({ message }) => message), ...more];
  hint(...remarks, ...listed);
  if (!failure) {
    print(report, ...summary);
    return;
  }
  print({ ...report, error: { code: 'bad-rows', message: failure } });
  process.stderr.write(`sakmp: ${failure}\n`);
  process.exitCode = 1;
}

/** `1 row` or `2 rows`. */
export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}
