import { bytesToHex } from '@noble/hashes/utils.js';
import { eq, sql } from 'drizzle-orm';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { type DeviceId, kindOf, slotOf, unpackId } from '../../../protocol/core/ids.ts';
import { SECOND } from '../../../protocol/core/limits.ts';
import { fromText } from '../../../protocol/core/text.ts';
import { nobleCrypto } from '../../../protocol/crypto/noble.ts';
import { openRenewal, type Renewal } from '../../../protocol/enrolment/anchor.ts';
import { REPLACEMENT_ALLOWANCE } from '../../limits.ts';
import { demandUnhalted, publish } from '../../objects/clients/sequencer.ts';
import type { Rta } from '../../platform/deployment.ts';
import { RateLimited } from '../../platform/problem.ts';
import { appendChange, loggedVersion } from '../../registry/change-log.ts';
import { type Database, guard, guarded, insertSelected } from '../../registry/database.ts';
import { spend } from '../../registry/devices/allowances.ts';
import { recentAnchorPolicy } from '../../registry/devices/anchor-policy.ts';
import { type DeviceRow, findDeviceByKey, fingerprintOfKey } from '../../registry/devices/devices.ts';
import { audit, devices, keys } from '../../registry/schema.ts';
import { demandUnused } from './key-replacement.ts';
import { nonceTime, staleNonce } from './renewal-nonce.ts';

async function anchoredDevice(db: Database, { anchor, id, kind }: Renewal): Promise<DeviceRow> {
  const device = await findDeviceByKey(db, bytesToHex(anchor));
  if (device?.anchor !== bytesToHex(anchor) || (id && id !== unpackId(device.id))) {
    throw new SakmpError(
      'anchor-unknown',
      `This is not the anchor of ${id ?? 'any device'}. An operator imports it, or gives it with "sakmp anchor set".`,
    );
  }
  const found = unpackId(device.id);
  if (kindOf(found) !== kind) {
    throw new SakmpError(
      'anchor-unknown',
      `This is the anchor of ${found}, which is of the other kind. Check the kind.`,
    );
  }
  if (device.status === 'active') return device;
  const remedy = device.status === 'suspended' ? 'resume it' : 'register it again';
  throw new SakmpError('device-revoked', `${found} is ${device.status}. Ask an operator to ${remedy}.`);
}

/**
 * Refuses a scheduled renewal by a device that lacks the key on record, which means that someone else has used its
 * anchor. That goes into the audit log once for each key.
 */
async function dispute(db: Database, { id, key, version }: DeviceRow): Promise<never> {
  const entry = { time: Date.now(), actor: 'device', action: 'dispute-key', device: id, version };
  const isNews = sql`where not exists (
    select 1 from audit where device = ${id} and +action = 'dispute-key' and version = ${version})`;
  await insertSelected(db, audit, { ...entry, detail: `key ${fingerprintOfKey(key)}` }, isNews);
  throw new SakmpError(
    'renewed-elsewhere',
    `Someone else has used the anchor of ${unpackId(id)} to get a key. ` +
      'Take the ID back with "sakmp rekey", and have it revoked if the unit was in other hands.',
  );
}

async function demandAllowance(db: Database, id: DeviceId, scheduled: boolean): Promise<void> {
  const { most, period } = REPLACEMENT_ALLOWANCE;
  const planned = scheduled ? Math.ceil(period / SECOND / (await recentAnchorPolicy(db)).renewalSeconds) : 0;
  // These allowances are separate from that of plain replacements, which a thief may have used up before the device had
  // its anchor.
  const wait = await spend(db, `${scheduled ? 'renewal' : 'recovery'} ${id}`, { most: most + planned, period });
  if (wait > 0) throw new RateLimited(`${id} has renewed its key too often. Its key stays; try again later.`, wait);
}

/** Writes the new key. `since` is the nonce's time. Open reports stay open: they are about the anchor's holder. */
async function swap({ db, env }: Rta, renewal: Renewal, since: number): Promise<DeviceRow> {
  const row = await anchoredDevice(db, renewal);
  const [id, key] = [unpackId(row.id), bytesToHex(renewal.key)];
  if (row.key === key) return row;
  // A nonce from before the device's last change is refused. So each serves once, and a renewal that was held up cannot
  // undo a later one.
  if (since < row.changed) throw staleNonce();
  await demandUnhalted(env, renewal.kind);
  const holdsKey = renewal.held.some((held) => bytesToHex(held) === row.key);
  if (row.anchorDoubted && !holdsKey) {
    throw new SakmpError(
      'anchor-unknown',
      `The RTA was restored, and cannot tell whether this is still the anchor of ${id}. An operator confirms it with "sakmp anchor set".`,
    );
  }
  // A device that was imported by its anchor has never had a key of its own: its slot is empty, or holds the anchor.
  const isJoining = row.key === '' || row.key === row.anchor;
  if (renewal.scheduled && !holdsKey && !isJoining) await dispute(db, row);
  const isRoutine = renewal.scheduled && holdsKey;
  await demandUnused(db, key);
  await demandAllowance(db, id, isRoutine);
  const [time, version] = [Date.now(), loggedVersion(renewal.kind)];
  const action = isRoutine ? 'renew-key' : isJoining ? 'join' : holdsKey ? 'replace-key' : 'recover-key';
  const detail = `key ${row.key ? `${fingerprintOfKey(row.key)} → ` : ''}${fingerprintOfKey(key)}`;
  const tenure = { formerKey: isRoutine ? row.key : null, heldSince: row.heldSince ?? row.changed };
  const [, , , , [changed]] = await db.batch([
    guard(
      db,
      sql`(select status = 'active' and key = ${row.key} and anchor = ${row.anchor} from devices where id = ${row.id})`,
    ),
    // Bulletins do not list a change that is marked as a renewal. That suits a routine one, and a slot that had no key.
    appendChange(
      db,
      renewal.kind,
      time,
      sql`select ${slotOf(id)} as slot, ${key} as key`,
      isRoutine || !row.key ? 'renewal' : 'other',
    ),
    db.insert(keys).values({ fingerprint: fingerprintOfKey(key), device: row.id }),
    db
      .insert(audit)
      .values({ time, actor: 'device', action, device: row.id, version, detail, reason: 'by its anchor' }),
    db
      .update(devices)
      .set({ key, version, changed: time, anchorDoubted: null, ...tenure })
      .where(eq(devices.id, row.id))
      .returning(),
  ]);
  return changed as DeviceRow;
}

/**
 * Gives an anchor's device the key that it asks for, and returns once a stored head holds that. Safe to repeat. Throws
 * `nonce-stale`, `anchor-unknown`, `device-revoked`, `renewed-elsewhere`, `key-in-use`, `key-revoked`, `rate-limited`,
 * and what {@link publish} does.
 */
export async function renewKey(rta: Rta, text: string): Promise<DeviceId> {
  let since = 0;
  const renewal = openRenewal(fromText(text, 'renewal'), rta.authority, nobleCrypto, (nonce) => {
    since = nonceTime(rta, nonce);
  });
  const device = await guarded(() => swap(rta, renewal, since));
  // A crash here leaves the device unaware. It has stored the new key, and finds it at its next sync or renewal.
  await publish(rta.env, renewal.kind, device.version);
  return unpackId(device.id);
}
