import { randomUUID } from 'node:crypto';
import { realpath, rename, rm, stat, writeFile } from 'node:fs/promises';
import { extname } from 'node:path';
import { SakmpError } from '../../../protocol/core/errors.ts';
import type { Cell } from '../../operator/fleet/cells/csv.ts';
import { asText, type Listing } from '../../operator/fleet/export.ts';
import { MAX_SHEET_ROWS } from './limits.ts';

/** The forms in which a listing can be saved. */
export const FILE_FORMATS = ['csv', 'tsv', 'jsonl', 'json', 'xlsx'] as const;

/** One of {@link FILE_FORMATS}. */
export type FileFormat = (typeof FILE_FORMATS)[number];

/** The format that a file's name says, or CSV if it says none. One that cannot be written is refused. */
export function formatOf(file: string): FileFormat {
  const extension = extname(file).slice(1).toLowerCase().replace('ndjson', 'jsonl');
  if (
    /^(xls[bm]?|ods|numbers|pdf|docx?|xml|html?|ya?ml|parquet|sql(ite)?|pem|der|gz|zip|zst|xz|bz2)$/.test(extension)
  ) {
    const known = FILE_FORMATS.map((format) => `.${format}`).join(', ');
    throw new SakmpError(
      'invalid-argument',
      `A .${extension} file cannot be written. End the name in one of ${known}.`,
    );
  }
  return FILE_FORMATS.find((format) => format === extension) ?? 'csv';
}

async function* asWorkbook<Item extends object>({ columns, cells, pages }: Listing<Item>): AsyncGenerator<Uint8Array> {
  const rows: Cell[][] = [[...columns]];
  for await (const items of pages) {
    for (const item of items) rows.push(cells(item));
    if (rows.length > MAX_SHEET_ROWS + 1) {
      throw new SakmpError(
        'too-large',
        `A workbook is written with at most ${MAX_SHEET_ROWS} rows. Write a .csv file.`,
      );
    }
  }
  const { default: writeWorkbook } = await import('write-excel-file/node');
  yield await writeWorkbook(rows, { stickyRowsCount: 1 }).toBuffer();
}

/** A listing as the pieces of a file. */
export function piecesOf<Item extends object>(
  listing: Listing<Item>,
  format: FileFormat,
): AsyncIterable<string | Uint8Array> {
  return format === 'xlsx' ? asWorkbook(listing) : asText(listing, format);
}

/** Writes a file. One that fails half way must neither pass for a whole one nor replace the last. */
export async function save(pieces: AsyncIterable<string | Uint8Array>, output: string): Promise<void> {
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
