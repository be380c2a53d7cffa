import { echo, Fault } from '../../../../protocol/api/keys/fault.ts';
import { attempt } from '../../../../protocol/crypto/provider.ts';
import { type Column, columnOf, columnsOf } from './columns.ts';
import { isBlank } from './lines.ts';
import type { Cells, Listener, ParsedRow, RowParser, Shape } from './shape.ts';

const NOT_AN_OBJECT = new Fault('malformed', 'It is not one whole JSON object. Check its quotes, commas and braces.');

function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** A member that the object in `line` has twice. `JSON.parse` would keep the second without a word. */
function repeatedMember(line: string): string | undefined {
  const levels: Set<string>[] = [];
  for (const [token, name, colon] of line.matchAll(/("[^"\\]*(?:\\.[^"\\]*)*")(\s*:)?|[{}]/g)) {
    if (token === '{') levels.push(new Set());
    else if (token === '}') levels.pop();
    else if (name && colon) {
      if (levels.at(-1)?.has(name)) return name.slice(1, -1);
      levels.at(-1)?.add(name);
    }
  }
  return undefined;
}

function textOf(column: Column, value: unknown): string | Fault {
  // Details are taken as they are, so that an export comes back the same.
  if (typeof value === 'string')
    return ['label', 'vin', 'plate'].includes(column) && value.trim() ? value : value.trim();
  if (typeof value === 'number') {
    if (column === 'lat' || column === 'lon' || Number.isSafeInteger(value)) return String(value);
    return new Fault('ambiguous', `The ${column} is a number that may have lost digits. Put it in quotes.`);
  }
  if (['key', 'position', 'secret', 'kind', 'status'].includes(column)) return JSON.stringify(value);
  return new Fault('malformed', `The ${column} is not text. Give a string.`);
}

/** Reads JSON Lines: an object a row, whose members are named as a CSV file's columns are. */
export function jsonRows({ wanted }: Shape, { ignore }: Listener): RowParser {
  let line = 0;
  // Nearly every line has the same members as the one before.
  let known: { names: string; columns: ReturnType<typeof columnsOf> } | undefined;

  const cellsOf = (text: string): Cells | Fault => {
    const object = attempt((): unknown => JSON.parse(text.trim().replace(/,$/, '')));
    if (!isObject(object)) return NOT_AN_OBJECT;
    const repeated = repeatedMember(text);
    if (repeated !== undefined) return new Fault('ambiguous', `It has ${echo(repeated)} twice. Remove one of them.`);
    const members = Object.entries(object).flatMap(([name, value]): [string, unknown][] => {
      if (value === null) return [];
      const isPosition = isObject(value) && Object.keys(value).some((part) => columnOf(part) === 'lat');
      return isPosition ? Object.entries(value).filter(([, part]) => part !== null) : [[name, value]];
    });
    if ('kty' in object) members.push(['jwk', object]);
    const names = members.map(([name]) => name);
    if (known?.names !== JSON.stringify(names)) {
      known = { names: JSON.stringify(names), columns: columnsOf(names, wanted) };
    }
    if (known.columns instanceof Fault) return known.columns;
    const cells: Cells = {};
    for (const [index, [name, value]] of members.entries()) {
      const column = known.columns[index];
      if (!column) {
        if (!('kty' in object)) ignore(name);
        continue;
      }
      const cell = textOf(column, value);
      if (cell instanceof Fault) return cell;
      if (cell) cells[column] = cell;
    }
    return cells;
  };

  return (lines = []) =>
    lines.flatMap((text): ParsedRow[] => {
      line++;
      return isBlank(text) || /^\s*(#|\/\/)/.test(text) ? [] : [{ row: line, line, text, cells: cellsOf(text) }];
    });
}
