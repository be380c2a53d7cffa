import { echo, Fault } from '../../../../protocol/api/keys/fault.ts';

const OWNER = '(?:device|vehicle|obu|rsu|unit|gps|ec|ecc|ecdsa|p256)*';
const FORM = '(?:hex|base64|base64url|b64|pem|jwk|sec1|spki|der|compressed|uncompressed|p256|value)*';
const NUMBER = '(?:number|no|nr|num)?';
const DEGREES = '(?:deg|degrees|dd|wgs84)?';

/** What each column is called, in lower case and without accents, spaces or punctuation. */
const SPELLINGS = {
  secret: '.*(?:priv(?:ate)?key|keypriv|secretkey|keysecret|cleprivee|claveprivada|privaterschlussel).*|secret',
  key: `(?:pub(?:lic)?keys?|keys?|pk|pem|jwk|spki|offentlicherschlussel|clepublique|clavepublica)${FORM}`,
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

/** Names that count only where no column has one of the names above. */
const FALLBACKS: Readonly<Record<string, Column>> = {
  name: 'label',
  devicename: 'label',
  vehiclename: 'label',
  bezeichnung: 'label',
  location: 'position',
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

/** The column of each heading, if it is among the `wanted`, or why the headings can be read in two ways. */
export function columnsOf(names: readonly string[], wanted: readonly Column[]): (Column | undefined)[] | Fault {
  const found = names.map(columnOf);
  names.forEach((name, index) => {
    const column = Object.hasOwn(FALLBACKS, plain(name)) ? FALLBACKS[plain(name)] : undefined;
    if (column && !found.includes(column) && !(column === 'position' && found.includes('lat'))) found[index] = column;
  });
  const columns = found.map((column) =>
    column && (column === 'secret' || wanted.includes(column)) ? column : undefined,
  );
  const nameOf = (column: Column): string => echo(names[columns.indexOf(column)] ?? '');

  for (const [index, column] of columns.entries()) {
    if (!column || column === 'secret' || columns.indexOf(column) === index) continue;
    const both = `${nameOf(column)} and ${echo(names[index] ?? '')}`;
    return new Fault('ambiguous', `Both ${both} could be the ${column}. Remove or rename one of them.`);
  }
  if (columns.includes('position') && (columns.includes('lat') || columns.includes('lon'))) {
    const cause = `${nameOf('position')} gives a position, and so do the latitude and longitude. Remove one of them.`;
    return new Fault('ambiguous', cause);
  }
  if (/l(?:on|ng).*lat/i.test(names[columns.indexOf('position')] ?? '')) {
    return new Fault('ambiguous', `${nameOf('position')} has the longitude first. Use two columns, lat and lon.`);
  }
  return columns;
}
