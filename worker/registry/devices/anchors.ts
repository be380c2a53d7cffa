import { eq, type SQL, sql } from 'drizzle-orm';
import type { BatchItem } from 'drizzle-orm/batch';
import type { AnchorRequest } from '../../../protocol/api/anchors.ts';
import type { Device } from '../../../protocol/api/devices.ts';
import { Fault } from '../../../protocol/api/keys/fault.ts';
import { compress, readKey } from '../../../protocol/api/keys/spelling.ts';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { type DeviceId, unpackId } from '../../../protocol/core/ids.ts';
import { type Database, guard, guarded } from '../database.ts';
import { audit, devices, keys } from '../schema.ts';
import { type DeviceRow, demandDevice, findDeviceByKey, fingerprintOfKey, presentDevice } from './devices.ts';

/**
 * Statements that tie an anchor to one device for good. It gets a row in `keys`, so that it is found like a key and
 * never becomes another device's. `known` is the device's packed ID if it has one yet, and `id` gives that ID inside
 * the batch. Throws `anchor-in-use`.
 */
export async function claimAnchor(
  db: Database,
  anchor: string,
  known: number | null,
  id: SQL,
): Promise<BatchItem<'sqlite'>[]> {
  const owner = await findDeviceByKey(db, anchor);
  if (!owner) return [db.insert(keys).values({ fingerprint: fingerprintOfKey(anchor), device: id })];
  if (owner.id === known) return [];
  throw new SakmpError(
    'anchor-in-use',
    `This anchor belongs to ${unpackId(owner.id)}, and never serves another ID. Make a new key in the token.`,
  );
}

function anchorIn(text: string): string {
  const key = readKey(text, {});
  if (key instanceof Fault) throw new SakmpError('invalid-request', `This is no anchor. ${key.cause}`);
  return compress(key);
}

/** Gives a device an anchor or takes it away. Anchors are not in the directory, so this makes no version. */
export function setAnchor(db: Database, actor: string, id: DeviceId, request: AnchorRequest): Promise<Device> {
  const anchor = request.anchor === null ? null : anchorIn(request.anchor);
  return guarded(async () => {
    const row = await demandDevice(db, id);
    if (row.anchor === anchor && !row.anchorDoubted) return presentDevice(row);
    if (anchor && (row.status === 'revoked' || row.status === 'retired')) {
      throw new SakmpError(
        'invalid-request',
        `${id} is ${row.status}, so an anchor would get nothing. A revoked device brings its anchor when it re-registers.`,
      );
    }
    const name = (key: string | null): string => (key ? fingerprintOfKey(key) : 'none');
    const detail = `anchor ${name(row.anchor)} → ${name(anchor)}`;
    const [, [changed]] = await db.batch([
      guard(db, sql`(select status = ${row.status} and anchor is ${row.anchor} from devices where id = ${row.id})`),
      db.update(devices).set({ anchor, anchorDoubted: null }).where(eq(devices.id, row.id)).returning(),
      db
        .insert(audit)
        .values({ time: Date.now(), actor, action: 'set-anchor', device: row.id, detail, note: request.note }),
      ...(anchor ? await claimAnchor(db, anchor, row.id, sql`${row.id}`) : []),
    ]);
    return presentDevice(changed as DeviceRow);
  });
}
