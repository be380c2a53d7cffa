import { equalBytes } from '@noble/curves/utils.js';
import { hmac } from '@noble/hashes/hmac.js';
import { sha256 } from '@noble/hashes/sha2.js';
import { bytesToHex, concatBytes, hexToBytes } from '@noble/hashes/utils.js';
import { eq } from 'drizzle-orm';
import { decode, Writer } from '../../protocol/bytes.ts';
import { attempt } from '../../protocol/crypto/provider.ts';
import { SakmpError } from '../../protocol/errors.ts';
import { type DeviceId, KINDS, kindOf, packId, slotOf, unpackId } from '../../protocol/ids.ts';
import { HASH_BYTES, KEY_BYTES } from '../../protocol/limits.ts';
import { fromText, toText } from '../../protocol/text.ts';
import type { Rta } from '../deployment.ts';
import { TICKET_LIFETIME } from '../limits.ts';
import { ask } from '../platform/calls.ts';
import { type DeviceRow, findDeviceByKey, holdsKey } from '../registry/devices/devices.ts';
import { devices } from '../registry/schema.ts';
import { demandUnhalted, publish, sequencerOf } from '../sequencer/access.ts';

/** An active device that has shown a valid ticket. */
export interface Holder {
  readonly id: DeviceId;
  /** In hex. */
  readonly key: string;
  /** The newest signed version of its directory when it was found to be active. */
  readonly version: number;
}

function demandKey(id: DeviceId, device: Pick<DeviceRow, 'status' | 'key'>, key: string): void {
  if (holdsKey(device, key)) return;
  const fate = device.key === key ? `is ${device.status}` : 'has another key now';
  throw new SakmpError('device-revoked', `${id} ${fate}. Ask an operator to register this device again.`);
}

/**
 * Asks the signed directory too, because a restored D1 may hold a revoked key as active. `since` is the version that
 * gave the device its key. An answer may be where a device learns its ID, so this waits for a head that covers it.
 * Gives the signed version that holds the key.
 */
async function demandSigned({ env }: Rta, id: DeviceId, key: string, since: number): Promise<number> {
  const read = (): Promise<{ version: number; key: Uint8Array | null }> =>
    ask(() => sequencerOf(env, kindOf(id)).signedKey(slotOf(id)));
  let signed = await read();
  if (signed.version < since) {
    await publish(env, kindOf(id), since);
    signed = await read();
  }
  if (signed.key && bytesToHex(signed.key) === key) return signed.version;
  throw new SakmpError(
    'device-revoked',
    `${id} no longer has this key. Ask an operator to register this device again.`,
  );
}

function unknownDevice(): SakmpError {
  return new SakmpError('device-unknown', 'This key is not registered with this RTA. Enrol the device first.');
}

/** The device for which `key` speaks now. Throws `device-unknown` or `device-revoked`. */
export async function activeDevice(db: Rta['db'], key: string): Promise<DeviceRow> {
  const device = await findDeviceByKey(db, key);
  if (!device) throw unknownDevice();
  demandKey(unpackId(device.id), device, key);
  return device;
}

/** A ticket for the device that holds `key`. Only the RTA reads tickets, so their format is its own. */
export async function issueTicket(rta: Rta, key: string): Promise<{ id: DeviceId; ticket: string; expires: number }> {
  const device = await activeDevice(rta.db, key).catch(async (error: unknown) => {
    // A D1 that is behind does not know the newest devices, which must not take that for a verdict.
    if (error instanceof SakmpError && error.code === 'device-unknown') {
      await Promise.all(KINDS.map((kind) => demandUnhalted(rta.env, kind)));
    }
    throw error;
  });
  const id = unpackId(device.id);
  await demandSigned(rta, id, key, device.version);
  const expires = Date.now() + TICKET_LIFETIME;
  const body = Writer.versioned().u32(device.id).bytes(hexToBytes(key)).u48(expires).finish();
  return { id, ticket: toText(concatBytes(body, hmac(sha256, rta.ticketKey, body))), expires };
}

/** Checks a ticket, and asks whether its device still has that key, so that a revocation ends it at once. */
export async function openTicket(rta: Rta, ticket: string | undefined): Promise<Holder> {
  const { db, ticketKey } = rta;
  const bytes = attempt(() => fromText(ticket ?? '', 'ticket')) ?? new Uint8Array();
  const body = bytes.subarray(0, -HASH_BYTES);
  if (!equalBytes(hmac(sha256, ticketKey, body), bytes.subarray(-HASH_BYTES))) {
    throw new SakmpError('unauthenticated', 'This route needs a valid ticket. Get one from POST /v1/tickets.');
  }
  const { id, key, expires } = decode(body, 'ticket', (reader) => ({
    id: unpackId(reader.version().u32()),
    key: bytesToHex(reader.bytes(KEY_BYTES)),
    expires: reader.u48(),
  }));
  if (expires <= Date.now()) throw new SakmpError('ticket-expired', 'This ticket has expired. Get a new one.');
  const device = await db
    .select({ status: devices.status, key: devices.key })
    .from(devices)
    .where(eq(devices.id, packId(id)))
    .get();
  if (!device) throw unknownDevice();
  demandKey(id, device, key);
  return { id, key, version: await demandSigned(rta, id, key, 0) };
}

/** Refuses a vehicle. `what` is the thing that it asked for. */
export function demandRsu(holder: Holder, what: string): Holder {
  if (kindOf(holder.id) === 'rsu') return holder;
  throw new SakmpError('forbidden', `${what} is for RSUs, and ${holder.id} is a vehicle.`);
}
