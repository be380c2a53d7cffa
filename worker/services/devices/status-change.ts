import { type SQL, sql } from 'drizzle-orm';
import type { BatchItem } from 'drizzle-orm/batch';
import type { Revocations } from '../../../protocol/api/bulk.ts';
import type { Removal } from '../../../protocol/api/devices.ts';
import type { RevocationReason } from '../../../protocol/api/terms.ts';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { type DeviceId, deviceId, KINDS, type Kind, kindOf, packId } from '../../../protocol/core/ids.ts';
import type { Occasion } from '../../../protocol/directory/occasion.ts';
import { drain, publish } from '../../objects/clients/sequencer.ts';
import type { Rta } from '../../platform/deployment.ts';
import { appendChange, loggedVersion } from '../../registry/change-log.ts';
import { type Database, guard, guarded, insertSelected, listed } from '../../registry/database.ts';
import {
  type DeviceRow,
  findDevices,
  fingerprintOfDevice,
  fingerprintOfKey,
  hasIdIn,
  isOfKind,
  moveCounts,
  noSuchDevice,
  presentDevice,
} from '../../registry/devices/devices.ts';
import { isOutstandingFor, TOKEN_NAME, voidTokens } from '../../registry/devices/tokens.ts';
import { closeReports } from '../../registry/reports/queue.ts';
import { audit, devices, tokens } from '../../registry/schema.ts';

/** Who takes devices out of service or resumes them, and why. */
export type StatusOrder = {
  readonly actor: string;
  readonly note?: string | undefined;
  /** The reports that led to it. */
  readonly detail?: string;
  /** The key that each device must still have, by ID. */
  readonly fingerprints?: Readonly<Record<string, string | undefined>> | undefined;
} & (
  | { readonly status: 'revoked' | 'suspended'; readonly reason: RevocationReason }
  | { readonly status: 'retired' }
  | { readonly status: 'active' }
);

/** Refuses an unknown ID or an unexpected key. Gives an SQL condition that holds while those keys are unchanged. */
async function demandNamed(db: Database, ids: readonly DeviceId[], { fingerprints = {} }: StatusOrder): Promise<SQL> {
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
      `${id} has another key than the one confirmed, so nothing was changed. Look again.`,
    );
  });
  return sql`not exists (select 1 from json_each(${JSON.stringify(pinned)}) as pin
    cross join devices on devices.id = pin.value ->> 0 where devices.key != pin.value ->> 1)`;
}

/** For each status that can be set: the statuses that it is set from, and what the audit log calls that. */
const MOVES = {
  active: { from: ['suspended'], action: 'resume' },
  suspended: { from: ['active'], action: 'suspend' },
  revoked: { from: ['active', 'suspended'], action: 'revoke' },
  retired: { from: ['active', 'suspended', 'revoked'], action: 'retire' },
} as const;

function occasionFor(order: StatusOrder): Occasion {
  if (order.status === 'active') return 'resumption';
  if (order.status === 'suspended') return 'suspension';
  return order.status === 'retired' || order.reason === 'superseded' ? 'retirement' : 'other';
}

// Each statement picks its own rows inside the batch, so racing orders cannot count or log a device twice.
async function writeBatch(db: Database, ids: readonly DeviceId[], order: StatusOrder): Promise<Removal[]> {
  const { actor, status, note = null, detail } = order;
  const reason = 'reason' in order ? order.reason : undefined;
  const keysHold = await demandNamed(db, ids, order);
  const time = Date.now();
  const named = hasIdIn(ids);
  const namedIds = sql`(select id from devices where ${named})`;
  // The unary plus keeps SQLite on the named IDs, and off the index of all revoked devices.
  const moving = sql`${named} and +status in ${listed(MOVES[status].from)}`;
  // Revoking a suspended device logs its empty slot again, so that the signed log alone shows that its key cannot
  // return.
  const isLogged = sql`+status != 'revoked'`;
  const key = status === 'active' ? sql`nullif(key, '')` : sql`null`;
  const logAndCount = (kind: Kind): BatchItem<'sqlite'>[] => {
    const where = sql`${moving} and ${isOfKind(kind)}`;
    const entries = sql`select id - ${packId(deviceId(kind, 0))} as slot, ${key} as key from devices where ${where} and ${isLogged}`;
    return [appendChange(db, kind, time, entries, occasionFor(order)), moveCounts(db, kind, where, status)];
  };
  const logged = sql`iif(${isOfKind('rsu')}, ${loggedVersion('rsu')}, ${loggedVersion('vehicle')})`;
  const version = sql`iif(${isLogged}, ${logged}, version)`;
  const why = { time, actor, reason, note };
  const voiding = [
    insertSelected(
      db,
      audit,
      { ...why, action: 'void-token', device: tokens.device, detail: TOKEN_NAME },
      sql`from tokens where ${isOutstandingFor(namedIds)}`,
    ),
    voidTokens(db, namedIds),
  ];
  const isFinal = status === 'revoked' || status === 'retired';

  const results = await db.batch([
    guard(db, keysHold),
    ...KINDS.flatMap(logAndCount),
    insertSelected(
      db,
      audit,
      { ...why, action: MOVES[status].action, device: devices.id, version, detail },
      sql`from devices where ${moving}`,
    ),
    ...(status === 'active' ? [] : voiding),
    ...(isFinal ? [closeReports(db, namedIds, status === 'revoked' ? 'revoked' : 'lapsed')] : []),
    db
      .update(devices)
      .set({
        status,
        version,
        changed: time,
        ...(status === 'active' ? { reason: null, note: null } : { reason, note }),
      })
      .where(moving)
      .returning({ id: devices.id }),
    db.select().from(devices).where(named),
  ]);
  const [changed, rows] = results.slice(-2) as [{ id: number }[], DeviceRow[]];
  const removed = new Set(changed.map(({ id }) => id));
  return rows.map((row) => ({ ...presentDevice(row), repeated: !removed.has(row.id) }));
}

/**
 * Sets the status of as many devices as one version holds, all or none, and returns once stored heads show it.
 * Repeating it makes no new version, but still waits for publication. Throws `not-found`, `key-changed`,
 * `invalid-request`, and what {@link publish} does.
 */
export async function setStatuses(rta: Rta, ids: readonly DeviceId[], order: StatusOrder): Promise<Revocations> {
  // A restored D1 may hold a revoked device as only suspended. A drain notices the restore, and stops the resumption.
  if (order.status === 'active') await Promise.all([...new Set(ids.map(kindOf))].map((kind) => drain(rta.env, kind)));
  const items = await guarded(() => writeBatch(rta.db, ids, order));
  const versions: Revocations['versions'] = {};
  for (const { kind, version } of items) versions[kind] = Math.max(versions[kind] ?? 0, version);
  // A crash here leaves the change logged but unacknowledged. The sequencer's alarm publishes it.
  await Promise.all(KINDS.map((kind) => versions[kind] && publish(rta.env, kind, versions[kind])));
  return { items, versions };
}

/** {@link setStatuses} for one device. */
export async function setStatus(rta: Rta, id: DeviceId, order: StatusOrder): Promise<Removal> {
  return (await setStatuses(rta, [id], order)).items[0] as Removal;
}

/** Revokes a device for misbehaviour under one key. Undefined if it has another by now, which is spared. */
export function revokeReported(
  rta: Rta,
  { id, key }: { readonly id: DeviceId; readonly key: string },
  why: Pick<StatusOrder, 'actor' | 'note' | 'detail'>,
): Promise<Removal | undefined> {
  // A device that was imported by its anchor may have no key yet to compare.
  const fingerprints = { [id]: key ? fingerprintOfKey(key) : undefined };
  return setStatus(rta, id, { ...why, status: 'revoked', reason: 'misbehaviour', fingerprints }).catch((error) => {
    if (error instanceof SakmpError && error.code === 'key-changed') return undefined;
    throw error;
  });
}
