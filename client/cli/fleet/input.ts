import { createReadStream } from 'node:fs';
import { readdir, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { InvalidArgumentError, Option } from 'commander';
import type { KeyOptions } from '../../../protocol/api/keys/spelling.ts';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { decompress, nativeCrypto } from '../../node/native-crypto.ts';
import type { Column, ColumnMap } from '../../operator/fleet/cells/columns.ts';
import type { NamedFile } from '../../operator/fleet/device-file.ts';
import type { ReadOptions } from '../../operator/fleet/rows/reading.ts';

/** OpenSSL decompresses a point in about a quarter of the time. */
const NATIVE_KEYS: KeyOptions = { decompress, crypto: nativeCrypto };

/** A file or a pipe, to be read once. Only a file has a `size`. */
export interface Input extends NamedFile {
  readonly size?: number | undefined;
}

function unreadable(file: string, { code }: NodeJS.ErrnoException): never {
  const cause = code === 'ENOENT' ? 'does not exist' : `cannot be read (${code})`;
  throw new SakmpError('unreadable-file', `${file} ${cause}. Check the path and its permissions.`);
}

/** Opened only when it is read, since a folder may have more files than a process may have open. */
async function* bytesIn(file: string): AsyncGenerator<Uint8Array> {
  try {
    yield* createReadStream(file);
  } catch (error) {
    unreadable(file, error as NodeJS.ErrnoException);
  }
}

async function inputAt(name: string): Promise<Input | 'folder'> {
  // /dev/stdin cannot be opened when it is a socket, as it is under a program that Node started.
  if (name === '-' || name === '/dev/stdin') return { name, bytes: process.stdin };
  const status = await stat(name).catch((error: NodeJS.ErrnoException) => unreadable(name, error));
  if (status.isDirectory()) return 'folder';
  return { name, bytes: bytesIn(name), size: status.isFile() ? status.size : undefined };
}

/** Opens `file`, where `-` is standard input. */
export async function openInput(file: string): Promise<Input> {
  const input = await inputAt(file);
  if (input === 'folder') throw new SakmpError('unreadable-file', `${file} is a folder. Name a file.`);
  return input;
}

/** What a folder's files of keys are called. A README or a checksum beside them is left out. */
const KEY_FILE = /\.(pem|der|crt|cer|cert|csr|req|p10|pub|key|hex|bin|jwks?|json|jsonl|ndjson|csv|tsv|xlsx)$/i;

/** Opens files, and those in folders and their subfolders by name. `others` are the files there that were left out. */
export async function openInputs(paths: readonly string[]): Promise<{ inputs: Input[]; others: string[] }> {
  const [inputs, others]: [Input[], string[]] = [[], []];
  const walk = async (folder: string): Promise<void> => {
    const entries = await readdir(folder, { withFileTypes: true }).catch((error: NodeJS.ErrnoException) =>
      unreadable(folder, error),
    );
    for (const entry of entries.sort((one, other) => (one.name < other.name ? -1 : 1))) {
      const path = join(folder, entry.name);
      // Hidden files, and those that Excel and macOS keep for themselves.
      if (/^(\.|~\$|__MACOSX$)/.test(entry.name)) continue;
      if (entry.isDirectory()) await walk(path);
      else if (KEY_FILE.test(path)) inputs.push(await openInput(path));
      else others.push(path);
    }
  };
  for (const path of new Set(paths)) {
    const [input, before] = [await inputAt(path), inputs.length];
    if (input === 'folder') await walk(path);
    else inputs.push(input);
    if (inputs.length > before) continue;
    throw new SakmpError('unreadable-file', `${path} has no files such as .pem, .der, .crt or .csv. Name the files.`);
  }
  return { inputs, others };
}

/** The flags that {@link readingOptions} adds. */
export interface ReadingFlags extends Pick<ReadOptions, 'encoding' | 'sheet'> {
  readonly column?: ColumnMap;
}

/** `--encoding`, `--sheet` and `--column`, for a file with these columns. */
export function readingOptions(columns: readonly Column[]): Option[] {
  const mapped = (text: string, earlier: ColumnMap | undefined): ColumnMap => {
    const [, name, heading] = /^\s*(\w+)\s*=(.*)$/s.exec(text) ?? [];
    const column = columns.find((each) => each === name?.toLowerCase());
    if (column) return { ...earlier, [column]: heading?.trim() };
    throw new InvalidArgumentError(`Give NAME=HEADING, where NAME is one of ${columns.join(', ')}.`);
  };
  return [
    new Option(
      '--encoding <name>',
      'the encoding of a file that is not in Unicode, such as windows-1250, gbk or shift_jis',
    ),
    new Option('--sheet <name>', 'the sheet to read, in a workbook that has several'),
    new Option(
      '--column <name=heading>',
      'which heading a column has, such as plate="Reg. Mark"; nothing after = leaves it out; repeatable',
    ).argParser(mapped),
  ];
}

/** What those flags ask of a reader. */
export function readingOf({ encoding, sheet, column }: ReadingFlags): KeyOptions & ReadOptions {
  return { ...NATIVE_KEYS, encoding, sheet, columns: column };
}
