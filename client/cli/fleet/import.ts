import { type Command, Option } from 'commander';
import { compress } from '../../../protocol/api/keys/spelling.ts';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { KINDS, type Kind } from '../../../protocol/core/ids.ts';
import { detailsText } from '../../operator/fleet/corrections.ts';
import { checkImport, type ImportReport, type Spool } from '../../operator/fleet/import.ts';
import { DESCRIBING } from '../../operator/fleet/row-details.ts';
import { operator } from '../core/connection.ts';
import { noteOption } from '../core/options.ts';
import { hint, table } from '../core/output.ts';
import { command } from '../core/program.ts';
import { openInputs, type ReadingFlags, readingOf, readingOptions } from './input.ts';
import { withProgress } from './progress.ts';
import { counted, printReport, type RowOptions, rowOptions } from './report.ts';
import { withSpool } from './spool.ts';

interface ImportFlags extends RowOptions, ReadingFlags {
  readonly update?: boolean;
  readonly anchors?: boolean;
  readonly kind: Kind;
  readonly note?: string;
}

async function importFiles(
  paths: readonly string[],
  flags: ImportFlags,
  spool: Spool,
): Promise<ImportReport & { stopped: boolean }> {
  const api = operator();
  const { inputs, others } = await openInputs(paths);
  const size = inputs.reduce((sum, input) => sum + (input.size ?? Number.NaN), 0) || undefined;
  const checked = await withProgress('Checking', size, ({ update, onRetry }) =>
    checkImport(api, inputs, {
      ...readingOf(flags),
      update: flags.update,
      anchors: flags.anchors,
      kind: flags.kind,
      spool,
      onRetry,
      onProgress: (read) => update(read.rows, read.bytes),
    }),
  );
  const total = checked.ready + checked.outdated;
  let done = 0;
  const report = await withProgress('Importing', total, ({ update, onRetry }) =>
    checked.run({
      ...flags,
      onRetry,
      onProgress(rows) {
        done = rows;
        update(rows);
      },
    }),
  ).catch((error: unknown) => {
    if (!(error instanceof SakmpError)) throw error;
    const state = `At least ${done} of ${total} rows are in. The same command imports the rest, none of them twice.`;
    throw new SakmpError(error.code, `${error.message} ${state}`);
  });
  const left =
    others.length > 0
      ? [`Left out for its name: ${others[0]}${others.length > 1 ? `, and ${others.length - 1} more` : ''}.`]
      : [];
  return { ...report, remarks: [...left, ...report.remarks], stopped: checked.rejected > 0 };
}

/** The first rows as they were read, and the first corrections, for a person to check. */
function preview({ sample, corrections }: ImportReport): string[] {
  const rows = sample.map(({ file, row, key, label, vin, plate, position }) => [
    file ? `${file}:${row}` : String(row),
    `${compress(key).slice(0, 12)}…`,
    ...[plate, vin, label, position && `${position.lat},${position.lon}`].map((cell) => cell ?? ''),
  ]);
  return [
    ...(rows.length > 0
      ? ['The first rows, as they were read:', ...table([['ROW', 'KEY', 'PLATE', 'VIN', 'LABEL', 'POSITION'], ...rows])]
      : []),
    ...corrections.map(({ id, from, to }) => `${id}: ${detailsText(from)} → ${detailsText(to)}`),
  ];
}

/** `sakmp import`. */
export function addImport(program: Command): void {
  const imports = command(
    program,
    'import <files...>',
    'register the public keys in files or folders, or - for standard input; safe to run again',
    'sakmp import fleet.xlsx --kind vehicle --dry-run',
    'sakmp import certificates/ --kind vehicle',
    'sakmp import fleet.csv --kind vehicle --update --encoding windows-1250 --column plate="Reg. Mark"',
    'sakmp import masts.jsonl --kind rsu --skip-bad-rows',
  )
    .addOption(
      new Option('--kind <kind>', 'the kind of all the devices in the files').choices(KINDS).makeOptionMandatory(),
    )
    .option('--anchors', 'the keys are in hardware: each device then joins with "sakmp enrol --anchor"')
    .option('--update', 'correct the details of devices whose keys are registered; an empty cell changes nothing');
  const reading = readingOptions(['key', 'x', 'y', ...DESCRIBING]);
  for (const option of [...rowOptions(), ...reading, noteOption()]) imports.addOption(option);
  imports.action(async (paths: string[], flags: ImportFlags) => {
    const { stopped, ...report } = await withSpool((spool) => importFiles(paths, flags, spool));
    const { imported, updated, unchanged, rejected } = report;
    const devices = counted(imported, flags.kind === 'rsu' ? 'RSU' : 'vehicle');
    const updates = flags.update ? ` and ${flags.dryRun ? 'update' : 'updated'} ${updated}` : '';
    const summary = `${flags.dryRun ? 'Would import' : 'Imported'} ${devices}${updates}; ${unchanged} unchanged, ${rejected} rejected.`;
    if (flags.dryRun) hint(...preview(report));
    const bad = counted(rejected, 'bad row');
    const failure = stopped
      ? `Nothing was imported, because of ${bad}. Correct the file, or add --skip-bad-rows to import the rest.`
      : `${summary} The registry changed after the file was checked, and refused ${bad}.`;
    if (rejected > 0 && !flags.skipBadRows) printReport(report, [], failure);
    else printReport(report, [summary]);
  });
}
