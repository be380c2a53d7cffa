import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { realpath, rename, rm, stat, writeFile } from 'node:fs/promises';
import { type Command, Option } from 'commander';
import type { AuditQuery } from '../../../protocol/api/audit.ts';
import type { DeviceQuery } from '../../../protocol/api/devices.ts';
import { AUDIT_ACTIONS, DEVICE_STATUSES } from '../../../protocol/api/terms.ts';
import { KINDS, parseId } from '../../../protocol/ids.ts';
import {
  EXPORT_FORMATS,
  type ExportFormat,
  type ExportOptions,
  exportDevices,
  exportLog,
} from '../../operator/fleet/export.ts';
import { operator } from '../connection.ts';
import { command } from '../frame.ts';
import { harmless, print } from '../output.ts';
import { withProgress } from './progress.ts';
import { counted } from './report.ts';

interface OutputFlags {
  readonly output?: string;
}

type Pieces = AsyncIterable<string>;

async function toStdout(pieces: Pieces): Promise<void> {
  for await (const piece of pieces) {
    // A file or a pipe gets the exact text, and a terminal nothing that it would obey.
    const text = process.stdout.isTTY ? piece.split(/\r?\n/).map(harmless).join('\n') : piece;
    if (!process.stdout.write(text)) await once(process.stdout, 'drain');
  }
}

/** An export that fails half way must neither pass for a whole one nor replace the last. */
async function toFile(pieces: Pieces, output: string): Promise<void> {
  const existing = await stat(output).catch(() => undefined);
  if (existing && !existing.isFile()) return writeFile(output, pieces);
  const target = existing ? await realpath(output) : output;
  const partial = `${target}.${randomUUID().slice(0, 8)}.partial`;
  try {
    await writeFile(partial, pieces, { flag: 'wx', mode: existing?.mode });
    await rename(partial, target);
  } finally {
    await rm(partial, { force: true });
  }
}

async function deliver({ output }: OutputFlags, make: (options: ExportOptions) => Pieces): Promise<void> {
  if (output === undefined || output === '-') return toStdout(make({}));
  let exported = 0;
  await withProgress('Exporting', undefined, ({ update, onRetry }) => {
    const onProgress = (rows: number): void => {
      exported = rows;
      update(rows);
    };
    return toFile(make({ onRetry, onProgress }), output);
  });
  print({ exported, output }, `Exported ${counted(exported, 'row')} to ${output}.`);
}

function outputOption(): Option {
  return new Option('-o, --output <file>', 'where to write it (default: standard output)');
}

/** `sakmp export`. */
export function addExport(program: Command): void {
  const example = 'sakmp export devices --kind vehicle --status active --output fleet.csv';
  const exports = command(program, 'export', 'write the devices or the audit log as a file', example);

  const formats = new Option('--format <format>', 'by default jsonl with --json or a .jsonl output, and otherwise csv');
  const devices = command(exports, 'devices', 'write devices in a form that can be imported again', example)
    .addOption(new Option('--kind <kind>', 'only this kind').choices(KINDS))
    .addOption(new Option('--status <status>', 'only this status').choices(DEVICE_STATUSES))
    .option('--search <text>', 'only those that this ID, label, VIN, plate or fingerprint finds')
    .addOption(formats.choices(EXPORT_FORMATS))
    .addOption(outputOption());
  type DeviceFlags = OutputFlags & Pick<DeviceQuery, 'kind' | 'status' | 'search'> & { format?: ExportFormat };
  devices.action(({ output, format, ...query }: DeviceFlags) => {
    const wantsJson = output ? /\.(jsonl|ndjson)$/i.test(output) : devices.optsWithGlobals().json;
    return deliver({ output }, (options) =>
      exportDevices(operator(), query, format ?? (wantsJson ? 'jsonl' : 'csv'), options),
    );
  });

  command(
    exports,
    'log',
    'write the audit log as CSV, newest first',
    'sakmp export log --since 2026-01-01 --output log.csv',
  )
    .option('--device <id>', "only this device's history", parseId)
    .option('--actor <name>', 'only what this operator did')
    .addOption(new Option('--action <action>', 'only this action').choices(AUDIT_ACTIONS))
    .option('--since <time>', 'from this date or time on, in ISO 8601')
    .option('--until <time>', 'before this date or time')
    .addOption(outputOption())
    .action(({ output, ...query }: OutputFlags & Omit<AuditQuery, 'before' | 'limit'>) =>
      deliver({ output }, (options) => exportLog(operator(), query, options)),
    );
}
