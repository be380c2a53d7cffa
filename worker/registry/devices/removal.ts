import { and, eq, inArray, type SQL, sql } from 'drizzle-orm';
import type { BatchItem } from 'drizzle-orm/batch';
import type { Revocations } from '../../../protocol/api/bulk.ts';
import type { Removal } from '../../../protocol/api/devices.ts';
import type { RevocationReason } from '../../../protocol/api/terms.ts';
import { SakmpError } from '../../../protocol/errors.ts';
import { type DeviceId, deviceId, KINDS, type Kind, packId } from '../../../protocol/ids.ts';
import type { Rta } from '../../deployment.ts';
import { closeReports } from '../../reports/queue.ts';
import { publish } from '../../sequencer/access.ts';
import { appendChange, loggedVersion } from '../change-log.ts';
import { type Database, guard, guarded, insertSelected } from '../database.ts';
import { audit, devices, directories, tokens } from '../schema.ts';
import {
  type DeviceRow,
  findDevices,
  fingerprintOfDevice,
  fingerprintOfKey,
  hasIdIn,
  isOfKind,
  noSuchDevice,
  presentDevice,
} from './devices.ts';
import { isOutstandingFor, TOKEN_NAME, voidTokens } from './tokens.ts';

/** Who takes devices out of service, how and why. */
export type RemovalOrder = {
  readonly actor: string;
  readonly note?: string | undefined;
  /** The reports that led to it. */
  readonly detail?: string;
  /** The key that each device must still have, by ID. */
  readonly fingerprints?: Readonly<Record<string, string | undefined>> | undefined;
} & ({ readonly status: 'revoked'; readonly reason: RevocationReason } | { readonly status: 'retired' });

/** Refuses an unknown ID or an unexpected key. Gives the condition on which those keys are still the ones. */
async function demandNamed(db: Database, ids: readonly DeviceId[], { fingerprints = {} }: RemovalOrder): Promise<SQL> {
  const known = await findDevices(db, ids);
  const unknown = ids.find((id) => !known.has(id));
  if (unknown) throw noSuchDevice(unknown);
  const pinned = Object.entries(fingerprints).flatMap(([id, fingerprint]) => {
    const row = known.get(id as DeviceId);
    if (!row) throw new SakmpError('invalid-request', 'Key each fingerprint by one of the IDs, written like V-12.');
    if (fingerprint === undefined) return [];
    if (fingerprint === fingerprintOfDevice(row)) return [[row.id, row.key]];
    throw new SakmpError(
      'key-changed',
      `${id} has another key than the one confirmed, so nothing was revoked. Look again.`,
    );
  });
  return sql`not exists (select 1 from json_each(${JSON.stringify(pinned)}) as pin
    cross join devices on devices.id = pin.value ->> 0 where devices.key != pin.value ->> 1)`;
}

// Each statement picks its own rows inside the batch, so racing removals cannot count or log a device twice.
async function removeBatch(db: Database, ids: readonly DeviceId[], order: RemovalOrder): Promise<Removal[]> {
  const { actor, status, note = null, detail } = order;
  const reason = order.status === 'revoked' ? order.reason : undefined;
  const keysHold = await demandNamed(db, ids, order);
  const time = Date.now();
  const named = hasIdIn(ids);
  const namedIds = sql`(select id from devices where ${named})`;
  const leaving = and(named, inArray(devices.status, status === 'retired' ? ['active', 'revoked'] : ['active']));
  const logAndCount = (kind: Kind): BatchItem<'sqlite'>[] => {
    // The plus keeps SQLite on the named IDs, and off the index of all revoked devices.
    const from = (was: DeviceRow['status']): SQL =>
      sql`from devices where ${named} and ${isOfKind(kind)} and +status = ${was}`;
    const [active, revoked] = [sql`(select count(*) ${from('active')})`, sql`(select count(*) ${from('revoked')})`];
    const counts =
      status === 'revoked'
        ? { revoked: sql`revoked + ${active}` }
        : { revoked: sql`revoked - ${revoked}`, retired: sql`retired + ${active} + ${revoked}` };
    return [
      appendChange(
        db,
        kind,
        time,
        sql`select id - ${packId(deviceId(kind, 0))} as slot, null as key ${from('active')}`,
        status === 'retired' || reason === 'superseded' ? 'retirement' : 'other',
      ),
      db
        .update(directories)
        .set({ active: sql`active - ${active}`, ...counts })
        .where(eq(directories.kind, kind)),
    ];
  };
  const logged = sql`iif(${isOfKind('rsu')}, ${loggedVersion('rsu')}, ${loggedVersion('vehicle')})`;
  const version = sql`iif(status = 'active', ${logged}, version)`;
  const why = { time, actor, reason, note };

  const results = await db.batch([
    guard(db, keysHold),
    ...KINDS.flatMap(logAndCount),
    insertSelected(
      db,
      audit,
      { ...why, action: status === 'revoked' ? 'revoke' : 'retire', device: devices.id, version, detail },
      sql`from devices where ${leaving}`,
    ),
    insertSelected(
      db,
      audit,
      { ...why, action: 'void-token', device: tokens.device, detail: TOKEN_NAME },
      sql`from tokens where ${isOutstandingFor(namedIds)}`,
    ),
    voidTokens(db, namedIds),
    closeReports(db, namedIds, status === 'revoked' ? 'revoked' : 'lapsed'),
    db
      .update(devices)
      .set({ status, version, changed: time, reason, note })
      .where(leaving)
      .returning({ id: devices.id }),
    db.select().from(devices).where(named),
  ]);
  const [changed, rows] = results.slice(-2) as [{ id: number }[], DeviceRow[]];
  const removed = new Set(changed.map(({ id }) => id));
  return rows.map((row) => ({ ...presentDevice(row), repeated: !removed.has(row.id) }));
}

/**
 * Revokes or retires as many devices as one version holds, all or none, and returns once stored heads show their slots
 * empty. Repeating it makes no new version, but still waits for publication.
 */
export async function removeDevices(rta: Rta, ids: readonly DeviceId[], order: RemovalOrder): Promise<Revocations> {
  const items = await guarded(() => removeBatch(rta.db, ids, order));
  const versions: Revocations['versions'] = {};
  for (const { kind, version } of items) versions[kind] = Math.max(versions[kind] ?? 0, version);
  // A crash here leaves the change logged but unacknowledged. The sequencer's alarm publishes it.
  await Promise.all(KINDS.map((kind) => versions[kind] && publish(rta.env, kind, versions[kind])));
  return { items, versions };
}

/** {@link removeDevices} for one device. */
export async function removeDevice(rta: Rta, id: DeviceId, order: RemovalOrder): Promise<Removal> {
  return (await removeDevices(rta, [id], order)).items[0] as Removal;
}

/** Revokes a device for misbehaviour under one key. Undefined if it has another by now, which is spared. */
export function revokeReported(
  rta: Rta,
  { id, key }: { readonly id: DeviceId; readonly key: string },
  why: Pick<RemovalOrder, 'actor' | 'note' | 'detail'>,
): Promise<Removal | undefined> {
  // A device that has not joined has no key to be told by.
  const fingerprints = { [id]: key ? fingerprintOfKey(key) : undefined };
  return removeDevice(rta, id, { ...why, status: 'revoked', reason: 'misbehaviour', fingerprints }).catch((error) => {
    if (error instanceof SakmpError && error.code === 'key-changed') return undefined;
    throw error;
  });
}
