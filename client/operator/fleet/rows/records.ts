import Papa from 'papaparse';
import { Fault } from '../../../../protocol/api/keys/fault.ts';
import { MAX_ROW_LENGTH } from '../limits.ts';
import { type FileLocation, fileError } from '../problems.ts';
import { ROW_TOO_LONG } from './lines.ts';

/** The delimiter of a file with one column: no text holds it. */
export const NO_DELIMITER = '\x1f';

/** One row of a CSV file, which may take several lines. */
export interface CsvRecord extends FileLocation {
  readonly text: string;
  /** Trimmed. Undefined if its quotes are misplaced. */
  readonly cells: readonly string[] | undefined;
}

const QUOTE_REMEDY = 'Put quotes round the whole cell, and double those inside it.';

/** The fault of a record without cells. */
export const MISPLACED_QUOTE = new Fault('malformed', `A quote is out of place. ${QUOTE_REMEDY}`);
const OPEN_QUOTE = `A quote opens here and does not close at the end of a cell. ${QUOTE_REMEDY}`;

const OPEN_PEM = /-----BEGIN (?![\s\S]*-----END )/;
const PEM_LINE = /^\s*(-----END |[A-Za-z0-9+/=]+[\s,;]*$|(Proc-Type|DEK-Info):|$)/;

/** Turns a file's lines, given one at a time, into records. */
export class RecordReader {
  readonly #parser: Papa.Parser;
  readonly #padded: RegExp;
  #row: number;
  #line: number;
  #open: { text: string; line: number; inQuotes: boolean } | undefined;

  /** `above` is the last row and line before those that it will be given. */
  constructor(delimiter: string, above: FileLocation = { row: 0, line: 0 }) {
    this.#parser = new Papa.Parser({ delimiter, newline: '\n' });
    // Matching the whole quoted cell steps over whatever looks like padding inside it.
    this.#padded = new RegExp(`(^|[${delimiter}])[^\\S${delimiter}]*("(?:[^"]|"")*"?)`, 'g');
    this.#row = above.row;
    this.#line = above.line;
  }

  /** Adds to `records` those that `line` completes. */
  read(line: string, records: CsvRecord[]): void {
    this.#line++;
    if (this.#open && !this.#open.inQuotes && !PEM_LINE.test(line)) this.end(records);
    const open = this.#open;
    this.#open = undefined;
    // The lines of a PEM block belong together even without quotes: apart, a private key's would pass for other text.
    const text = !open ? line : open.inQuotes ? open.text + line : `${open.text.trimEnd()} ${line}`;
    const location = { row: this.#row + 1, line: open?.line ?? this.#line };
    if (open && text.length > MAX_ROW_LENGTH) {
      throw fileError(location, new Fault('too-large', `It ${ROW_TOO_LONG} Look for a quote that is never closed.`));
    }
    const cells = open?.inQuotes && !line.includes('"') ? 'open' : this.#split(text);
    // Skipping this as one bad row would silently drop the rows that the quote swallowed.
    if (cells === undefined && open?.inQuotes) throw fileError(location, new Fault('malformed', OPEN_QUOTE));
    if (cells === 'open' || OPEN_PEM.test(text)) this.#open = { text, line: location.line, inQuotes: cells === 'open' };
    else records.push({ row: ++this.#row, line: location.line, text, cells });
  }

  /** Adds the record that is still open, if there is one. */
  end(records: CsvRecord[]): void {
    if (!this.#open) return;
    const { text, line } = this.#open;
    const cells = this.#split(text);
    this.#open = undefined;
    if (cells === 'open') throw fileError({ row: this.#row + 1, line }, new Fault('malformed', OPEN_QUOTE));
    records.push({ row: ++this.#row, line, text, cells });
  }

  /** The cells of a line that stands alone, or none if it does not. */
  cellsOf(line: string): readonly string[] {
    const cells = this.#split(line);
    return Array.isArray(cells) ? cells : [];
  }

  #split(text: string): string[] | 'open' | undefined {
    const tight = text.includes('"') ? text.replace(this.#padded, '$1$2') : text;
    const ended = tight.endsWith('\n') ? tight : `${tight}\n`;
    const { data, errors } = this.#parser.parse(ended, 0, false) as Papa.ParseResult<string[]>;
    if (errors.some(({ code }) => code === 'InvalidQuotes')) return undefined;
    return errors.length > 0 ? 'open' : (data[0] ?? []).map((cell) => cell.trim());
  }
}
