import Papa from 'papaparse';

// A spreadsheet runs a cell that starts with one of these, also in full width or behind white space. An apostrophe in
// front makes it text. Apostrophes that were there already get one more, so that taking one off is exact.
const NEEDS_LEADER = /^'*[=+\-@＝＋－＠\s]/;
// The reader trims cells, so white space at the end is fenced in likewise.
const NEEDS_TRAILER = /\s'*$/;

/** What a CSV cell can hold. */
export type Cell = string | number | null;

function protect(text: string): string {
  return `${NEEDS_LEADER.test(text) ? "'" : ''}${text}${NEEDS_TRAILER.test(text) ? "'" : ''}`;
}

/** A trimmed cell without the apostrophes that {@link csvLines} adds, or the `="…"` that keeps leading zeros. */
export function unprotect(cell: string): string {
  if (cell.startsWith('=')) return /^="([^"]*)"$/.exec(cell)?.[1] ?? cell;
  const text = cell.startsWith("'") && NEEDS_LEADER.test(cell) ? cell.slice(1) : cell;
  return text.endsWith("'") && NEEDS_TRAILER.test(text) ? text.slice(0, -1) : text;
}

/** Rows as CSV lines in which no text is a formula. Numbers, negative ones too, stay numbers. */
export function csvLines(rows: readonly (readonly Cell[])[], delimiter = ','): string {
  if (rows.length === 0) return '';
  const safe = rows.map((row) => row.map((cell) => (typeof cell === 'string' ? protect(cell) : cell)));
  // Some locales split at semicolons or tabs as well.
  return `${Papa.unparse(safe, { delimiter, quotes: (cell: unknown) => /[;\t]/.test(String(cell)) })}\r\n`;
}
