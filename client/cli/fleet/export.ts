import { once } from 'node:events';
import { type Command, Option } from 'commander';
import type { AuditQuery } from '../../../protocol/api/audit.ts';
import type { DeviceQuery } from '../../../protocol/api/devices.ts';
import { AUDIT_ACTIONS, DEVICE_STATUSES } from '../../../protocol/api/terms.ts';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { KINDS, parseId } from '../../../protocol/core/ids.ts';
import {
  asText,
  deviceListing,
  type ExportApi,
  type ExportOptions,
  type Listing,
  logListing,
} from '../../operator/fleet/export.ts';
import { moment } from '../core/arguments.ts';
import { operator } from '../core/connection.ts';
import { harmless, hint, print } from '../core/output.ts';
import { command } from '../core/program.ts';
import { withProgress } from './progress.ts';
import { counted } from './report.ts';
import { FILE_FORMATS, type FileFormat, formatOf, piecesOf, save } from './save.ts';

interface OutputFlags {
  readonly output?: string | undefined;
  readonly format?: FileFormat | undefined;
}

async function toStdout(pieces: AsyncIterable<string>): Promise<void> {
  for await (const piece of pieces) {
    // A file or a pipe gets the exact text, and a terminal nothing that it would obey.
    const text = process.stdout.isTTY ? piece.split(/\r?\n/).map(harmless).join('\n') : piece;
    if (!process.stdout.write(text)) await once(process.stdout, 'drain');
  }
}

async function deliver<Item extends object>(
  { output, format }: OutputFlags,
  list: (options: ExportOptions) => Listing<Item>,
): Promise<void> {
  if (output === undefined || output === '-') {
    if (format === 'xlsx') throw new SakmpError('invalid-argument', 'A workbook needs a file. Add --output FILE.xlsx.');
    return toStdout(asText(list({}), format ?? 'csv'));
  }
  let exported = 0;
  await withProgress('Exporting', undefined, ({ update, onRetry }) => {
    const onProgress = (rows: number): void => {
      exported = rows;
      update(rows);
    };
    return save(piecesOf(list({ onRetry, onProgress }), format ?? formatOf(output)), output);
  });
  print({ exported, output }, `Exported ${counted(exported, 'row')} to ${output}.`);
}

function formatOption(): Option {
  return new Option(
    '--format <format>',
    'the file format; by default the one that the extension of --output names, or else csv',
  ).choices(FILE_FORMATS);
}

function outputOption(): Option {
  return new Option('-o, --output <file>', 'the file to write (default: standard output)');
}

/** `sakmp export`. */
export function addExport(program: Command): void {
  const example = 'sakmp export devices --kind vehicle --status active --output fleet.csv';
  const exports = command(program, 'export', 'write the devices or the audit log as a file', example);

  const devices = command(exports, 'devices', 'write devices in a form that can be imported again', example)
    .addOption(new Option('--kind <kind>', 'only this kind').choices(KINDS))
    .addOption(new Option('--status <status>', 'only this status').choices(DEVICE_STATUSES))
    .option('--search <text>', 'only those that this ID, label, VIN, plate or fingerprint finds')
    .addOption(formatOption())
    .addOption(outputOption());
  type DeviceFlags = OutputFlags & Pick<DeviceQuery, 'kind' | 'status' | 'search'>;
  devices.action(async ({ output, format, ...query }: DeviceFlags) => {
    const wantsJson = !output && devices.optsWithGlobals().json;
    const flags = { output, format: format ?? (wantsJson ? 'jsonl' : undefined) };
    const client = operator();
    let anchored = 0;
    const api: ExportApi = {
      audit: (page) => client.audit(page),
      async devices(page) {
        const found = await client.devices(page);
        anchored += found.items.filter(({ anchor }) => anchor).length;
        return found;
      },
    };
    await deliver(flags, (options) => deviceListing(api, query, options));
    if (anchored === 0) return;
    hint(
      `The column "anchor" is filled for ${counted(anchored, 'device')}. A plain import registers their present keys without it.`,
      'To keep the anchors, import those rows by themselves with --anchors --column key=anchor.',
    );
  });

  command(exports, 'log', 'write the audit log, newest first', 'sakmp export log --since 2026-01-01 --output log.csv')
    .option('--device <id>', "only this device's history", parseId)
    .option('--actor <name>', 'only what this operator did')
    .addOption(new Option('--action <action>', 'only this action').choices(AUDIT_ACTIONS))
    .option('--since <time>', 'from this date or time on, in ISO 8601, or from this long ago, such as 12h', moment)
    .option('--until <time>', 'before this date or time, or until this long ago', moment)
    .addOption(formatOption())
    .addOption(outputOption())
    .action(({ output, format, ...query }: OutputFlags & Omit<AuditQuery, 'before' | 'limit'>) =>
      deliver({ output, format }, (options) => logListing(operator(), query, options)),
    );
}
