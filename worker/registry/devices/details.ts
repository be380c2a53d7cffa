import { eq, sql } from 'drizzle-orm';
import type { Details, Device, EditRequest } from '../../../protocol/api/devices.ts';
import { fold, foldVin } from '../../../protocol/api/matching.ts';
import { type DeviceId, packId } from '../../../protocol/core/ids.ts';
import { describeChanges } from '../audit.ts';
import { type Database, guard, guarded } from '../database.ts';
import { audit, devices } from '../schema.ts';
import { type DetailColumns, type DeviceRow, demandDevice, detailsOf, presentDevice } from './devices.ts';

/** The columns for details from a request. */
export function columnsOf({ label, vin, plate, position }: Details): DetailColumns {
  const { lat = null, lon = null } = position ?? {};
  return { label: label || null, vin: vin || null, plate: plate || null, lat, lon };
}

/** A device's details with the forms that are searched. Every write of details goes through here. */
export function searchable({
  label,
  vin,
  plate,
  lat,
  lon,
}: DetailColumns): DetailColumns & Pick<DeviceRow, 'labelFold' | 'vinFold' | 'plateFold'> {
  const folded = (text: string | null, how = fold): string | null => (text && how(text)) || null;
  return {
    label,
    vin,
    plate,
    lat,
    lon,
    labelFold: folded(label),
    vinFold: folded(vin, foldVin),
    plateFold: folded(plate),
  };
}

/** Changes a device's details. They are not in the directory, so this makes no version. */
export function editDevice(db: Database, actor: string, id: DeviceId, request: EditRequest): Promise<Device> {
  const { note, ...changed } = request;
  return guarded(async () => {
    const row = await demandDevice(db, id);
    const before = detailsOf(row);
    const columns = searchable(columnsOf({ ...before, ...changed }));
    const detail = describeChanges(before, detailsOf(columns));
    if (!detail) return presentDevice(row);
    const held = sql`(${row.label}, ${row.vin}, ${row.plate}, ${row.lat}, ${row.lon})`;
    const [, [edited]] = await db.batch([
      guard(db, sql`(select (label, vin, plate, lat, lon) is ${held} from devices where id = ${row.id})`),
      db.update(devices).set(columns).where(eq(devices.id, row.id)).returning(),
      db.insert(audit).values({ time: Date.now(), actor, action: 'edit', device: packId(id), detail, note }),
    ]);
    return presentDevice(edited as DeviceRow);
  });
}
