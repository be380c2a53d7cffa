import type { Fault } from '../../../../protocol/api/keys/fault.ts';
import type { SakmpError } from '../../../../protocol/errors.ts';
import type { Spot } from '../problems.ts';
import type { Column } from './columns.ts';
import type { Remark } from './encoding.ts';

/** A row's text by column, without the empty cells. `bare` is the whole row of a file that has no header. */
export type Cells = Partial<Record<Column | 'bare', string>>;

/** What a format makes of one row. */
export interface ParsedRow extends Spot {
  /** All of it, as written. */
  readonly text: string;
  readonly cells: Cells | Fault;
}

/** Turns the next lines of a file into rows, or with none, whatever is left at its end. */
export type RowParser = (lines?: readonly string[]) => ParsedRow[];

/** What a kind of file should hold. */
export interface Shape {
  /** The columns to read. */
  readonly wanted: readonly Column[];
  /** A header has at least one of these. */
  readonly required: readonly Column[];
  /** Whether a line is surely data, which is never passed over as a title. */
  readonly isData: (line: string) => boolean;
  /** Why a file without a header is refused, given its first lines, if it is. */
  readonly refuseBare: (lines: readonly string[]) => SakmpError | undefined;
  readonly maxRows: number;
}

/** How a format tells what it has made of a file. */
export interface Listener {
  readonly remark: Remark;
  readonly ignore: (heading: string) => void;
}
