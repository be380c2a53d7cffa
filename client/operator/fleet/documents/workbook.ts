import { unzipSync, zipSync } from 'fflate';
import readWorkbook from 'read-excel-file/universal';
import { echo } from '../../../../protocol/api/keys/fault.ts';
import { SakmpError } from '../../../../protocol/core/errors.ts';
import { csvLines } from '../cells/csv.ts';
import { MAX_INFLATED_BYTES, MAX_WORKBOOK_CELLS, MEBIBYTE } from '../limits.ts';

/** A sheet with a line of tab-separated cells for each row. */
export interface Sheet {
  readonly name: string;
  readonly lines: string[];
}

/** The workbook's XML. No part inflates beyond the size that it declares, so their sum is known beforehand. */
function unpack(bytes: Uint8Array): Record<string, Uint8Array> {
  let total = 0;
  const parts = unzipSync(bytes, {
    filter({ name, size, originalSize }) {
      if (!/\.xml(\.rels)?$/.test(name)) return false;
      total += Math.max(size, originalSize);
      if (total <= MAX_INFLATED_BYTES) return true;
      const limit = `${MAX_INFLATED_BYTES / MEBIBYTE} MiB`;
      throw new SakmpError('too-large', `This workbook inflates to over ${limit}. Save the sheet as "CSV UTF-8".`);
    },
  });
  if (Object.hasOwn(parts, 'xl/workbook.xml')) return parts;
  const remedy = 'Unpack an archive, and save an .ods or .xlsb workbook as .xlsx or "CSV UTF-8".';
  throw new SakmpError('unreadable-file', `This file is a zip archive, but not an .xlsx workbook. ${remedy}`);
}

/** The cells in the rectangle that a sheet spans. The reader fills all of it, even for one cell in a far corner. */
function spanOf(part: Uint8Array): number {
  let [rows, columns, counted] = [0, 1, 0];
  for (const [, tag, attributes = ''] of new TextDecoder().decode(part).matchAll(/<(?:\w+:)?(c|row)\b([^<>]*)>/g)) {
    const [, letters = '', number] = /\sr\s*=\s*["']([A-Za-z]*)([^"']*)/.exec(attributes) ?? [];
    if (tag === 'row') counted++;
    else if (attributes.endsWith('/')) continue;
    rows = Math.max(rows, counted, Number(number ?? 0));
    columns = Math.max(
      columns,
      [...letters].reduce((sum, letter) => sum * 26 + letter.charCodeAt(0) - 64, 0),
    );
  }
  return rows * columns;
}

/** A number beyond 15 digits has lost some, and a date was once text: both keep a form that the checks refuse. */
function textOf(cell: unknown): string {
  if (cell instanceof Date) return cell.toJSON() ?? '#VALUE!';
  return typeof cell === 'number' && Math.abs(cell) >= 1e15 ? cell.toExponential().toUpperCase() : String(cell ?? '');
}

/** The sheets of an .xlsx workbook that are not empty. */
export async function readSheets(bytes: Uint8Array): Promise<Sheet[]> {
  try {
    const parts = unpack(bytes);
    if (!(Object.values(parts).reduce((sum, part) => sum + spanOf(part), 0) <= MAX_WORKBOOK_CELLS)) {
      const remedy = 'Delete stray cells far from the table, or save the sheet as "CSV UTF-8".';
      throw new SakmpError('too-large', `This workbook spans more than ${MAX_WORKBOOK_CELLS} cells. ${remedy}`);
    }
    // Packed again without compression: to inflate, the reader would start a worker, which the console may not.
    const sheets = await readWorkbook(zipSync(parts, { level: 0 }).buffer as ArrayBuffer);
    return sheets
      .filter(({ data }) => data.some((row) => row.some((cell) => cell !== null)))
      .map(({ sheet, data }) => ({ name: sheet, lines: data.map((row) => csvLines([row.map(textOf)], '\t')) }));
  } catch (error) {
    if (error instanceof SakmpError) throw error;
    const cause = 'This file starts like an .xlsx workbook, but is damaged or cut short. Save or fetch it again.';
    throw new SakmpError('unreadable-file', cause, { cause: error });
  }
}

/** The sheet that was asked for, or else the only one, or the only one that `fits`. */
export function chooseSheet(
  sheets: readonly Sheet[],
  asked: string | undefined,
  fits: (sheet: Sheet) => boolean,
): Sheet {
  const isChosen = asked ? ({ name }: Sheet) => name.trim().toLowerCase() === asked.trim().toLowerCase() : fits;
  const [chosen, rival] =
    !asked && sheets.length <= 1 ? [sheets[0] ?? { name: '', lines: [] }] : sheets.filter(isChosen);
  if (chosen && !rival) return chosen;
  const names = sheets.map(({ name }) => echo(name)).join(', ');
  throw new SakmpError('ambiguous', `This workbook has the sheets ${names}. Name the one to read (--sheet NAME).`);
}
