import { echo, Fault } from '../../../../protocol/api/keys/fault.ts';
import { SakmpError } from '../../../../protocol/core/errors.ts';
import { MAX_NAMED_COLUMNS } from '../limits.ts';

const OWNER = '(?:device|vehicle|obu|rsu|unit|gps|ec|ecc|ecdsa|p256)*';
const FORM = '(?:hex|base64|base64url|b64|pem|jwk|sec1|spki|der|compressed|uncompressed|p256|value)*';
const NUMBER = '(?:number|no|nr|num)?';
const DEGREES = '(?:deg|degrees|dd|wgs84)?';

/** What each column is called, in lower case and without accents, spaces or punctuation. */
const SPELLINGS = {
  secret: '.*(?:priv(?:ate)?key|keypriv|secretkey|keysecret|cleprivee|claveprivada|privaterschlussel).*|secret',
  key: `(?:pub(?:lic)?keys?|keys?|pk|pem|jwk|spki|offentlicherschlussel|clepublique|clavepublica)${FORM}`,
  x: `(?:pub(?:lic)?)?(?:key|q|point)?x(?:coord(?:inate)?)?${FORM}`,
  y: `(?:pub(?:lic)?)?(?:key|q|point)?y(?:coord(?:inate)?)?${FORM}`,
  fingerprint: '(?:(?:public)?key)?fingerprints?',
  id: 'ids?',
  label: 'labels?',
  vin: `(?:vins?|chassis|vehicleidentification|fin|fahrgestellnummer)${NUMBER}`,
  plate: `(?:(?:licen[cs]e|number|registration|reg)?plates?|registration|reg|vrm|kennzeichen|immatriculation|matricula)${NUMBER}`,
  lat: `(?:position)?(?:lat|latitude|breitengrad|latitud)${DEGREES}`,
  lon: `(?:position)?(?:lon|lng|long|longitude|langengrad|longitud)${DEGREES}`,
  position: '(?:position|pos|coordinates|coords|gps|lat(?:itude)?(?:lon|lng|long|longitude))+',
  kind: 'kind',
  status: 'status',
} as const;

/** A column that the readers understand. */
export type Column = keyof typeof SPELLINGS;

/** A row's text by column, without the empty cells. `bare` is the whole row of a file that has no header. */
export type Cells = Partial<Record<Column | 'bare', string>>;

/** Names that count only where no column has one of the names above. */
const FALLBACKS: Readonly<Record<string, Column>> = {
  name: 'label',
  devicename: 'label',
  vehiclename: 'label',
  bezeichnung: 'label',
  location: 'position',
  certificate: 'key',
  cert: 'key',
  csr: 'key',
};

const PATTERNS = Object.entries(SPELLINGS).map(
  ([column, spelling]) => [column as Column, new RegExp(`^${OWNER}(?:${spelling})$`)] as const,
);

function plain(name: string): string {
  return name
    .normalize('NFKD')
    .toLowerCase()
    .replace(/[^a-z0-9]/g, '');
}

/** The column that a heading names. A remark in brackets, such as a unit, is let through. */
export function columnOf(name: string): Column | undefined {
  for (const spelling of [plain(name), plain(name.replace(/[([][^()[\]]*[)\]]/g, ''))]) {
    const found = PATTERNS.find(([, pattern]) => pattern.test(spelling));
    if (found) return found[0];
  }
  return undefined;
}

/** The heading that the operator gives for a column. An empty one says that the file has no such column. */
export type ColumnMap = Readonly<Partial<Record<Column, string>>>;

/** The columns of a kind of file. */
export interface ColumnSet {
  /** The columns to read. */
  readonly wanted: readonly Column[];
  /** Further spellings, as in {@link SPELLINGS}. Null rules a heading out, unless it is the only one. */
  readonly spellings?: readonly (readonly [RegExp, Column | null])[];
}

/** Headings for a message. */
export function named(headings: Iterable<string>): string {
  return [...headings].filter(Boolean).slice(0, MAX_NAMED_COLUMNS).map(echo).join(', ');
}

function isSame(one: string, other: string): boolean {
  const loose = (name: string): string =>
    name
      .normalize('NFKC')
      .toLowerCase()
      .replace(/[\s_.:-]/g, '');
  return loose(one) === loose(other);
}

/** What the headings of one file stand for. */
export class Headings {
  /** The heading that each column was read from. */
  readonly used = new Map<Column, string>();
  readonly ignored = new Set<string>();
  readonly #columnSet: ColumnSet;
  readonly #map: ColumnMap;

  constructor(columnSet: ColumnSet, map: ColumnMap = {}) {
    this.#columnSet = columnSet;
    this.#map = map;
  }

  /** The column that a heading names or, with `orFallback`, may name for want of a better. */
  columnOf(name: string, orFallback = true, isAlone = true): Column | undefined {
    const mapped = Object.entries(this.#map).find(([, heading]) => heading && isSame(heading, name));
    if (mapped) return mapped[0] as Column;
    const own = this.#columnSet.spellings?.find(([spelling]) => spelling.test(plain(name)))?.[1];
    if (own === null && !isAlone) return undefined;
    const fallback = orFallback && Object.hasOwn(FALLBACKS, plain(name)) ? FALLBACKS[plain(name)] : undefined;
    const column = own ?? columnOf(name) ?? fallback;
    return column && this.#map[column] === undefined ? column : undefined;
  }

  /** The column of each heading, if it is wanted, or why the headings can be read in two ways. */
  columnsOf(names: readonly string[]): (Column | undefined)[] | Fault {
    const isAlone = names.filter(Boolean).length === 1;
    const found = names.map((name) => this.columnOf(name, false, isAlone));
    const hasPoint = found.includes('x') && found.includes('y');
    names.forEach((name, index) => {
      const column = found[index] ? undefined : this.columnOf(name, true, isAlone);
      if (column && !found.includes(column) && !(column === 'position' && found.includes('lat'))) found[index] = column;
    });
    // Beside a key, x and y are more likely a place on a map.
    const isWanted = (column: Column): boolean =>
      this.#columnSet.wanted.includes(column) && (!/^[xy]$/.test(column) || (hasPoint && !found.includes('key')));
    const columns = found.map((column) => (column && (column === 'secret' || isWanted(column)) ? column : undefined));
    return clashOf(names, columns) ?? columns;
  }

  /** Notes what became of a heading. */
  note(name: string, column: Column | undefined): void {
    if (column) this.used.set(column, name);
    else if (name && this.ignored.size <= MAX_NAMED_COLUMNS) this.ignored.add(name);
  }

  /** Refuses a file that lacks a heading which the operator gave. */
  demandMapped(): void {
    const lost = Object.entries(this.#map).find(([column, heading]) => heading && !this.used.has(column as Column));
    if (!lost) return;
    const all = named([...this.used.values(), ...this.ignored]);
    const cause = `No column is headed ${echo(lost[1])}, which was given for the ${lost[0]}.`;
    throw new SakmpError('missing-column', `${cause} ${all ? `The headings are ${all}.` : 'Check the header row.'}`);
  }
}

function clashOf(names: readonly string[], columns: readonly (Column | undefined)[]): Fault | undefined {
  const nameOf = (column: Column): string => echo(names[columns.indexOf(column)] ?? '');

  for (const [index, column] of columns.entries()) {
    if (!column || column === 'secret' || columns.indexOf(column) === index) continue;
    const both = `${nameOf(column)} and ${echo(names[index] ?? '')}`;
    return new Fault(
      'ambiguous',
      `Both ${both} could be the ${column}. Say which (--column ${column}=HEADING), or remove one.`,
    );
  }
  if (columns.includes('position') && (columns.includes('lat') || columns.includes('lon'))) {
    const cause = `${nameOf('position')} gives a position, and so do the latitude and longitude. Remove one of them.`;
    return new Fault('ambiguous', cause);
  }
  if (/l(?:on|ng).*lat/i.test(names[columns.indexOf('position')] ?? '')) {
    return new Fault('ambiguous', `${nameOf('position')} has the longitude first. Use two columns, lat and lon.`);
  }
  return undefined;
}
