import { SakmpError } from '../../../../protocol/core/errors.ts';
import { attempt } from '../../../../protocol/crypto/provider.ts';

/** One value in a JSON document, as it is written, and the line on which it starts. */
export interface Item {
  readonly text: string;
  readonly line: number;
}

/** A line that is a remark or a Markdown fence. No line of JSON starts so. */
const ASIDE = /(?<![^\r\n])[ \t]*(#|\/\/|```)[^\r\n]*/g;

/** Whether a file that starts like this is one JSON document, or objects over several lines each, and not JSON Lines. */
export function isJsonDocument(start: string): boolean {
  const [first = '', second = ''] = start
    .replace(ASIDE, '')
    .trim()
    .split(/\s*[\r\n]\s*/, 2);
  if (first.startsWith('[')) return /^\[\s*([{"[\]]|$)/.test(first);
  if (!first.startsWith('{') || (/\},?$/.test(first) && second.startsWith('{'))) return false;
  return first === '{' || /:\s*\[\s*(\{|$)/.test(first) || second.startsWith('"');
}

const TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*"|[[\]{}]|\r\n?|\n|[^\s,:"[\]{}]+/g;

/** The values, and members' names, that stand side by side in `text`. */
function valuesIn({ text, line: firstLine }: Item): Item[] {
  const values: Item[] = [];
  let [depth, line, start, startLine] = [0, firstLine, 0, firstLine];
  for (const { 0: token, index } of text.matchAll(TOKEN)) {
    if (token[0] === '\r' || token[0] === '\n') {
      line++;
      continue;
    }
    if (depth === 0) [start, startLine] = [index, line];
    if (token === '[' || token === '{') depth++;
    else if (token === ']' || token === '}') depth--;
    if (depth === 0) values.push({ text: text.slice(start, index + token.length), line: startLine });
  }
  return depth === 0 ? values : [...values, { text: text.slice(start), line: startLine }];
}

function inside({ text, line }: Item): Item[] {
  return valuesIn({ text: text.slice(1, -1), line });
}

/**
 * The rows of a document: the items of an array, or of the one array in an object such as a JWK set. They stay text,
 * so that a member which is given twice can be noticed. `isRow` tells from an object's members that it is a row itself.
 */
export function itemsOf(text: string, isRow: (names: string[]) => boolean): Item[] {
  return valuesIn({ text: text.replace(ASIDE, ''), line: 1 }).flatMap((item) => {
    const value = attempt((): unknown => JSON.parse(item.text));
    if (typeof value !== 'object' || value === null) {
      const cause = `The JSON that starts on line ${item.line} is damaged or cut short.`;
      throw new SakmpError('malformed', `${cause} Check its quotes, commas and brackets.`);
    }
    if (Array.isArray(value)) return inside(item);
    if (isRow(Object.entries(value).flatMap(([name, member]) => (Array.isArray(member) ? [] : [name])))) return [item];
    const arrays = inside(item).filter((member) => /^\[\s*[{"]/.test(member.text));
    const ofObjects = arrays.filter((member) => /^\[\s*\{/.test(member.text));
    const [only, rival] = ofObjects.length > 0 ? ofObjects : arrays;
    if (!rival) return only ? inside(only) : [item];
    throw new SakmpError(
      'ambiguous',
      `This JSON has arrays on lines ${only?.line} and ${rival.line}. Give one of them.`,
    );
  });
}
