import { Fault, PRIVATE_KEY } from '../../../../protocol/api/keys/fault.ts';
import { type Cells, type Column, named } from '../cells/columns.ts';
import { unprotect } from '../cells/csv.ts';
import { hasMarkedPrivateKey } from '../cells/private-keys.ts';
import { vinsIn } from '../cells/vin.ts';
import { HEADER_SEARCH_LINES } from '../limits.ts';
import { fileError } from '../problems.ts';
import { isBlank } from './lines.ts';
import type { ParsedRow, Reading, RowParser } from './reading.ts';
import { type CsvRecord, MISPLACED_QUOTE, NO_DELIMITER, RecordReader } from './records.ts';

const DELIMITERS = [',', ';', '\t', '|'];
const SEP_LINE = /^\s*"?sep=([,;\t|])/i;

const SHIFTED = 'Put quotes round each cell that has a comma, or write decimals with a point, as in 48.0.';

interface Header {
  /** Its place among the file's lines, from 0. */
  readonly index: number;
  readonly delimiter: string;
  readonly names: readonly string[];
}

/** Of the lines above the first data, the one that names most columns, under the delimiter that makes it so. */
export function findHeader(head: readonly string[], { schema, headings }: Reading, known?: string): Header | undefined {
  const { required, isData } = schema;
  const declared = known ?? SEP_LINE.exec(head[0] ?? '')?.[1];
  const readers = (declared ? [declared] : DELIMITERS).map((mark) => [mark, new RecordReader(mark)] as const);
  const lines = [...head.entries()].filter(([, line]) => line.trim()).slice(0, HEADER_SEARCH_LINES);
  let best: (Header & { known: number }) | undefined;
  for (const [index, line] of lines) {
    if (isData(line)) break;
    for (const [delimiter, reader] of readers) {
      const names = reader.cellsOf(line);
      const columns = names
        .map((name) => headings.columnOf(name, true, names.length === 1))
        .filter((column) => column !== undefined);
      if (!columns.some((column) => required.includes(column))) continue;
      if (best && (columns.length - best.known || names.length - best.names.length) <= 0) continue;
      best = { index, delimiter, names, known: columns.length };
    }
  }
  return best?.names.length === 1 ? { ...best, delimiter: NO_DELIMITER } : best;
}

/** Whether a coordinate may have been cut at its decimal comma: the second is whole, and a number comes after it. */
function hasCutDecimals(cells: readonly string[], columns: readonly (Column | undefined)[]): boolean {
  const second = Math.max(columns.indexOf('lat'), columns.indexOf('lon'));
  return second > 0 && /^-?\d+$/.test(cells[second] ?? '') && /^-?\d{1,17}(\.\d+)?$/.test(cells[second + 1] ?? '');
}

/** Reads the cells of the rows below `header`. `sample` is the first of those rows. */
function tableReader(
  header: Header,
  columns: readonly (Column | undefined)[],
  sample: readonly CsvRecord[],
): CellReader {
  const { names, delimiter } = header;
  const headed = names.findLastIndex((name) => name !== '') + 1;
  // Some programs end every row but the header with a delimiter. In a few rows only, it is a sign of a stray one.
  const widths = sample.flatMap(({ cells }) => (cells?.some(Boolean) ? [cells.length] : []));
  const width = Math.max(names.length, widths.length > 0 ? Math.min(...widths) : 0);

  return (cells) => {
    // A header comes again where files were joined.
    if (cells.length === names.length && cells.every((cell, index) => cell === names[index])) return undefined;
    if (delimiter === ',' && hasCutDecimals(cells, columns)) {
      return new Fault('ambiguous', `Its position seems to have decimal commas, which shift the cells. ${SHIFTED}`);
    }
    if (cells.length > width || cells.findLastIndex(Boolean) >= headed) {
      const remedy = delimiter === ',' ? SHIFTED : 'Put quotes round each cell that has the delimiter in it.';
      return new Fault('ambiguous', `It has ${cells.length} cells, and the header has ${headed}. ${remedy}`);
    }
    const found: Cells = {};
    for (const [index, column] of columns.entries()) {
      const text = column && unprotect(cells[index] ?? '');
      if (text) found[column] = text;
    }
    return found;
  };
}

/** Gives undefined for a row that is not data. */
type CellReader = (cells: readonly string[]) => Cells | Fault | undefined;

const readBare: CellReader = ([cell = '']) => {
  // A spreadsheet pads each row to the width of the sheet.
  const bare = unprotect(cell.replace(/(?<![,;\s])[,;\s]+$|^[,;\s]+/g, ''));
  return bare ? { bare } : undefined;
};

/** The cells of the first line, if the file is a table, whose headings then mean nothing to the reader. */
export function strangeHeadings(head: readonly string[]): string | undefined {
  const lines = head.filter((line) => !isBlank(line) && !SEP_LINE.test(line)).slice(0, HEADER_SEARCH_LINES);
  for (const reader of DELIMITERS.map((mark) => new RecordReader(mark))) {
    const wide = lines.map((line) => reader.cellsOf(line).filter(Boolean)).filter(({ length }) => length > 1);
    if (wide.length * 2 > lines.length) return named(wide[0] ?? []);
  }
  return undefined;
}

type Captioned = CsvRecord & Pick<ParsedRow, 'captions'>;

/** Gives each row of a file without a header the captions above it. */
function captioner(isCaption: (line: string) => boolean): (records: CsvRecord[], isLast: boolean) => Captioned[] {
  let waiting: CsvRecord[] = [];
  let isFirstBare: boolean | undefined;
  return (records, isLast) => {
    const rows = records.flatMap((record) => {
      if (isCaption(record.text)) waiting.push(record);
      if (isCaption(record.text) || !isFilled(record)) return [];
      const captions = waiting.map(({ text }) => text);
      isFirstBare ??= vinsIn(captions.join()).length === 0;
      waiting = [];
      return [{ ...record, captions }];
    });
    const stray = isLast && isFirstBare && waiting.find(({ text }) => vinsIn(text).length > 0);
    if (!stray) return rows;
    throw fileError(
      stray,
      new Fault('ambiguous', 'This VIN stands below its key. Put each VIN on the line above its key.'),
    );
  };
}

function isFilled({ text, cells }: CsvRecord): boolean {
  return !isBlank(text) && (cells?.some(Boolean) ?? true);
}

/** Reads delimited text under a header, or a bare list. `head` is the file's first lines, which it is given again. */
export function csvRows(head: readonly string[], reading: Reading, delimiter?: string): RowParser {
  const { schema, headings, remark } = reading;
  const header = findHeader(head, reading, delimiter);
  const sepLines = SEP_LINE.test(head[0] ?? '') ? 1 : 0;
  let skip = header ? header.index + 1 : sepLines;
  // Excel hides the sep= line, and numbers the rows without it.
  const location = { row: skip - sepLines, line: skip };
  const secret = head.slice(0, skip).findIndex(hasMarkedPrivateKey) + 1;
  if (secret) throw fileError({ row: secret - sepLines, line: secret }, PRIVATE_KEY);

  const refusal = header ? undefined : schema.refuseBare(head);
  if (refusal) throw refusal;
  const columns = headings.columnsOf(header?.names ?? []);
  if (columns instanceof Fault) throw fileError(location, columns);
  for (const [index, name] of header?.names.entries() ?? []) headings.note(name, columns[index]);
  headings.demandMapped();
  if (head.slice(sepLines, header?.index ?? 0).some((line) => /[^\s,;]/.test(line))) {
    remark(`The header is row ${location.row}; what stands above it was taken as a title.`);
  }

  const reader = new RecordReader(header?.delimiter ?? NO_DELIMITER, location);
  const caption = !header && schema.isCaption ? captioner(schema.isCaption) : undefined;
  let readCells: CellReader | undefined;
  return (lines) => {
    const records: CsvRecord[] = [];
    for (const line of lines?.slice(skip) ?? []) reader.read(line, records);
    if (!lines) reader.end(records);
    skip = 0;
    const filled: Captioned[] = caption?.(records, !lines) ?? records.filter(isFilled);
    if (filled.length === 0) return [];
    const read = readCells ?? (header ? tableReader(header, columns, filled) : readBare);
    readCells = read;
    return filled.flatMap(({ row, line, text, cells, captions }): ParsedRow[] => {
      const found = cells ? read(cells) : MISPLACED_QUOTE;
      return found ? [{ row, line, text, cells: found, captions }] : [];
    });
  };
}
