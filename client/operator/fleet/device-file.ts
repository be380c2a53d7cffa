import type { ImportRow } from '../../../protocol/api/bulk.ts';
import { echo, Fault, PRIVATE_KEY } from '../../../protocol/api/keys/fault.ts';
import { compress, hasKeyText, type KeyOptions, readKey } from '../../../protocol/api/keys/spelling.ts';
import { nobleCrypto } from '../../../protocol/crypto/noble.ts';
import { SakmpError } from '../../../protocol/errors.ts';
import type { Kind } from '../../../protocol/ids.ts';
import { DETAIL_COLUMNS, detailFault } from './cells/details.ts';
import { readPosition } from './cells/position.ts';
import { hasMarkedPrivateKey, hasPrivateHalf } from './cells/private-keys.ts';
import { SeenKeys } from './cells/seen-keys.ts';
import { MAX_FILE_ROWS } from './limits.ts';
import { rowNumber, type Spot } from './problems.ts';
import type { ByteSource } from './rows/encoding.ts';
import { isBlank } from './rows/lines.ts';
import { readRows } from './rows/rows.ts';
import type { ParsedRow, Shape } from './rows/shape.ts';

/** A row of a file of devices, after every check that needs no RTA. */
export interface DeviceRow extends Spot {
  readonly device: ImportRow | Fault;
}

const NO_KEY_COLUMN =
  'No row near the top of this file has a heading such as "Public key". Add a header row, for example: ' +
  'public key,label,vin,plate,lat,lon';

const SHAPE: Shape = {
  wanted: ['key', 'label', 'vin', 'plate', 'lat', 'lon', 'position', 'kind', 'status'],
  required: ['key'],
  isData: hasKeyText,
  // Keys alone need no header. Beside other cells they do: a label cannot be told from a plate.
  refuseBare(lines) {
    const filled = lines.filter((line) => !isBlank(line));
    const isKeyAlone = (line: string): boolean => hasKeyText(line) && !/[^\s,;][ ]*[,;\t|]+\s*[^\s,;]/.test(line);
    if (filled.length === 0 || filled.some((line) => isKeyAlone(line) || hasMarkedPrivateKey(line))) return undefined;
    return new SakmpError('missing-column', NO_KEY_COLUMN);
  },
  maxRows: MAX_FILE_ROWS,
};

const MISSING_KEY = new Fault('missing-key', 'It has no public key. Fill it in, or remove the row.');

function deviceIn({ cells, text }: ParsedRow, kind: Kind, options: KeyOptions): ImportRow | Fault {
  if (cells instanceof Fault) return cells;
  const written = cells.key ?? cells.bare;
  if (written === undefined) return MISSING_KEY;
  const key = readKey(written, options);
  if (key instanceof Fault) return key;
  if (hasPrivateHalf(text.replace(written, ''), compress(key), options.crypto ?? nobleCrypto)) return PRIVATE_KEY;
  // These two columns are an export's. Without the check, a revoked key would come alive in another RTA.
  if (/^(revoked|retired)$/i.test(cells.status ?? '')) {
    return new Fault('key-revoked', `Its status is ${echo(cells.status ?? '')}. Import only active devices.`);
  }
  if (/^(vehicle|rsu)$/i.test(cells.kind ?? '') && cells.kind?.toLowerCase() !== kind) {
    return new Fault('wrong-kind', `Its kind is ${echo(cells.kind ?? '')}, not "${kind}". Import each kind by itself.`);
  }
  const device: ImportRow = { key };
  for (const detail of DETAIL_COLUMNS) {
    const value = cells[detail];
    if (value === undefined) continue;
    const fault = detailFault(detail, value);
    if (fault) return fault;
    device[detail] = value;
  }
  const position = readPosition(cells);
  if (position instanceof Fault) return position;
  if (position) device.position = position;
  return device;
}

/** The devices in a file, in batches. Keys come out uncompressed, so that nobody has to decompress them again. */
export async function* readDevices(
  source: ByteSource,
  kind: Kind,
  remarks: string[],
  options: KeyOptions & { readonly onBytes?: (bytes: number) => void } = {},
): AsyncGenerator<DeviceRow[]> {
  const seen = new SeenKeys();
  for await (const rows of readRows(source, SHAPE, remarks, options.onBytes)) {
    yield rows.map((parsed) => {
      const { row, line } = parsed;
      const device = deviceIn(parsed, kind, options);
      const first = device instanceof Fault ? undefined : seen.add(compress(device.key), parsed);
      if (!first) return { row, line, device };
      const cause = `Its key is a duplicate of the one in row ${rowNumber(first)}. Each device needs a key of its own.`;
      return { row, line, device: new Fault('key-repeated', cause) };
    });
  }
}
