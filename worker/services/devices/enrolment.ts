import { bytesToHex, hexToBytes } from '@noble/hashes/utils.js';
import { eq, type SQL, sql } from 'drizzle-orm';
import type { BatchItem } from 'drizzle-orm/batch';
import { isoTime } from '../../../protocol/api/fields.ts';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { type DeviceId, deviceId, packId, slotOf, unpackId } from '../../../protocol/core/ids.ts';
import { MAX_SLOTS } from '../../../protocol/core/limits.ts';
import { fromText } from '../../../protocol/core/text.ts';
import { nobleCrypto } from '../../../protocol/crypto/noble.ts';
import { openBinding } from '../../../protocol/enrolment/anchor.ts';
import { demandUnhalted, publish } from '../../objects/clients/sequencer.ts';
import type { Rta } from '../../platform/deployment.ts';
import { appendChange, loggedVersion } from '../../registry/change-log.ts';
import { type Database, guard, guarded } from '../../registry/database.ts';
import { demandAnchorsOptional } from '../../registry/devices/anchor-policy.ts';
import { claimAnchor } from '../../registry/devices/anchors.ts';
import { searchable } from '../../registry/devices/details.ts';
import {
  type DeviceRow,
  demandDevice,
  demandRoom,
  findDeviceByKey,
  fingerprintOfKey,
  holdsKey,
  moveCounts,
  nextSlot,
} from '../../registry/devices/devices.ts';
import { findToken, type TokenRow, voidTokens } from '../../registry/devices/tokens.ts';
import { closeReports } from '../../registry/reports/queue.ts';
import { audit, devices, directories, keys, tokens } from '../../registry/schema.ts';

/** The part of an enrolment's batch that differs between a new device and a re-registration. */
interface Placement {
  readonly id: SQL;
  readonly slot: SQL;
  readonly condition: SQL;
  readonly statements: readonly BatchItem<'sqlite'>[];
}

/** A device's key and its anchor, in hex. */
interface Keys {
  readonly key: string;
  readonly anchor: string | null;
}

const ASK_AGAIN = 'Ask an operator for a new one.';

function newDevice(db: Database, token: TokenRow, given: Keys, time: number): Placement {
  const { kind } = token;
  const slot = nextSlot(kind);
  const id = sql`${packId(deviceId(kind, 0))} + ${slot}`;
  const details = { ...searchable(token), enrolled: time, changed: time };
  return {
    id,
    slot,
    condition: sql`${slot} < ${MAX_SLOTS}`,
    statements: [
      db.insert(devices).values({ id, ...given, status: 'active', version: loggedVersion(kind), ...details }),
      db.update(directories).set({ active: sql`active + 1` }).where(eq(directories.kind, kind)),
    ],
  };
}

/** A re-registration. It drops the old anchor with the old key, since whoever took the unit has both. */
function newKey(db: Database, { kind }: TokenRow, id: number, given: Keys, time: number): Placement {
  const cleared = { reason: null, note: null, anchorDoubted: null, formerKey: null, heldSince: null };
  return {
    id: sql`${id}`,
    slot: sql`${slotOf(unpackId(id))}`,
    condition: sql`(select status != 'retired' from devices where id = ${id})`,
    statements: [
      moveCounts(db, kind, eq(devices.id, id), 'active'),
      db
        .update(devices)
        .set({ ...given, status: 'active', version: loggedVersion(kind), changed: time, ...cleared })
        .where(eq(devices.id, id)),
      voidTokens(db, sql`(${id})`),
      closeReports(db, sql`(${id})`, 'lapsed'),
    ],
  };
}

async function spend(db: Database, token: TokenRow, given: Keys): Promise<void> {
  const { kind, hash, device } = token;
  const { key, anchor } = given;
  const time = Date.now();
  const { id, slot, condition, statements } =
    device === null ? newDevice(db, token, given, time) : newKey(db, token, device, given, time);
  const action = device === null ? 'enrol' : 'reregister';
  await db.batch([
    guard(db, sql`(select status = 'unused' from tokens where hash = ${hash}) and ${condition}`),
    db.update(tokens).set({ status: 'used', key, device: id }).where(eq(tokens.hash, hash)),
    appendChange(db, kind, time, sql`select ${slot} as slot, ${key} as key`),
    db.insert(keys).values({ fingerprint: fingerprintOfKey(key), device: id }),
    ...(anchor ? await claimAnchor(db, anchor, device, id) : []),
    db.insert(audit).values({
      time,
      actor: 'device',
      action,
      device: id,
      version: loggedVersion(kind),
      detail: `token ${token.id}${anchor ? `, anchor ${fingerprintOfKey(anchor)}` : ''}`,
      reason: `token from ${token.issuer}`,
    }),
    // Last, because they move the counts from which a new device's slot is worked out.
    ...statements,
  ]);
}

function keyRevoked(owner: DeviceRow | undefined, key: string): SakmpError {
  if (owner?.status === 'suspended' && owner.key === key) {
    return new SakmpError(
      'key-revoked',
      `This is the key of ${unpackId(owner.id)}, which is suspended. Ask an operator.`,
    );
  }
  return new SakmpError(
    'key-revoked',
    'This key was revoked, retired or replaced, and is never accepted again. Make a new key and use a new token.',
  );
}

function demandUsable(token: TokenRow, owner: DeviceRow | undefined, key: string): void {
  if (token.status === 'used') throw new SakmpError('token-used', `Another key has used this token. ${ASK_AGAIN}`);
  if (token.status === 'void') {
    throw new SakmpError(
      'token-invalid',
      `This token was cancelled, or its device has been taken out of service or given a key since. ${ASK_AGAIN}`,
    );
  }
  if (token.expires <= Date.now()) {
    throw new SakmpError('token-expired', `This token expired at ${isoTime(token.expires)}. ${ASK_AGAIN}`);
  }
  if (!owner) return;
  if (!holdsKey(owner, key)) throw keyRevoked(owner, key);
  throw new SakmpError('key-in-use', `This key is already registered as ${unpackId(owner.id)}. Make a new key.`);
}

/**
 * Spends a token on a key, and returns once a stored head holds that key. Sent again, it gives the same ID. Throws
 * `token-invalid`, `token-used`, `token-expired`, `key-in-use`, `key-revoked`, `anchor-required`, `anchor-in-use`,
 * `anchor-unknown`, `directory-full`, and what {@link publish} does.
 */
export async function enrol(
  rta: Rta,
  { token: tokenText, binding }: { readonly token: string; readonly binding?: string | undefined },
  key: string,
): Promise<{ id: DeviceId; created: boolean }> {
  const { db, authority } = rta;
  const anchor =
    binding === undefined
      ? null
      : bytesToHex(openBinding(fromText(binding, 'anchor binding'), authority, hexToBytes(key), nobleCrypto));
  const { kind, created } = await guarded(async () => {
    // The key is read before the token. If a retry of this same request lands between the two reads, the token shows
    // that it was used by this key. In the other order the retry would look like `key-in-use`.
    const owner = await findDeviceByKey(db, key);
    const token = await findToken(db, tokenText);
    if (!token) throw new SakmpError('token-invalid', `This RTA did not issue this token. ${ASK_AGAIN}`);
    if (token.key === key) return { kind: token.kind, created: false };
    demandUsable(token, owner, key);
    if (!anchor && (token.device === null || (await demandDevice(db, unpackId(token.device))).anchor)) {
      await demandAnchorsOptional(db, 'Enrol with one; the token is still good.');
    }
    if (token.device === null) await demandRoom(db, token.kind, 1);
    await demandUnhalted(rta.env, token.kind);
    await spend(db, token, { key, anchor });
    return { kind: token.kind, created: true };
  });
  // A crash here leaves the device registered but unaware of it. The alarm publishes it, and its retry ends up here.
  const device = await findDeviceByKey(db, key);
  if (!device || !holdsKey(device, key)) throw keyRevoked(device, key);
  if (anchor && device.anchor !== anchor) {
    throw new SakmpError(
      'anchor-unknown',
      'This token was used without this anchor. Finish the enrolment as it began.',
    );
  }
  await publish(rta.env, kind, device.version);
  return { id: unpackId(device.id), created };
}
