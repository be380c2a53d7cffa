import { echo, Fault, PRIVATE_KEY } from '../../../../protocol/api/keys/fault.ts';
import { SakmpError } from '../../../../protocol/errors.ts';
import { hasMarkedPrivateKey } from '../cells/private-keys.ts';
import { HEADER_SEARCH_LINES, MAX_NAMED_COLUMNS, MAX_ROW_LENGTH } from '../limits.ts';
import { fileError } from '../problems.ts';
import { columnOf } from './columns.ts';
import { csvRows } from './csv-rows.ts';
import { type ByteSource, isUnreadable, readText } from './encoding.ts';
import { jsonRows } from './json-rows.ts';
import { isBlank, readLines } from './lines.ts';
import type { Listener, ParsedRow, RowParser, Shape } from './shape.ts';

const UNREADABLE = new Fault(
  'bad-encoding',
  'Some of its characters fit neither UTF-8 nor Windows-1252, or the file mixes the two. Save the file as UTF-8.',
);

function parserFor(head: readonly string[], shape: Shape, listener: Listener): RowParser {
  const [first = '', second = ''] = head.filter((line) => !isBlank(line)).map((line) => line.trim());
  if (/^\[\s*(\{|\]?$)/.test(first) || first === '{') {
    const remedy = 'Write one object on each line, as "jq -c \'.[]\'" does with an array.';
    throw new SakmpError('unreadable-file', `This file is one JSON document, and not JSON Lines. ${remedy}`);
  }
  if (/^<[?!a-z]/i.test(first)) {
    throw new SakmpError('unreadable-file', 'This file is XML or HTML. Give CSV or JSON Lines.');
  }
  // The first of many JSON lines may be a damaged one. Under a heading, they would be a column of JWKs.
  const isJson =
    first.startsWith('{') ||
    (second.startsWith('{') && !first.split(/[,;\t|]/).some((name) => columnOf(name) === 'key'));
  return isJson ? jsonRows(shape, listener) : csvRows(head, shape, listener);
}

function screened(row: ParsedRow): ParsedRow {
  const { text, cells } = row;
  if (hasMarkedPrivateKey(text)) return { ...row, cells: PRIVATE_KEY };
  if (cells instanceof Fault) return row;
  if (cells.secret) return { ...row, cells: PRIVATE_KEY };
  return Object.values(cells).some(isUnreadable) ? { ...row, cells: UNREADABLE } : row;
}

/**
 * The rows of a CSV or JSON Lines file, in batches, however it was saved. A bad row has a fault for its cells; a file
 * that cannot be read on throws. `remarks` is given sentences on what was assumed or left out.
 */
export async function* readRows(
  source: ByteSource,
  shape: Shape,
  remarks: string[],
  onBytes?: (bytes: number) => void,
): AsyncGenerator<ParsedRow[]> {
  const ignored = new Set<string>();
  const listener: Listener = {
    remark: (text) => remarks.push(text),
    ignore: (heading) => ignored.size < MAX_NAMED_COLUMNS && ignored.add(echo(heading)),
  };
  let count = 0;
  const checked = (rows: ParsedRow[]): ParsedRow[] => {
    const excess = rows[shape.maxRows - count];
    if (excess) throw fileError(excess, new Fault('too-large', `A file may have ${shape.maxRows} rows. Split it.`));
    count += rows.length;
    return rows.map(screened);
  };

  let parse: RowParser | undefined;
  let head: string[] = [];
  for await (const lines of readLines(readText(source, listener.remark, onBytes))) {
    if (parse) {
      yield checked(parse(lines));
      continue;
    }
    head = head.concat(lines);
    // The second bound is for a file that starts with endless blank lines.
    if (head.filter((line) => !isBlank(line)).length < HEADER_SEARCH_LINES && head.length < MAX_ROW_LENGTH) continue;
    parse = parserFor(head, shape, listener);
    yield checked(parse(head));
  }
  if (!parse) {
    parse = parserFor(head, shape, listener);
    yield checked(parse(head));
  }
  yield checked(parse());
  if (count === 0) throw new SakmpError('unreadable-file', 'This file has no rows. Check that it is the right one.');
  if (ignored.size > 0) remarks.push(`These columns were ignored: ${[...ignored].join(', ')}.`);
}
