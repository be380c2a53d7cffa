import type { Fault } from '../../../protocol/api/keys/fault.ts';
import { type ErrorCode, SakmpError } from '../../../protocol/errors.ts';
import { MAX_LISTED_PROBLEMS } from './limits.ts';

/** Where something is in a file. The two differ below a cell that has several lines, or a `sep=` line. */
export interface Spot {
  /** As a spreadsheet numbers it. */
  readonly row: number;
  /** As a text editor numbers it. */
  readonly line: number;
}

/** A bad row. `message` names the row, the cause and the remedy. */
export interface RowProblem extends Spot {
  readonly code: ErrorCode;
  readonly message: string;
}

/** `3`, or `3 (line 7)` where a spreadsheet and a text editor disagree. */
export function rowNumber({ row, line }: Spot): string {
  return row === line ? `${row}` : `${row} (line ${line})`;
}

/** A fault after which the rest of the file cannot be read. */
export function fileError(spot: Spot, { code, cause }: Fault): SakmpError {
  return new SakmpError(code, `Row ${rowNumber(spot)}: ${cause}`);
}

/** Counts every bad row, and keeps the first of them in the order of the file. */
export class Problems {
  count = 0;
  readonly first: RowProblem[] = [];

  add(spot: Spot, { code, cause }: Fault): void {
    this.count++;
    // The RTA's objections to one chunk arrive after the next has been read.
    const place = this.first.findLastIndex(({ row }) => row <= spot.row) + 1;
    if (place >= MAX_LISTED_PROBLEMS) return;
    this.first.splice(place, 0, { row: spot.row, line: spot.line, code, message: `Row ${rowNumber(spot)}: ${cause}` });
    this.first.splice(MAX_LISTED_PROBLEMS);
  }

  /** These problems, to add to without changing them. */
  copy(): Problems {
    return Object.assign(new Problems(), { count: this.count, first: [...this.first] });
  }
}
