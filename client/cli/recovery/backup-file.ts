import { createHash, randomUUID } from 'node:crypto';
import { createReadStream, existsSync } from 'node:fs';
import { link, open, rm } from 'node:fs/promises';
import type { BackupEnd, BackupPage, TableRows } from '../../../protocol/api/recovery.ts';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { attempt } from '../../../protocol/crypto/provider.ts';
import { BACKUP_LINE_BYTES } from './limits.ts';

// JSON Lines: the format, rows, where the logs end, and the SHA-256 of all the lines before that last one.

const FORMAT = { format: 'sakmp-backup', version: 1 };

/** What a whole backup says of itself. */
export interface BackupSummary {
  readonly end: BackupEnd;
  readonly sha256: string;
}

function* linesOf({ table, columns, rows }: TableRows): Generator<TableRows> {
  let [start, bytes] = [0, 0];
  for (const [at, row] of rows.entries()) {
    const size = Buffer.byteLength(JSON.stringify(row)) + 1;
    if (bytes + size > BACKUP_LINE_BYTES) {
      yield { table, columns, rows: rows.slice(start, at) };
      [start, bytes] = [at, 0];
    }
    bytes += size;
  }
  yield { table, columns, rows: rows.slice(start) };
}

/** Writes the pages to a new file for its owner only. It gets its name once it is whole and on the disk. */
export async function writeBackup(
  file: string,
  readPage: (cursor: string | undefined) => Promise<BackupPage>,
): Promise<BackupSummary> {
  if (existsSync(file)) throw new SakmpError('invalid-argument', `${file} exists. Give each backup a new name.`);
  const draft = `${file}.${randomUUID()}.part`;
  const handle = await open(draft, 'wx', 0o600);
  const hash = createHash('sha256');
  const write = async (value: object): Promise<void> => {
    const line = `${JSON.stringify(value)}\n`;
    hash.update(line);
    await handle.appendFile(line);
  };
  try {
    await write(FORMAT);
    for (let cursor: string | undefined; ; ) {
      const { tables, next, end } = await readPage(cursor);
      for (const table of tables) for (const line of linesOf(table)) await write(line);
      cursor = next;
      if (!end) continue;
      await write({ end });
      const sha256 = hash.copy().digest('hex');
      await write({ sha256 });
      await handle.sync();
      await link(draft, file);
      return { end, sha256 };
    }
  } finally {
    await handle.close();
    await rm(draft);
  }
}

/** Passes on a backup's rows in order. Only its return shows that they were sound, so read it once before acting. */
export async function readBackup(file: string, onRows?: (rows: TableRows) => unknown): Promise<BackupSummary> {
  const damaged = (fault: string): SakmpError =>
    new SakmpError('storage-damaged', `${file} ${fault}. Use another copy, or an earlier backup.`);
  const hash = createHash('sha256');
  let [rest, number] = ['', 0];
  let end: BackupEnd | undefined;
  let sha256: string | undefined;
  for await (const text of createReadStream(file, { encoding: 'utf8', highWaterMark: BACKUP_LINE_BYTES })) {
    const lines = (rest + text).split('\n');
    rest = lines.pop() as string;
    for (const line of lines) {
      const value = attempt(() => JSON.parse(line) as Partial<typeof FORMAT & TableRows & BackupSummary> | null);
      if (++number === 1) {
        if (value?.format !== FORMAT.format) throw damaged('is not a backup of an RTA');
        if (value.version !== FORMAT.version) {
          throw new SakmpError('unsupported-version', `${file} is in a newer format. Upgrade sakmp.`);
        }
      } else if (!value || sha256) throw damaged(`is damaged at line ${number}`);
      else if (value.sha256) {
        sha256 = hash.copy().digest('hex');
        if (value.sha256 !== sha256) throw damaged('does not match its checksum');
      } else if (value.end) end = value.end;
      else if (Array.isArray(value.rows)) await onRows?.(value as TableRows);
      hash.update(`${line}\n`);
    }
    if (rest.length > 2 * BACKUP_LINE_BYTES) throw damaged(`is damaged at line ${number + 1}`);
  }
  if (!end || !sha256 || rest) throw damaged('is cut short');
  return { end, sha256 };
}
