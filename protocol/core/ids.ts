import { SakmpError } from './errors.ts';

/** The kinds of device, in the order of their byte values. Each has a directory. */
export const KINDS = ['vehicle', 'rsu'] as const;

/** A kind of device, which also names its directory. */
export type Kind = (typeof KINDS)[number];

/** A device's ID: `V-` for a vehicle or `R-` for an RSU, then its slot in the directory. */
export type DeviceId = `${'V' | 'R'}-${number}`;

const RSU_BIT = 2 ** 31;

/** The ID of a directory slot. */
export function deviceId(kind: Kind, slot: number): DeviceId {
  return `${kind === 'rsu' ? 'R' : 'V'}-${slot}`;
}

/** The directory that an ID belongs to. */
export function kindOf(id: DeviceId): Kind {
  return id.startsWith('R') ? 'rsu' : 'vehicle';
}

/** The position of an ID in its directory. */
export function slotOf(id: DeviceId): number {
  return Number(id.slice(2));
}

/** The 4-byte form: the top bit is set for an RSU. */
export function packId(id: DeviceId): number {
  return slotOf(id) + (kindOf(id) === 'rsu' ? RSU_BIT : 0);
}

/** The inverse of {@link packId}. */
export function unpackId(packed: number): DeviceId {
  return packed >= RSU_BIT ? deviceId('rsu', packed - RSU_BIT) : deviceId('vehicle', packed);
}

/** Reads an ID as people type it: any case, with or without the dash. */
export function parseId(text: string): DeviceId {
  const [, letter, digits] = /^\s*([VR])[\s\p{Pd}]?(\d{1,10})\s*$/iu.exec(text) ?? [];
  if (!letter || Number(digits) >= RSU_BIT) {
    throw new SakmpError(
      'invalid-argument',
      `${JSON.stringify(String(text).slice(0, 40))} is not a device ID. IDs look like V-12 for a vehicle and R-3 for an RSU.`,
    );
  }
  return deviceId(letter.toUpperCase() === 'R' ? 'rsu' : 'vehicle', Number(digits));
}
