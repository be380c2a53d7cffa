import { realpath } from 'node:fs/promises';
import { Option } from 'commander';
import type { Revocations } from '../../../protocol/api/bulk.ts';
import { echo, Fault } from '../../../protocol/api/keys/fault.ts';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { KINDS, type Kind } from '../../../protocol/core/ids.ts';
import {
  ActionProgress,
  type Apply,
  applyTo,
  devicesOf,
  type ListAction,
  type ListRow,
  resolveList,
} from '../../operator/fleet/lists/list.ts';
import { LIST_COLUMNS, readList } from '../../operator/fleet/lists/list-file.ts';
import { countOf, leftOut, problemsOf, resultListing, resultOf } from '../../operator/fleet/lists/result.ts';
import type { RowReport } from '../../operator/fleet/problems.ts';
import { operator } from '../core/connection.ts';
import { hint } from '../core/output.ts';
import { openInput, type ReadingFlags, readingOf, readingOptions } from './input.ts';
import { withProgress } from './progress.ts';
import { confirm, decide, resultTable } from './questions.ts';
import { counted, printReport, type RowOptions, rowOptions } from './report.ts';
import { formatOf, piecesOf, save } from './save.ts';

/** The flags that {@link listOptions} adds, and the program's `--json`. */
export interface ListFlags extends RowOptions, ReadingFlags {
  readonly kind?: Kind;
  readonly status?: string[];
  readonly strict?: boolean;
  readonly output?: string;
  readonly yes?: boolean;
  readonly json?: boolean;
}

/** The options of a command that takes `--from FILE`. All but `--dry-run` and `--yes` need it. */
export function listOptions(): Option[] {
  const gathered = (value: string, earlier: string[] = []): string[] => [...earlier, value];
  return [
    new Option(
      '--from <file>',
      'a list of IDs, VINs, plates, labels, fingerprints or public keys; - is standard input',
    ),
    ...rowOptions(),
    new Option('--kind <kind>', 'match the list only against devices of this kind').choices(KINDS),
    new Option('--status <value>', 'only the rows whose status column says this; repeatable').argParser(gathered),
    new Option(
      '--strict',
      'treat a blank row, or a plate or VIN that is not registered, as a bad row; for lists of your own fleet',
    ),
    new Option('-o, --output <file>', 'save every row with its device and outcome, as .csv, .xlsx or .json'),
    new Option('-y, --yes', 'ask no questions, even at a terminal'),
    ...readingOptions(LIST_COLUMNS),
  ];
}

/** The first flag that was given and means nothing without `--from`. */
export function strayListFlag(flags: ListFlags): string | undefined {
  const isStray = (option: Option): boolean =>
    !['--dry-run', '--yes'].includes(option.long ?? '') &&
    flags[option.attributeName() as keyof ListFlags] !== undefined;
  return listOptions().find(isStray)?.long;
}

/** Runs once devices have changed, and gives members for the printed object and lines for people. */
export type FollowUp = (
  versions: Revocations['versions'],
  done: string,
) => Promise<{ members: object; lines: string[] }>;

function capital(word: string): string {
  return word.charAt(0).toUpperCase() + word.slice(1);
}

/** Strangers are normal, unless the operator says that the list has none. */
function strictly(rows: readonly ListRow[], { strict }: ListFlags): readonly ListRow[] {
  if (!strict) return rows;
  return rows.map((row) => {
    if (row.verdict !== 'unknown' && row.verdict !== 'blank') return row;
    return {
      ...row,
      verdict: 'bad',
      fault: new Fault('not-found', `No device fits ${echo(row.input)}. Check it for a typing mistake.`),
    };
  });
}

async function saver(
  from: string,
  output: string | undefined,
  action: ListAction,
): Promise<(rows: readonly ListRow[], applied?: ActionProgress) => Promise<void>> {
  if (output === undefined) return async () => undefined;
  const [source, target] = await Promise.all([from, output].map((path) => realpath(path).catch(() => path)));
  if (source === target || output === '-')
    throw new SakmpError('invalid-argument', 'Give --output a file other than the list.');
  const format = formatOf(output);
  return (rows, applied) => save(piecesOf(resultListing(resultOf(rows, action, applied)), format), output);
}

/** Resolves the list in `from`, asks if there is a person to ask, acts on its devices and prints the outcome. */
export async function actOnList(
  from: string,
  action: ListAction,
  apply: Apply,
  flags: ListFlags,
  followUp?: FollowUp,
): Promise<void> {
  const { verb, doing, done } = action.words;
  const { dryRun, skipBadRows } = flags;
  const keep = await saver(from, flags.output, action);
  const list = await readList((await openInput(from)).bytes, readingOf(flags));
  let rows = strictly(
    await withProgress('Checking', undefined, ({ onRetry }) =>
      resolveList(operator(), list, action, { kind: flags.kind, statuses: flags.status, onRetry }),
    ),
    flags,
  );
  // Before anything changes, so that a path which cannot be written stops the command.
  await keep(rows);
  const isAsking = process.stdin.isTTY && process.stdout.isTTY && from !== '-' && !(dryRun || flags.yes || flags.json);
  if (isAsking && (skipBadRows || countOf(rows, 'bad') === 0)) rows = await decide(rows, action);

  const [devices, applied] = [devicesOf(rows), new ActionProgress()];
  const { rejected, problems } = problemsOf(rows);
  const due = devices.filter(action.changes).length;
  const report = (changed: number, unchanged: number): RowReport & Record<string, unknown> => ({
    [done]: changed,
    unchanged,
    ...Object.fromEntries(
      (['unknown', 'blank', 'skipped'] as const).map((verdict) => [verdict, countOf(rows, verdict)]),
    ),
    rejected,
    problems,
    remarks: list.remarks,
    versions: applied.versions,
    ids: devices.map(({ id }) => id),
    rows: resultOf(
      rows.filter(({ verdict }) => verdict === 'sure' || verdict === 'near' || verdict === 'ambiguous'),
      action,
      applied,
    ),
  });
  const preview = (): string[] => [...resultTable(rows, action, applied), ...leftOut(rows)];
  // A list without one registered device is more likely a slip, or the wrong list.
  if (!skipBadRows && (rejected > 0 || devices.length + countOf(rows, 'skipped') === 0)) {
    const remedy = `Correct the list, with IDs where it is in doubt, or add --skip-bad-rows to ${verb} the rest.`;
    const failure =
      rejected > 0
        ? `because of ${counted(rejected, 'row')} that ${rejected === 1 ? 'is' : 'are'} bad or not sure. ${remedy}`
        : 'because no row fits a device.';
    return printReport(report(0, devices.length - due), preview(), `Nothing was ${done}, ${failure}`);
  }
  if (
    isAsking &&
    due > 0 &&
    !(await confirm([...list.remarks, ...preview()], `${capital(verb)} ${counted(due, 'device')}?`))
  ) {
    return printReport(report(0, devices.length - due), [], `Nothing was ${done}.`);
  }
  if (!dryRun) {
    await withProgress(capital(doing), devices.length, ({ update, onRetry }) =>
      applyTo(devices, action, apply, applied, { onRetry, onProgress: update }),
    ).finally(() => keep(rows, applied));
  }
  const changed = dryRun ? due : [...applied.changed.values()].filter(Boolean).length;
  const summary =
    `${dryRun ? `Would ${verb}` : capital(done)} ${counted(changed, 'device')}; ` +
    `${devices.length - changed} ${action.already}, ${rejected} rejected.`;
  const after = dryRun ? undefined : await followUp?.(applied.versions, summary);
  // A script's output stays the summary alone.
  if (!dryRun && !isAsking) for (const line of preview()) hint(line);
  printReport({ ...report(changed, devices.length - changed), ...after?.members }, [
    ...(dryRun ? preview() : []),
    summary,
    ...(after?.lines ?? []),
  ]);
}
