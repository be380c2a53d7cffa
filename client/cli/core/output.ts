/** Bytes that a running command keeps for a reader that has stalled: some thousand lines. */
const MAX_WAITING_OUTPUT = 2 ** 20;
// Control characters move the cursor or start escape sequences, and the direction marks reorder what is shown.
const HARMFUL = /[\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu;

let asJson = false;
let isServing = false;
let hasFailed = false;

/** `text` with whatever a terminal would obey spelled out as `\uXXXX`, which also keeps JSON the same JSON. */
export function harmless(text: string): string {
  return text.replace(HARMFUL, (mark) => `\\u${mark.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

/** Chooses JSON for the rest of this run. */
export function useJson(): void {
  asJson = true;
}

/** For commands that keep running. From now on, lines that cannot be written are dropped. */
export function outliveOutput(): void {
  isServing = true;
}

/** Deals with a write to standard output or error that failed. Gives whether the command carries on. */
export function survivesWriteError(stream: NodeJS.WriteStream, { code }: NodeJS.ErrnoException): boolean {
  if (stream === process.stdout && !hasFailed && (isServing || code !== 'EPIPE')) {
    hasFailed = true;
    const outcome = isServing ? 'Carrying on without it' : 'It is incomplete';
    write(process.stderr, [`sakmp: The output cannot be written (${code}). ${outcome}.`]);
  }
  return isServing;
}

function write(stream: NodeJS.WriteStream, lines: readonly string[]): void {
  if (isServing && stream.writableLength > MAX_WAITING_OUTPUT) return;
  if (lines.length > 0) stream.write(`${lines.map(harmless).join('\n')}\n`);
}

/** Writes a result or an event: `value` on one line with --json, and otherwise `lines`, each kept to one line. */
export function print(value: object, ...lines: string[]): void {
  write(process.stdout, asJson ? [JSON.stringify(value)] : lines);
}

/** With --json, writes `{"items":[…]}` for a list that may be too long for one string. A list that fails writes nothing. */
export class ListOutput {
  readonly #parts: Buffer[] = [];

  add(items: readonly object[]): void {
    if (!asJson || items.length === 0) return;
    this.#parts.push(Buffer.from((this.#parts.length > 0 ? ',' : '') + harmless(JSON.stringify(items).slice(1, -1))));
  }

  /** Writes it all, with `next` after the items. */
  end(next: unknown): void {
    if (!asJson) return;
    for (const part of ['{"items":[', ...this.#parts]) process.stdout.write(part);
    write(process.stdout, [`],"next":${JSON.stringify(next)}}`]);
  }
}

/** Writes a hint or progress for people, to standard error so that it stays out of `$(…)`. Silent with --json. */
export function hint(...lines: string[]): void {
  if (!asJson) write(process.stderr, lines);
}

/** Writes what is itself the result for people, and with --json is part of the one object at the end. */
export function narrate(...lines: string[]): void {
  if (!asJson) write(process.stdout, lines);
}

/** Writes a failure for people to standard error and, with --json, as `{"error":{"code","message"}}` to the output. */
export function printFailure(code: string, message: string): void {
  print({ error: { code, message } });
  write(process.stderr, [`sakmp: ${message}`]);
}

/** Rows as aligned lines. */
export function table(rows: readonly (readonly string[])[]): string[] {
  const cells = rows.map((row) => row.map(harmless));
  const width = (column: number): number => Math.max(...cells.map((row) => row[column]?.length ?? 0));
  const widths = (cells[0] ?? []).map((_, column) => width(column));
  return cells.map((row) =>
    row
      .map((cell, column) => cell.padEnd(widths[column] ?? 0))
      .join('  ')
      .trimEnd(),
  );
}

/** A path as a shell reads it, for a command that is printed to be copied. */
export function quoted(path: string): string {
  return /^[\w./-]+$/.test(path) ? path : `'${path.replaceAll("'", "'\\''")}'`;
}
