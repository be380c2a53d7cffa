import { echo, Fault } from '../../../../protocol/api/keys/fault.ts';
import type { Cells } from './columns.ts';

const AXES = {
  lat: { name: 'latitude', most: 90, sides: 'NS' },
  lon: { name: 'longitude', most: 180, sides: 'EW' },
} as const;

// No coordinate reaches a thousand, so a comma in one can only be a decimal comma.
const DEGREES = /^([A-Z]?) ?([+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:E[+-]?\d+)?) ?°? ?([A-Z]?)$/;

function degrees(text: string, axis: keyof typeof AXES): number | Fault {
  const { name, most, sides } = AXES[axis];
  const plain = text
    .normalize('NFKC')
    .toUpperCase()
    .replace(/[−–]/g, '-')
    .replace(/^'|\p{Cf}/gu, '')
    .replace(/\s+/g, ' ')
    .trim();
  const [, before = '', number = '', after = ''] = DEGREES.exec(plain) ?? [];
  const side = before + after;
  const value = Number.parseFloat(number.replace(',', '.'));
  if (Number.isNaN(value) || (side && (side.length > 1 || !sides.includes(side) || number.startsWith('-')))) {
    return new Fault('invalid-position', `The ${name} ${echo(text)} is not in decimal degrees, such as -33.8688.`);
  }
  if (Math.abs(value) > most) {
    const remedy = 'Look for swapped columns or a lost decimal point.';
    return new Fault('invalid-position', `The ${name} ${echo(text)} is beyond ±${most}. ${remedy}`);
  }
  // Adding zero turns −0 into 0.
  return (side === sides[1] ? -value : value) + 0;
}

/** The two halves of a position in one cell. */
function halves(text: string): readonly string[] | Fault {
  const inside = text.replace(/^\((.*)\)$/, '$1').trim();
  if (text.startsWith('[')) {
    return new Fault(
      'ambiguous',
      'A position in square brackets may have either half first. Give lat and lon by name.',
    );
  }
  if (/^[+-]?\d+(,[+]?\d+)+$/.test(inside)) {
    const cause = `The commas in the position ${echo(text)} may be decimal commas.`;
    return new Fault('ambiguous', `${cause} Write it like 48.137, 11.575, or use two columns, lat and lon.`);
  }
  for (const separator of [/[;/|]/, /,\s/, /(?<=\d\W*[NS])\s+(?=\d)/i, /\s+/, /,/]) {
    const parts = inside.split(separator);
    if (parts.length === 2) return parts;
  }
  const remedy = 'Write it like 48.137, 11.575, or rename the column if it holds something else.';
  return new Fault('invalid-position', `The position ${echo(text)} is not a latitude and a longitude. ${remedy}`);
}

/** A row's position, from one cell or two, if it has one. */
export function readPosition(cells: Cells): { lat: number; lon: number } | Fault | undefined {
  const parts = cells.position ? halves(cells.position) : [cells.lat, cells.lon];
  if (parts instanceof Fault) return parts;
  const [north, east] = parts;
  if (!north && !east) return undefined;
  if (!north || !east) {
    return new Fault('invalid-position', `The ${north ? 'longitude' : 'latitude'} is missing. Give both or neither.`);
  }
  const [lat, lon] = [degrees(north, 'lat'), degrees(east, 'lon')];
  return lat instanceof Fault ? lat : lon instanceof Fault ? lon : { lat, lon };
}
