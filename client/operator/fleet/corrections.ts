import { hexToBytes } from '@noble/hashes/utils.js';
import type { ImportRow } from '../../../protocol/api/bulk.ts';
import type { Details, Device, EditRequest } from '../../../protocol/api/devices.ts';
import { compress } from '../../../protocol/api/keys/spelling.ts';
import { fingerprintOf } from '../../../protocol/api/matching.ts';
import type { DeviceId, Kind } from '../../../protocol/core/ids.ts';
import { DETAIL_COLUMNS } from './cells/details.ts';
import { type LookupApi, lookUpAll } from './lists/look-up.ts';
import type { Retry } from './retry.ts';

/** The part of the operator's client that corrects details. */
export interface CorrectionApi extends LookupApi {
  editDevice(id: DeviceId, request: EditRequest): Promise<Device>;
}

/** The details of a registered device that a row changes. */
export interface Correction {
  readonly id: DeviceId;
  readonly from: Details;
  readonly to: Details;
}

/** A tenth of a millimetre: SQLite may read a number in JSON back one bit off. */
const SAME_DEGREES = 1e-9;

function correctionOf(row: ImportRow, device: Device): Correction {
  const [from, to]: [Details, Details] = [{}, {}];
  for (const detail of DETAIL_COLUMNS) {
    if (!row[detail] || row[detail].normalize() === device[detail]?.normalize()) continue;
    [from[detail], to[detail]] = [device[detail], row[detail]];
  }
  const [held, given] = [device.position, row.position];
  if (given && !(held && Math.hypot(held.lat - given.lat, held.lon - given.lon) < SAME_DEGREES)) {
    [from.position, to.position] = [held, given];
  }
  return { id: device.id as DeviceId, from, to };
}

/** For each row, what it changes in the device of this kind that has its key, if one has. An empty cell changes nothing. */
export async function findCorrections(
  api: CorrectionApi,
  retry: Retry,
  kind: Kind,
  rows: readonly ImportRow[],
  anchors = false,
): Promise<(Correction | undefined)[]> {
  const prints = rows.map(({ key }) => fingerprintOf(hexToBytes(compress(key))));
  const found = await lookUpAll(api, retry, prints);
  return prints.map((print, index) => {
    const device = found
      .get(print)
      ?.devices.find((each) => (anchors ? each.anchor : each)?.fingerprint === print && each.kind === kind);
    return device && correctionOf(rows[index] as ImportRow, device);
  });
}

/** Details in one line, such as `plate "B 1", position 48.1,11.5`. */
export function detailsText({ position, ...texts }: Details): string {
  const parts = DETAIL_COLUMNS.filter((name) => texts[name] !== undefined).map((name) => {
    const word = name === 'vin' ? 'VIN' : name;
    return texts[name] ? `${word} "${texts[name]}"` : `no ${word}`;
  });
  if (position !== undefined) parts.push(position ? `position ${position.lat},${position.lon}` : 'no position');
  return parts.join(', ');
}
