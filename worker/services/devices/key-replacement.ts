import { bytesToHex, hexToBytes } from '@noble/hashes/utils.js';
import { eq, sql } from 'drizzle-orm';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { type DeviceId, kindOf, slotOf, unpackId } from '../../../protocol/core/ids.ts';
import { fromText } from '../../../protocol/core/text.ts';
import { nobleCrypto } from '../../../protocol/crypto/noble.ts';
import { openReplacement } from '../../../protocol/enrolment/replacement.ts';
import { REPLACEMENT_ALLOWANCE } from '../../limits.ts';
import { demandUnhalted, publish } from '../../objects/clients/sequencer.ts';
import type { Rta } from '../../platform/deployment.ts';
import { RateLimited } from '../../platform/problem.ts';
import { appendChange, loggedVersion } from '../../registry/change-log.ts';
import { type Database, guard, guarded } from '../../registry/database.ts';
import { spend } from '../../registry/devices/allowances.ts';
import { findDeviceByKey, fingerprintOfKey, holdsKey } from '../../registry/devices/devices.ts';
import { audit, devices, keys } from '../../registry/schema.ts';
import { activeDevice } from './tickets.ts';

/** Refuses a new key that is or was registered. */
export async function demandUnused(db: Database, key: string): Promise<void> {
  const owner = await findDeviceByKey(db, key);
  if (!owner) return;
  if (holdsKey(owner, key)) throw new SakmpError('key-in-use', 'The new key is already registered. Make another.');
  throw new SakmpError('key-revoked', 'The new key was in use before, and is never accepted again. Make another.');
}

/**
 * Writes the new key, and gives the version that this made. The device's re-registration tokens stay valid: a thief of
 * the old key must not be able to void them.
 */
async function swap(db: Database, oldKey: string, key: string): Promise<number> {
  const { id: device, anchor } = await activeDevice(db, oldKey);
  const id = unpackId(device);
  if (anchor) throw new SakmpError('anchor-required', `Only its anchor can get ${id} a new key. Give the anchor.`);
  await demandUnused(db, key);
  // Reports are about a key, so a new key would shake them off. The unary plus keeps SQLite off the index on status.
  const isReported = sql`exists (select 1 from reports where subject = ${device} and +status = 'open')`;
  if ((await db.get<{ found: number }>(sql`select ${isReported} as found`)).found) {
    throw new SakmpError('reports-open', `${id} keeps its key while reports on it are open. Ask an operator.`);
  }
  const wait = await spend(db, `key-replacement ${id}`, REPLACEMENT_ALLOWANCE);
  if (wait > 0) throw new RateLimited(`${id} has replaced its key too often. Its key stays; try again later.`, wait);
  const [time, version] = [Date.now(), loggedVersion(kindOf(id))];
  const detail = `key ${fingerprintOfKey(oldKey)} → ${fingerprintOfKey(key)}`;
  const [, , , , [changed]] = await db.batch([
    guard(
      db,
      sql`(select status = 'active' and key = ${oldKey} and anchor is null from devices where id = ${device}) and not ${isReported}`,
    ),
    appendChange(db, kindOf(id), time, sql`select ${slotOf(id)} as slot, ${key} as key`),
    db.insert(keys).values({ fingerprint: fingerprintOfKey(key), device }),
    db.insert(audit).values({ time, actor: 'device', action: 'replace-key', device, version, detail }),
    db
      .update(devices)
      .set({ key, version, changed: time, formerKey: null, heldSince: null })
      .where(eq(devices.id, device))
      .returning(),
  ]);
  return (changed as { version: number }).version;
}

/**
 * Gives the device that holds `oldKey` the key in `replacement`, and returns once a stored head holds that. Throws
 * `device-unknown`, `device-revoked`, `anchor-required`, `key-in-use`, `key-revoked`, `reports-open`, `rate-limited`,
 * and what {@link publish} does.
 */
export async function replaceKey({ db, env, authority }: Rta, oldKey: string, replacement: string): Promise<DeviceId> {
  const id = unpackId((await activeDevice(db, oldKey)).id);
  const bytes = fromText(replacement, 'key replacement');
  const key = bytesToHex(openReplacement(bytes, authority, hexToBytes(oldKey), nobleCrypto));
  await demandUnhalted(env, kindOf(id));
  const version = await guarded(() => swap(db, oldKey, key));
  // A crash here leaves the device unaware. It finds its old key refused, and asks for a ticket with the new one.
  await publish(env, kindOf(id), version);
  return id;
}
