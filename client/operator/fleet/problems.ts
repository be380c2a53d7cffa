import type { Fault } from '../../../protocol/api/keys/fault.ts';
import { type ErrorCode, SakmpError } from '../../../protocol/core/errors.ts';
import { MAX_LISTED_PROBLEMS, MAX_LISTED_WARNINGS } from './limits.ts';

/** Where something is in a file. The two differ below a cell that has several lines, or a `sep=` line. */
export interface FileLocation {
  /** As a spreadsheet numbers it. */
  readonly row: number;
  /** As a text editor numbers it. */
  readonly line: number;
  /** Where there are several. */
  readonly file?: string | undefined;
}

/** A bad row. `message` names the row, the cause and the remedy. */
export interface RowProblem extends FileLocation {
  readonly code: ErrorCode;
  readonly message: string;
}

/** `3`, or `3 (line 7)` where a spreadsheet and a text editor disagree. */
export function rowNumber({ row, line }: FileLocation): string {
  return row === line ? `${row}` : `${row} (line ${line})`;
}

/** A sentence about a row, after its place. */
export function aboutRow(location: FileLocation, sentence: string): string {
  return `${location.file ? `${location.file}, row` : 'Row'} ${rowNumber(location)}: ${sentence}`;
}

/** A fault as it is reported. */
export function problemOf(location: FileLocation, { code, cause }: Fault): RowProblem {
  const { row, line, file } = location;
  return { ...(file && { file }), row, line, code, message: aboutRow(location, cause) };
}

/** A fault after which the rest of the file cannot be read. */
export function fileError(location: FileLocation, { code, cause }: Fault): SakmpError {
  return new SakmpError(code, aboutRow(location, cause));
}

/** Counts every bad row, and keeps the first of them in the order of the file. */
export class Problems {
  count = 0;
  readonly first: RowProblem[] = [];

  add(location: FileLocation, fault: Fault): void {
    this.count++;
    // The RTA's objections to one chunk arrive after the next has been read.
    const place =
      this.first.findLastIndex(({ row, file = '' }) =>
        file === (location.file ?? '') ? row <= location.row : file < (location.file ?? ''),
      ) + 1;
    if (place >= MAX_LISTED_PROBLEMS) return;
    this.first.splice(place, 0, problemOf(location, fault));
    this.first.splice(MAX_LISTED_PROBLEMS);
  }

  /** These problems, to add to without changing them. */
  copy(): Problems {
    return Object.assign(new Problems(), { count: this.count, first: [...this.first] });
  }
}

/** Doubts about rows that are used all the same. */
export class Warnings {
  readonly #first: string[] = [];
  #count = 0;

  add(sentence: string): void {
    if (++this.#count <= MAX_LISTED_WARNINGS) this.#first.push(sentence);
  }

  /** The first of them, and then how many more there are. */
  get all(): string[] {
    const more = this.#count - this.#first.length;
    return more > 0 ? [...this.#first, `There are ${more} more warnings.`] : [...this.#first];
  }
}

/** What every job on a file reports. */
export interface RowReport {
  readonly rejected: number;
  /** The first of the rejected rows. */
  readonly problems: readonly RowProblem[];
  /** Sentences on what was assumed or left out, such as columns that were ignored. */
  readonly remarks: readonly string[];
  /** Sentences on what is doubtful, and was used all the same. */
  readonly warnings?: readonly string[];
}
