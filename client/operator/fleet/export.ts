import type { AuditEntry, AuditPage, AuditQuery } from '../../../protocol/api/audit.ts';
import type { Device, DevicePage, DeviceQuery } from '../../../protocol/api/devices.ts';
import { MAX_PAGE_ROWS } from '../../../protocol/api/limits.ts';
import { type Cell, csvLines } from './cells/csv.ts';
import { type JobOptions, retrying } from './retry.ts';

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
  'anchor',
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
  'plate',
] as const;

function deviceCells(device: Device): Cell[] {
  const flat = { lat: null, lon: null, ...device, ...device.position, anchor: device.anchor?.publicKey ?? null };
  return DEVICE_COLUMNS.map((column) => flat[column]);
}

/** Items that can be written as a file: in a table, or as JSON. */
export interface Listing<Item extends object> {
  readonly columns: readonly string[];
  readonly cells: (item: Item) => Cell[];
  /** At least one, and none before the first could be fetched, so that a refusal leaves no output. */
  readonly pages: AsyncIterable<readonly Item[]> | Iterable<readonly Item[]>;
}

/** The forms of text that a listing can take. */
export type TextFormat = ExportFormat | 'tsv' | 'json';

/** A listing as the pieces of a file. */
export async function* asText<Item extends object>(
  { columns, cells, pages }: Listing<Item>,
  format: TextFormat,
): AsyncGenerator<string> {
  const delimiter = format === 'tsv' ? '\t' : ',';
  let start = { json: '[', jsonl: '' }[format as string] ?? BOM + csvLines([columns], delimiter);
  let count = 0;
  for await (const items of pages) {
    if (format === 'jsonl') yield items.map((item) => `${JSON.stringify(item)}\n`).join('');
    else if (format !== 'json') yield start + csvLines(items.map(cells), delimiter);
    else yield start + items.map((item) => `${count++ > 0 ? ',' : ''}\n${JSON.stringify(item)}`).join('');
    start = '';
  }
  if (format === 'json') yield '\n]\n';
}

async function* pagesOf<Item, Cursor>(
  fetchPage: (cursor: Cursor | undefined) => Promise<{ items: Item[]; next: Cursor | null }>,
  options: ExportOptions,
): AsyncGenerator<Item[]> {
  const retry = retrying(options);
  let rows = 0;
  for (let cursor: Cursor | undefined; ; ) {
    const { items, next } = await retry(() => fetchPage(cursor));
    rows += items.length;
    options.onProgress?.(rows);
    yield items;
    if (next === null) return;
    cursor = next;
  }
}

type DeviceFilter = Omit<DeviceQuery, 'after' | 'limit'>;
type LogFilter = Omit<AuditQuery, 'before' | 'limit'>;

/** The devices that match, for a file that can be imported again or used as a list. */
export function deviceListing(api: ExportApi, query: DeviceFilter, options: ExportOptions): Listing<Device> {
  const pages = pagesOf((after: string | undefined) => api.devices({ ...query, after, limit: MAX_PAGE_ROWS }), options);
  return { columns: DEVICE_COLUMNS, cells: deviceCells, pages };
}

/** The audit entries that match, newest first. */
export function logListing(api: ExportApi, query: LogFilter, options: ExportOptions): Listing<AuditEntry> {
  const pages = pagesOf((before: number | undefined) => api.audit({ ...query, before, limit: MAX_PAGE_ROWS }), options);
  return { columns: LOG_COLUMNS, cells: (entry) => LOG_COLUMNS.map((column) => entry[column] ?? null), pages };
}

/** {@link deviceListing} as text. */
export function exportDevices(
  api: ExportApi,
  query: DeviceFilter,
  format: ExportFormat,
  options: ExportOptions = {},
): AsyncGenerator<string> {
  return asText(deviceListing(api, query, options), format);
}

/** {@link logListing} as CSV. */
export function exportLog(api: ExportApi, query: LogFilter, options: ExportOptions = {}): AsyncGenerator<string> {
  return asText(logListing(api, query, options), 'csv');
}
