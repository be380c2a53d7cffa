import { type Reader, Writer } from '../core/bytes.ts';
import { SakmpError } from '../core/errors.ts';
import { type DeviceId, packId } from '../core/ids.ts';
import { deriveKey } from '../crypto/kdf.ts';
import { encodeChoice, type PoolChoice, readChoice } from '../key-derivation/choice.ts';
import { poolLifetime } from '../key-derivation/lifetime.ts';
import { keyCount } from '../key-derivation/pool.ts';
import type { Binding } from '../parties/party.ts';
import type { Origin } from '../parties/statement.ts';
import type { Parameters } from '../setup/parameters.ts';

/** The size of a handover's seed and of each secret derived from it. */
export const HANDOVER_SECRET_BYTES = 32;
/** The size of {@link grantName}. */
export const GRANT_NAME_BYTES = 16;

/** The kind of pool that a handover passes on, and how long it has left. */
export interface Terms {
  readonly parameters: Parameters;
  readonly choice: PoolChoice;
  readonly lifetime: number;
}

/** What a vehicle and one next RSU each hold after a handover. */
export interface Grant extends Omit<Terms, 'lifetime'> {
  readonly secret: Uint8Array;
  /** The other side. */
  readonly peer: Binding;
  readonly vouchers: readonly Binding[];
  readonly origin?: Origin;
  /** On the scale of `Timers.elapsed`. */
  readonly expires: number;
}

/** Writes the terms of a handover. */
export function writeTerms(writer: Writer, { parameters, choice, lifetime }: Terms): Writer {
  return writer.u16(parameters.epoch).bytes(encodeChoice(parameters, choice)).u32(lifetime);
}

/** The inverse of {@link writeTerms}. No grant lasts longer than a new pool would. */
export function readTerms(reader: Reader, sets: readonly Parameters[]): Terms {
  const epoch = reader.u16();
  const parameters = sets.find((set) => set.epoch === epoch);
  if (!parameters) throw new SakmpError('no-common-parameters', `This device holds no parameters of epoch ${epoch}.`);
  const choice = readChoice(reader, parameters);
  return { parameters, choice, lifetime: Math.min(reader.u32(), poolLifetime(keyCount(choice)).most) };
}

/** The secret for one next RSU. Only the first RSU and the vehicle know the seed, so no next RSU learns another's. */
export function grantSecret(authority: Uint8Array, seed: Uint8Array, vehicle: DeviceId, next: DeviceId): Uint8Array {
  return deriveKey(seed, 'handover', authority, new Writer().u32(packId(vehicle)).u32(packId(next)).finish());
}

/** How a vehicle names a grant on the air. It differs at each RSU, and gives away no ID. */
export function grantName(authority: Uint8Array, secret: Uint8Array): Uint8Array {
  return deriveKey(secret, 'grant-name', authority).subarray(0, GRANT_NAME_BYTES);
}
