import { type Command, Option } from 'commander';
import { SakmpError } from '../../../protocol/errors.ts';
import { KINDS, type Kind } from '../../../protocol/ids.ts';
import { checkImport, type ImportReport, type Spool } from '../../operator/fleet/import.ts';
import { operator } from '../connection.ts';
import { command } from '../frame.ts';
import { noteOption } from '../operator/options.ts';
import { NATIVE_KEYS, openInput } from './input.ts';
import { withProgress } from './progress.ts';
import { counted, printReport, type RowOptions, rowOptions } from './report.ts';
import { withSpool } from './spool.ts';

interface ImportFlags extends RowOptions {
  readonly kind: Kind;
  readonly note?: string;
}

async function importFile(
  file: string,
  flags: ImportFlags,
  spool: Spool,
): Promise<ImportReport & { stopped: boolean }> {
  const api = operator();
  const { bytes, size } = await openInput(file);
  const checked = await withProgress('Checking', size, ({ update, onRetry }) =>
    checkImport(api, bytes, {
      ...NATIVE_KEYS,
      kind: flags.kind,
      spool,
      onRetry,
      onProgress: (read) => update(read.rows, read.bytes),
    }),
  );
  let done = 0;
  const report = await withProgress('Importing', checked.ready, ({ update, onRetry }) =>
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
    const state = `At least ${done} of ${checked.ready} rows are in. The same command imports the rest, none of them twice.`;
    throw new SakmpError(error.code, `${error.message} ${state}`);
  });
  return { ...report, stopped: checked.rejected > 0 };
}

/** `sakmp import`. */
export function addImport(program: Command): void {
  const imports = command(
    program,
    'import <file>',
    'register the public keys in a CSV or JSON Lines file, or - for standard input; safe to run again',
    'sakmp import fleet.csv --kind vehicle --dry-run',
    'sakmp import masts.jsonl --kind rsu --skip-bad-rows',
  ).addOption(new Option('--kind <kind>', 'what the devices are').choices(KINDS).makeOptionMandatory());
  for (const option of [...rowOptions(), noteOption()]) imports.addOption(option);
  imports.action(async (file: string, flags: ImportFlags) => {
    const { stopped, ...report } = await withSpool((spool) => importFile(file, flags, spool));
    const { imported, unchanged, rejected } = report;
    const devices = counted(imported, flags.kind === 'rsu' ? 'RSU' : 'vehicle');
    const summary = `${flags.dryRun ? 'Would import' : 'Imported'} ${devices}; ${unchanged} unchanged, ${rejected} rejected.`;
    const bad = counted(rejected, 'bad row');
    const failure = stopped
      ? `Nothing was imported, because of ${bad}. Correct the file, or add --skip-bad-rows to import the rest.`
      : `${summary} The registry changed after the file was checked, and refused ${bad}.`;
    printReport(report, [summary], rejected > 0 && !flags.skipBadRows ? failure : undefined);
  });
}
