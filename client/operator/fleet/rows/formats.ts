import { bytesToHex, concatBytes } from '@noble/hashes/utils.js';
import { echo } from '../../../../protocol/api/keys/fault.ts';
import { isWholePoint } from '../../../../protocol/api/keys/spelling.ts';
import { SakmpError } from '../../../../protocol/core/errors.ts';
import { isJsonDocument, itemsOf } from '../documents/json-document.ts';
import { HEADER_SEARCH_LINES, MAX_ROW_LENGTH, ROWS_AT_ONCE, SNIFF_BYTES } from '../limits.ts';
import { peek, whole } from './bytes.ts';
import { csvRows, findHeader } from './csv-rows.ts';
import { Decoding } from './encoding.ts';
import { jsonCells, jsonRows } from './json-rows.ts';
import { isBlank, readLines } from './lines.ts';
import type { ParsedRow, Reading, RowParser } from './reading.ts';

type Batches = AsyncIterable<ParsedRow[]> | Iterable<ParsedRow[]>;

function parserFor(head: readonly string[], reading: Reading): RowParser {
  const [first = '', second = ''] = head.filter((line) => !isBlank(line)).map((line) => line.trim());
  if (/^<[?!a-z]/i.test(first)) {
    throw new SakmpError('unreadable-file', 'This file is XML or HTML. Give CSV, JSON or an .xlsx workbook.');
  }
  // The first of many JSON lines may be a damaged one. Under a heading, they would be a column of JWKs.
  const isJson =
    first.startsWith('{') ||
    (second.startsWith('{') && !first.split(/[,;\t|]/).some((name) => reading.headings.columnOf(name) === 'key'));
  return isJson ? jsonRows(reading) : csvRows(head, reading);
}

async function* lineRows(text: AsyncIterable<string>, reading: Reading): AsyncGenerator<ParsedRow[]> {
  let parse: RowParser | undefined;
  let head: string[] = [];
  for await (const lines of readLines(text)) {
    if (parse) {
      yield parse(lines);
      continue;
    }
    head = head.concat(lines);
    // The second bound is for a file that starts with endless blank lines.
    if (head.filter((line) => !isBlank(line)).length < HEADER_SEARCH_LINES && head.length < MAX_ROW_LENGTH) continue;
    parse = parserFor(head, reading);
    yield parse(head);
  }
  if (!parse) {
    parse = parserFor(head, reading);
    yield parse(head);
  }
  yield parse();
}

function* documentRows(text: string, reading: Reading): Generator<ParsedRow[]> {
  const { schema, headings } = reading;
  // A wrapper may well have an "id" or a "label" of its own.
  const telling = schema.required.filter((column) => column !== 'id' && column !== 'label');
  const isRow = (names: string[]): boolean =>
    names.some((name) => name === 'kty' || telling.some((column) => column === headings.columnOf(name)));
  const [items, cellsOf] = [itemsOf(text, isRow), jsonCells(reading)];
  for (let at = 0; at < items.length; at += ROWS_AT_ONCE) {
    yield items.slice(at, at + ROWS_AT_ONCE).map(({ text, line }, index) => ({
      row: at + index + 1,
      line,
      text,
      ...(text.startsWith('"') ? { cells: { bare: (JSON.parse(text) as string).trim() } } : cellsOf(text)),
    }));
  }
}

async function* sheetRows(bytes: Uint8Array, reading: Reading): AsyncGenerator<ParsedRow[]> {
  const { chooseSheet, readSheets } = await import('../documents/workbook.ts');
  const sheets = await readSheets(bytes);
  const { name, lines } = chooseSheet(sheets, reading.sheet, (sheet) => Boolean(findHeader(sheet.lines, reading)));
  if (sheets.length > 1) reading.remark(`Of the workbook's ${sheets.length} sheets, only ${echo(name)} was read.`);
  const head = lines.slice(0, ROWS_AT_ONCE);
  const parse = csvRows(head, reading, '\t');
  yield parse(head);
  for (let at = head.length; at < lines.length; at += ROWS_AT_ONCE) yield parse(lines.slice(at, at + ROWS_AT_ONCE));
  yield parse();
}

/** Whether `bytes` are one DER sequence. Text may start like one, but has none of its tags. */
function isDer(bytes: Uint8Array): boolean {
  const [tag, first = 0, second = 0, third = 0] = bytes;
  const size = first < 0x80 ? 2 + first : first === 0x81 ? 3 + second : 4 + second * 256 + third;
  const hasControls = bytes.some((byte) => byte < 9 && byte > 0);
  return hasControls && tag === 0x30 && first <= 0x82 && size === bytes.length;
}

/** The rows of a file of any format, which its contents tell, and its decoding if it is text. */
export async function rowsOf(
  pieces: AsyncGenerator<Uint8Array>,
  reading: Reading,
): Promise<{ batches: Batches; decoding?: Decoding }> {
  // A row in hex has room for this much.
  const bytes = await peek(pieces, MAX_ROW_LENGTH / 2);
  const head = concatBytes(...bytes.first);
  if (String.fromCharCode(...head.subarray(0, 4)) === 'PK\x03\x04') {
    return { batches: sheetRows(concatBytes(...(await whole(bytes.all, 'a workbook'))), reading) };
  }
  const hex = head.length < MAX_ROW_LENGTH / 2 ? bytesToHex(head) : '';
  if (hex && (isDer(head) || isWholePoint(head.length === 64 ? `04${hex}` : hex))) {
    return { batches: [[{ row: 1, line: 1, text: hex, cells: { bare: hex } }]] };
  }
  const decoding = new Decoding(head, reading.encoding);
  const text = await peek(decoding.read(bytes.all), SNIFF_BYTES);
  if (!isJsonDocument(text.first.join(''))) return { batches: lineRows(text.all, reading), decoding };
  return { batches: documentRows((await whole(text.all, 'a JSON document')).join(''), reading), decoding };
}
