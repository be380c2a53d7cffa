import type { AuditEntry, AuditPage, AuditQuery } from '../../../protocol/api/audit.ts';
import type { Device, DevicePage, DeviceQuery } from '../../../protocol/api/devices.ts';
import { MAX_PAGE_ROWS } from '../../../protocol/api/limits.ts';
import { type JobOptions, retrying } from './retry.ts';
import { type Cell, csvLines } from './rows/csv.ts';

/** The part of the operator's client that exports use. */
export interface ExportApi {
  devices(query: Partial<DeviceQuery>): Promise<DevicePage>;
  audit(query: Partial<AuditQuery>): Promise<AuditPage>;
}

/** The forms of an export of devices. */
export const EXPORT_FORMATS = ['csv', 'jsonl'] as const;

/** A form of an export of devices. */
export type ExportFormat = (typeof EXPORT_FORMATS)[number];

/** How to export. */
export interface ExportOptions extends JobOptions {
  /** Hears how many rows have been made. */
  readonly onProgress?: (rows: number) => void;
}

// Without a byte-order mark, Excel reads UTF-8 as the local code page.
const BOM = '\ufeff';

const DEVICE_COLUMNS = [
  'id',
  'kind',
  'status',
  'label',
  'vin',
  'plate',
  'lat',
  'lon',
  'publicKey',
  'fingerprint',
  'enrolled',
  'changed',
  'reason',
  'note',
] as const;

const LOG_COLUMNS = [
  'id',
  'time',
  'actor',
  'action',
  'device',
  'count',
  'version',
  'detail',
  'reason',
  'note',
] as const;

function deviceCells(device: Device): Cell[] {
  const flat = { lat: null, lon: null, ...device, ...device.position };
  return DEVICE_COLUMNS.map((column) => flat[column]);
}

/** Every page's items as text, after `heading`. That waits for the first page, so that a refusal leaves no output. */
async function* pages<Item, Cursor>(
  fetchPage: (cursor: Cursor | undefined) => Promise<{ items: Item[]; next: Cursor | null }>,
  heading: string,
  write: (items: Item[]) => string,
  options: ExportOptions,
): AsyncGenerator<string> {
  const retry = retrying(options);
  let rows = 0;
  for (let cursor: Cursor | undefined; ; ) {
    const { items, next } = await retry(() => fetchPage(cursor));
    rows += items.length;
    options.onProgress?.(rows);
    yield (cursor === undefined ? heading : '') + write(items);
    if (next === null) return;
    cursor = next;
  }
}

/** The devices that match, as the pieces of a file that can be imported again or used as a revocation list. */
export function exportDevices(
  api: ExportApi,
  query: Pick<DeviceQuery, 'kind' | 'status' | 'search'>,
  format: ExportFormat,
  options: ExportOptions = {},
): AsyncGenerator<string> {
  const fetchPage = (after: string | undefined): Promise<DevicePage> =>
    api.devices({ ...query, after, limit: MAX_PAGE_ROWS });
  return format === 'csv'
    ? pages(fetchPage, BOM + csvLines([DEVICE_COLUMNS]), (items) => csvLines(items.map(deviceCells)), options)
    : pages(fetchPage, '', (items) => items.map((device) => `${JSON.stringify(device)}\n`).join(''), options);
}

/** The audit entries that match, newest first, as the pieces of a CSV file. */
export function exportLog(
  api: ExportApi,
  query: Omit<AuditQuery, 'before' | 'limit'>,
  options: ExportOptions = {},
): AsyncGenerator<string> {
  const fetchPage = (before: number | undefined): Promise<AuditPage> =>
    api.audit({ ...query, before, limit: MAX_PAGE_ROWS });
  const write = (items: AuditEntry[]): string =>
    csvLines(items.map((entry) => LOG_COLUMNS.map((column) => entry[column])));
  return pages(fetchPage, BOM + csvLines([LOG_COLUMNS]), write, options);
}
