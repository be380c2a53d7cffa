import { echo, Fault } from '../../../../protocol/api/keys/fault.ts';
import { attempt } from '../../../../protocol/crypto/provider.ts';
import { type Cells, type Column, columnOf } from '../cells/columns.ts';
import { isBlank } from './lines.ts';
import type { ParsedRow, Reading, RowParser } from './reading.ts';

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

/** Reads objects whose members are named as a CSV file's columns are. */
export function jsonCells({ headings }: Reading): (text: string) => Pick<ParsedRow, 'cells' | 'captions'> {
  // Nearly every line has the same members as the one before.
  let known: { names: string; columns: (Column | undefined)[] | Fault } | undefined;

  const cellsOf = (object: Record<string, unknown>, text: string): Cells | Fault => {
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
      known = { names: JSON.stringify(names), columns: headings.columnsOf(names) };
    }
    if (known.columns instanceof Fault) return known.columns;
    const cells: Cells = {};
    for (const [index, [name, value]] of members.entries()) {
      const column = known.columns[index];
      if (column || !('kty' in object)) headings.note(name, column);
      if (!column) continue;
      const cell = textOf(column, value);
      if (cell instanceof Fault) return cell;
      if (cell) cells[column] = cell;
    }
    return cells;
  };

  return (text) => {
    const object = attempt((): unknown => JSON.parse(text.trim().replace(/,$/, '')));
    if (!isObject(object)) return { cells: NOT_AN_OBJECT };
    const jwk = [object, ...Object.values(object)].find((value) => isObject(value) && 'kid' in value);
    return {
      cells: cellsOf(object, text),
      captions: isObject(jwk) && typeof jwk.kid === 'string' ? [jwk.kid] : undefined,
    };
  };
}

/** Reads JSON Lines: an object a row. */
export function jsonRows(reading: Reading): RowParser {
  const cellsOf = jsonCells(reading);
  let line = 0;
  return (lines = []) =>
    lines.flatMap((text): ParsedRow[] => {
      line++;
      return isBlank(text) || /^\s*(#|\/\/)/.test(text) ? [] : [{ row: line, line, text, ...cellsOf(text) }];
    });
}
