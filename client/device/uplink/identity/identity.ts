import { utf8ToBytes } from '@noble/hashes/utils.js';
import { decode, Writer } from '../../../../protocol/core/bytes.ts';
import { SakmpError } from '../../../../protocol/core/errors.ts';
import { type DeviceId, type Kind, kindOf, packId, unpackId } from '../../../../protocol/core/ids.ts';
import { HASH_BYTES, KEY_BYTES } from '../../../../protocol/core/limits.ts';
import type { Storage } from '../storage/storage.ts';
import { readTwins, writeTwins } from '../storage/twins.ts';

const RECORD = 'device';

/** Who a device is. Writing this record is what completes an enrolment. */
export interface Identity {
  readonly id: DeviceId;
  readonly authority: Uint8Array;
  readonly publicKey: Uint8Array;
  /** Recognises the token that the device enrolled with. Empty for an imported key. */
  readonly tokenHash: Uint8Array;
  /** Whether the directory held has caught up with this enrolment. Until then its slot says nothing about this key. */
  readonly listed: boolean;
  readonly url: string;
}

/** The stored identity, or undefined before enrolment. */
export async function readIdentity(storage: Storage): Promise<Identity | undefined> {
  const record = await readTwins(storage, RECORD);
  if (!record) return undefined;
  return decode(record, 'device record', (reader) => ({
    id: unpackId(reader.u32()),
    authority: reader.bytes(HASH_BYTES),
    publicKey: reader.bytes(KEY_BYTES),
    tokenHash: reader.sized(),
    listed: reader.flag(),
    url: new TextDecoder().decode(reader.sized()),
  }));
}

/** The stored identity. Throws `not-enrolled` if there is none. */
export async function demandIdentity(storage: Storage): Promise<Identity> {
  const identity = await readIdentity(storage);
  if (identity) return identity;
  throw new SakmpError('not-enrolled', 'No device is enrolled here. Check the folder, or enrol with a token first.');
}

/** Stores the identity of a device that is enrolled. The RTA's address stays the stored one, to which it may have moved. */
export async function writeIdentity(storage: Storage, identity: Identity): Promise<void> {
  const stored = await readIdentity(storage).catch(() => undefined);
  await writeEnrolment(storage, { ...identity, url: stored?.url ?? identity.url });
}

/** Stores the identity with its address. */
export function writeEnrolment(storage: Storage, identity: Identity): Promise<void> {
  const writer = new Writer().u32(packId(identity.id)).bytes(identity.authority).bytes(identity.publicKey);
  writer.sized(identity.tokenHash).flag(identity.listed).sized(utf8ToBytes(identity.url));
  return writeTwins(storage, RECORD, writer.finish());
}

/** Refuses a token, key or folder of the other kind of device. */
export function demandKind(found: Kind, wanted: Kind, what: string): void {
  if (found === wanted) return;
  const names = { vehicle: 'a vehicle', rsu: 'an RSU' };
  throw new SakmpError('wrong-kind', `This ${what} is for ${names[found]}. Use one that is for ${names[wanted]}.`);
}

/** The kind of device that is enrolled in a storage. It takes no lock. Throws `not-enrolled` if there is none. */
export async function storedKind(storage: Storage): Promise<Kind> {
  return kindOf((await demandIdentity(storage)).id);
}
