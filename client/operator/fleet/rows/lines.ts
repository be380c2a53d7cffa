import { SakmpError } from '../../../../protocol/core/errors.ts';
import { MAX_ROW_LENGTH } from '../limits.ts';

/** Why a row is refused for its length. */
export const ROW_TOO_LONG = `is longer than the ${MAX_ROW_LENGTH} characters that a row may have.`;

/** Text as batches of lines. Each keeps its own ending (LF, CRLF or CR), which inside quotes is part of a cell. */
export async function* readLines(pieces: AsyncIterable<string>): AsyncGenerator<string[]> {
  let rest = '';
  let count = 0;
  for await (const piece of pieces) {
    const text = rest + piece;
    const lines: string[] = [];
    let start = 0;
    // A CR at the very end waits, since an LF may follow.
    for (const ending of text.matchAll(/\r?\n|\r(?!$)/g)) {
      const end = ending.index + ending[0].length;
      if (ending.index - start > MAX_ROW_LENGTH) break;
      lines.push(text.slice(start, end));
      start = end;
    }
    rest = text.slice(start);
    count += lines.length;
    if (rest.length > MAX_ROW_LENGTH + 1) {
      throw new SakmpError('too-large', `Line ${count + 1} ${ROW_TOO_LONG} Put each device on a line of its own.`);
    }
    yield lines;
  }
  if (rest) yield [rest];
}

/** Whether a line holds nothing, a remark after `#` or `//` and a space, a Markdown fence or DOS's end mark. */
export function isBlank(line: string): boolean {
  const text = line.trim();
  return text === '' || text === '\x1a' || /^((#|\/\/)(\s[^,;\t]*)?|```\w*)$/.test(text);
}
