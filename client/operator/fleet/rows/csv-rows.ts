import { Fault, PRIVATE_KEY } from '../../../../protocol/api/keys/fault.ts';
import { hasMarkedPrivateKey } from '../cells/private-keys.ts';
import { HEADER_SEARCH_LINES } from '../limits.ts';
import { fileError } from '../problems.ts';
import { type Column, columnOf, columnsOf } from './columns.ts';
import { unprotect } from './csv.ts';
import { isBlank } from './lines.ts';
import { type CsvRecord, MISPLACED_QUOTE, NO_DELIMITER, RecordReader } from './records.ts';
import type { Cells, Listener, ParsedRow, RowParser, Shape } from './shape.ts';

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
function findHeader(head: readonly string[], { required, isData }: Shape): Header | undefined {
  const declared = SEP_LINE.exec(head[0] ?? '')?.[1];
  const readers = (declared ? [declared] : DELIMITERS).map((mark) => [mark, new RecordReader(mark)] as const);
  const lines = [...head.entries()].filter(([, line]) => line.trim()).slice(0, HEADER_SEARCH_LINES);
  let best: (Header & { known: number }) | undefined;
  for (const [index, line] of lines) {
    if (isData(line)) break;
    for (const [delimiter, reader] of readers) {
      const names = reader.cellsOf(line);
      const columns = names.map(columnOf).filter((column) => column !== undefined);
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
  const named = names.findLastIndex((name) => name !== '') + 1;
  // Some programs end every row but the header with a delimiter. In a few rows only, it is a sign of a stray one.
  const widths = sample.flatMap(({ cells }) => (cells?.some(Boolean) ? [cells.length] : []));
  const width = Math.max(names.length, widths.length > 0 ? Math.min(...widths) : 0);

  return (cells) => {
    // A header comes again where files were joined.
    if (cells.length === names.length && cells.every((cell, index) => cell === names[index])) return undefined;
    if (delimiter === ',' && hasCutDecimals(cells, columns)) {
      return new Fault('ambiguous', `Its position seems to have decimal commas, which shift the cells. ${SHIFTED}`);
    }
    if (cells.length > width || cells.findLastIndex(Boolean) >= named) {
      const remedy = delimiter === ',' ? SHIFTED : 'Put quotes round each cell that has the delimiter in it.';
      return new Fault('ambiguous', `It has ${cells.length} cells, and the header has ${named}. ${remedy}`);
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

/** Reads delimited text under a header, or a bare list. `head` is the file's first lines, which it is given again. */
export function csvRows(head: readonly string[], shape: Shape, { remark, ignore }: Listener): RowParser {
  const header = findHeader(head, shape);
  const sepLines = SEP_LINE.test(head[0] ?? '') ? 1 : 0;
  let skip = header ? header.index + 1 : sepLines;
  // Excel hides the sep= line, and numbers the rows without it.
  const spot = { row: skip - sepLines, line: skip };
  const secret = head.slice(0, skip).findIndex(hasMarkedPrivateKey) + 1;
  if (secret) throw fileError({ row: secret - sepLines, line: secret }, PRIVATE_KEY);

  const refusal = header ? undefined : shape.refuseBare(head);
  if (refusal) throw refusal;
  const columns = columnsOf(header?.names ?? [], shape.wanted);
  if (columns instanceof Fault) throw fileError(spot, columns);
  for (const [index, name] of header?.names.entries() ?? []) if (name && !columns[index]) ignore(name);
  if (head.slice(sepLines, header?.index ?? 0).some((line) => /[^\s,;]/.test(line))) {
    remark(`The header is row ${spot.row}; what stands above it was taken as a title.`);
  }

  const reader = new RecordReader(header?.delimiter ?? NO_DELIMITER, spot);
  let readCells: CellReader | undefined;
  return (lines) => {
    const records: CsvRecord[] = [];
    for (const line of lines?.slice(skip) ?? []) reader.read(line, records);
    if (!lines) reader.end(records);
    skip = 0;
    const filled = records.filter(({ text, cells }) => !isBlank(text) && (cells?.some(Boolean) ?? true));
    if (filled.length === 0) return [];
    const read = readCells ?? (header ? tableReader(header, columns, filled) : readBare);
    readCells = read;
    return filled.flatMap(({ row, line, text, cells }): ParsedRow[] => {
      const found = cells ? read(cells) : MISPLACED_QUOTE;
      return found ? [{ row, line, text, cells: found }] : [];
    });
  };
}
