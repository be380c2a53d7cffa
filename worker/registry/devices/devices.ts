import { hexToBytes } from '@noble/hashes/utils.js';
import { eq, inArray, type SQL, sql } from 'drizzle-orm';
import type { BatchItem } from 'drizzle-orm/batch';
import type { Details, Device } from '../../../protocol/api/devices.ts';
import { isoTime, positionOf } from '../../../protocol/api/fields.ts';
import { fingerprintOf } from '../../../protocol/api/matching.ts';
import type { DeviceStatus } from '../../../protocol/api/terms.ts';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { type DeviceId, KINDS, type Kind, kindOf, packId, unpackId } from '../../../protocol/core/ids.ts';
import { MAX_SLOTS } from '../../../protocol/core/limits.ts';
import { type Database, listed } from '../database.ts';
import { devices, directories, KIND_BIT, keys } from '../schema.ts';

/** A device's row. */
export type DeviceRow = typeof devices.$inferSelect;

/** A device's or a token's details as D1 holds them. */
export type DetailColumns = Pick<DeviceRow, 'label' | 'vin' | 'plate' | 'lat' | 'lon'>;

/** Matches the devices with these IDs. */
export function hasIdIn(ids: readonly DeviceId[]): SQL {
  return inArray(devices.id, listed(ids.map(packId)));
}

/** Matches the devices of one kind. */
export function isOfKind(kind: Kind): SQL {
  return sql`${KIND_BIT} = ${sql.raw(String(KINDS.indexOf(kind)))}`;
}

/** A directory's size, which is the slot that the next new device gets. */
export function nextSlot(kind: Kind): SQL<number> {
  return sql`(select active + revoked + retired from directories where kind = ${kind})`;
}

/** Each counter in `directories`, and the statuses that it counts. */
export const COUNTED = {
  active: ['active'],
  suspended: ['suspended'],
  revoked: ['revoked', 'suspended'],
  retired: ['retired'],
} as const satisfies Record<DeviceStatus, readonly DeviceStatus[]>;

/** Moves a directory's counters as if the devices that `where` selects had the status `to`. It goes before their update. */
export function moveCounts(db: Database, kind: Kind, where: SQL, to: DeviceStatus): BatchItem<'sqlite'> {
  const counters = Object.entries(COUNTED).map(([name, statuses]: [string, readonly DeviceStatus[]]) => {
    const gain = sql.raw(`${Number(statuses.includes(to))} - (status in ('${statuses.join("', '")}'))`);
    return [name, sql`${sql.raw(name)} + (select coalesce(sum(${gain}), 0) from devices where ${where})`];
  });
  return db.update(directories).set(Object.fromEntries(counters)).where(eq(directories.kind, kind));
}

/** Refuses unless a directory has `count` IDs left to give out. */
export async function demandRoom(db: Database, kind: Kind, count: number): Promise<void> {
  const { size } = await db.get<{ size: number }>(sql`select ${nextSlot(kind)} as size`);
  if (size + count <= MAX_SLOTS) return;
  throw new SakmpError('directory-full', `Only ${MAX_SLOTS - size} ${kind} IDs are left. Found another authority.`);
}

/** The fingerprint of a key as D1 holds it. */
export function fingerprintOfKey(key: string): string {
  return fingerprintOf(hexToBytes(key));
}

/** The fingerprint that names a device: its key's, or its anchor's until it has a key. */
export function fingerprintOfDevice({ key, anchor }: DeviceRow): string {
  return fingerprintOfKey(key || (anchor ?? ''));
}

/** Those of the devices that exist. */
export async function findDevices(db: Database, ids: readonly DeviceId[]): Promise<Map<DeviceId, DeviceRow>> {
  const rows = ids.length === 0 ? [] : await db.select().from(devices).where(hasIdIn(ids));
  return new Map(rows.map((row) => [unpackId(row.id), row]));
}

/** The error for an ID that was never given out. */
export function noSuchDevice(id: DeviceId): SakmpError {
  return new SakmpError('not-found', `There is no device ${id}. Check the ID.`);
}

/** One device, which must exist. */
export async function demandDevice(db: Database, id: DeviceId): Promise<DeviceRow> {
  const row = (await findDevices(db, [id])).get(id);
  if (!row) throw noSuchDevice(id);
  return row;
}

/** The devices that these keys were registered for, whether or not they still have them, by fingerprint. */
export async function findOwners(db: Database, fingerprints: readonly string[]): Promise<Map<string, DeviceRow>> {
  const rows = await db
    .select({ fingerprint: keys.fingerprint, devices })
    .from(keys)
    .innerJoin(devices, eq(devices.id, keys.device))
    .where(inArray(keys.fingerprint, listed(fingerprints)));
  return new Map(rows.map((row) => [row.fingerprint, row.devices]));
}

/** {@link findOwners} for one key. */
export async function findDeviceByKey(db: Database, key: string): Promise<DeviceRow | undefined> {
  const fingerprint = fingerprintOfKey(key);
  return (await findOwners(db, [fingerprint])).get(fingerprint);
}

/** Whether `key` speaks for this device now. */
export function holdsKey(device: Pick<DeviceRow, 'status' | 'key'>, key: string): boolean {
  return device.status === 'active' && device.key === key;
}

/** Details as the API shows them. */
export function detailsOf({ label, vin, plate, lat, lon }: DetailColumns): Pick<Device, keyof Details> {
  return { label, vin, plate, position: positionOf(lat, lon) };
}

/** A device as the API shows it. */
export function presentDevice(row: DeviceRow): Device {
  const { status, version, reason, note, anchor } = row;
  const id = unpackId(row.id);
  return {
    id,
    kind: kindOf(id),
    status,
    ...detailsOf(row),
    publicKey: row.key,
    fingerprint: fingerprintOfDevice(row),
    anchor: anchor ? { publicKey: anchor, fingerprint: fingerprintOfKey(anchor) } : null,
    keySince: status === 'active' && row.key ? isoTime(row.changed) : null,
    enrolled: isoTime(row.enrolled),
    changed: isoTime(row.changed),
    version,
    reason,
    note,
  };
}
