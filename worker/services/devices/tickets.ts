import { equalBytes } from '@noble/curves/utils.js';
import { hmac } from '@noble/hashes/hmac.js';
import { sha256 } from '@noble/hashes/sha2.js';
import { bytesToHex, concatBytes } from '@noble/hashes/utils.js';
import { decode, Writer } from '../../../protocol/core/bytes.ts';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { type DeviceId, KINDS, type Kind, kindOf, packId, slotOf, unpackId } from '../../../protocol/core/ids.ts';
import { HASH_BYTES, KEY_BYTES } from '../../../protocol/core/limits.ts';
import { fromText, toText } from '../../../protocol/core/text.ts';
import { attempt } from '../../../protocol/crypto/provider.ts';
import type { RequestStamp } from '../../../protocol/enrolment/request.ts';
import { TICKET_LIFETIME } from '../../limits.ts';
import { readDirectory } from '../../objects/clients/replicas.ts';
import { demandUnhalted, publish } from '../../objects/clients/sequencer.ts';
import type { Reading } from '../../platform/contracts/replica.ts';
import type { Rta } from '../../platform/deployment.ts';
import { changeTimes } from '../../registry/change-log.ts';
import { type DeviceRow, findDeviceByKey, holdsKey } from '../../registry/devices/devices.ts';
import { spendNonce } from '../../registry/devices/nonces.ts';
import { demandFounded } from '../../registry/setup.ts';

/** An active device that has shown a valid ticket. */
export interface TicketHolder {
  readonly id: DeviceId;
  /** In hex. */
  readonly key: string;
  /** The newest signed version of its directory when it was found to be active. */
  readonly version: number;
}

const REMEDY = 'Ask an operator to register this device again or, if it is only suspended, to resume it.';

function demandKey(id: DeviceId, device: Pick<DeviceRow, 'status' | 'key'>, key: string): void {
  if (holdsKey(device, key)) return;
  const fate = device.key === key ? `is ${device.status}` : 'has another key now';
  throw new SakmpError('device-revoked', `${id} ${fate}. ${REMEDY}`);
}

/**
 * Throws `device-unknown` or `device-revoked` unless the signed directory, read with `id` as `holder`, has this key.
 */
export function demandHolder(id: DeviceId, key: string, signed: Pick<Reading, 'key'> & { size: number }): void {
  if (signed.key && bytesToHex(signed.key) === key) return;
  if (slotOf(id) >= signed.size) throw unknownDevice();
  throw new SakmpError('device-revoked', `${id} no longer has this key. ${REMEDY}`);
}

/** Checks the key against the signed directory, and gives that directory's version. */
async function demandSigned(rta: Rta, id: DeviceId, key: string): Promise<number> {
  const signed = await readDirectory(rta, kindOf(id), { holder: slotOf(id) });
  demandHolder(id, key, signed);
  return signed.version;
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

/**
 * Looks up in D1 which device signed a request that names no ID. The device may learn its ID from the answer, so this
 * waits until a signed head holds its key.
 */
async function findHolder(rta: Rta, stamp: RequestStamp): Promise<DeviceId> {
  await demandFounded(rta);
  const device = await activeDevice(rta.db, bytesToHex(stamp.publicKey)).catch(async (error: unknown) => {
    // A restored D1 does not know the newest devices. They must be told `sequencer-halted`, not that they are unknown.
    if (error instanceof SakmpError && error.code === 'device-unknown') {
      for (const kind of KINDS) if (await isBehindSigned(rta, kind)) await demandUnhalted(rta.env, kind);
    }
    throw error;
  });
  await spendNonce(rta.db, stamp);
  const id = unpackId(device.id);
  if ((await readDirectory(rta, kindOf(id))).version < device.version)
    await publish(rta.env, kindOf(id), device.version);
  return id;
}

/** Whether D1 lacks the newest signed version. It asks a replica, so that unknown keys cost the sequencer nothing. */
async function isBehindSigned(rta: Rta, kind: Kind): Promise<boolean> {
  const { version } = await readDirectory(rta, kind);
  return version > 0 && !(await changeTimes(rta.db, kind, [version])).has(version);
}

/**
 * A ticket for the device that signed a request: its ID, key and expiry under a MAC that only the RTA can check.
 *
 * If the device has `named` its ID, D1 is not asked, so a replay is not noticed. The ticket then runs from the
 * request's own time, so that a replay gets the same one. Throws `device-unknown`, `device-revoked`, `request-replayed`
 * or `sequencer-halted`.
 */
export async function issueTicket(
  rta: Rta,
  stamp: RequestStamp,
  named: DeviceId | undefined,
): Promise<{ id: DeviceId; ticket: string; expires: number }> {
  const id = named ?? (await findHolder(rta, stamp));
  // Even if D1 has just found the device, because a restored D1 may hold a revoked key as active.
  await demandSigned(rta, id, bytesToHex(stamp.publicKey));
  const expires = (named ? stamp.time : Date.now()) + TICKET_LIFETIME;
  const body = Writer.versioned().u32(packId(id)).bytes(stamp.publicKey).u48(expires).finish();
  return { id, ticket: toText(concatBytes(body, hmac(sha256, rta.ticketKey, body))), expires };
}

/**
 * Checks a ticket, and asks whether its device still has that key, so that a revocation ends it at once. Throws
 * `unauthenticated`, `ticket-expired`, `device-unknown` or `device-revoked`.
 */
export async function openTicket(rta: Rta, ticket: string | undefined): Promise<TicketHolder> {
  const { ticketKey } = rta;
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
  return { id, key, version: await demandSigned(rta, id, key) };
}

/** Refuses a vehicle. `what` is the thing that it asked for. */
export function demandRsu(holder: TicketHolder, what: string): TicketHolder {
  if (kindOf(holder.id) === 'rsu') return holder;
  throw new SakmpError('forbidden', `${what} is for RSUs, and ${holder.id} is a vehicle.`);
}
