import type { Fault } from '../../../../protocol/api/keys/fault.ts';
import type { SakmpError } from '../../../../protocol/core/errors.ts';
import type { Cells, Column, ColumnMap, ColumnSet, Headings } from '../cells/columns.ts';
import type { FileLocation } from '../problems.ts';

/** What a format makes of one row. */
export interface ParsedRow extends FileLocation {
  /** All of it, as written. */
  readonly text: string;
  readonly cells: Cells | Fault;
  /** What names its key outside any column: a remark above it, a JWK's `kid`, a certificate's subject. */
  readonly captions?: readonly string[] | undefined;
  /** Those of a certificate. */
  readonly commonName?: string | undefined;
  readonly warning?: string | undefined;
}

/** Turns the next lines of a file into rows, or with none, whatever is left at its end. */
export type RowParser = (lines?: readonly string[]) => ParsedRow[];

/** What a kind of file should hold. */
export interface FileSchema extends ColumnSet {
  /** A header has at least one of these. */
  readonly required: readonly Column[];
  /** Whether a line is surely data, which is never passed over as a title. */
  readonly isData: (line: string) => boolean;
  /** Why a file without a header is refused, given its first lines, if it is. */
  readonly refuseBare: (lines: readonly string[]) => SakmpError | undefined;
  /** Whether a line in a file without a header describes the key below it, and is no row. */
  readonly isCaption?: (line: string) => boolean;
  readonly maxRows: number;
}

/** What the operator may say about a file. */
export interface ReadOptions {
  /** A byte-order mark overrules it. */
  readonly encoding?: string | undefined;
  readonly columns?: ColumnMap | undefined;
  /** The name of the sheet, in a workbook that has several. */
  readonly sheet?: string | undefined;
  /** Hears of each number of bytes that has been read. */
  readonly onBytes?: (bytes: number) => void;
}

/** The reading of one file. */
export interface Reading extends ReadOptions {
  readonly schema: FileSchema;
  readonly headings: Headings;
  /** Takes a sentence on how the file was understood. */
  readonly remark: (text: string) => void;
}
