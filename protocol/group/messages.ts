import { utf8ToBytes } from '@noble/hashes/utils.js';
import { copyBytes, Reader, Writer } from '../core/bytes.ts';
import { SakmpError } from '../core/errors.ts';
import type { DeviceId } from '../core/ids.ts';
import { packId, unpackId } from '../core/ids.ts';
import { attempt } from '../crypto/provider.ts';
import { MAX_ADDRESS_BYTES, MAX_GROUP_MEMBERS, MAX_GROUP_NAME_BYTES } from '../frames/limits.ts';

// Groups are run by messages inside pairwise sessions. Each starts with the group's name.

const strictDecoder = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });

/** Starts a message about a group, and refuses a name that cannot travel. */
export function about(name: string): Writer {
  const bytes = utf8ToBytes(name);
  if (bytes.length < 1 || bytes.length > MAX_GROUP_NAME_BYTES || strictDecoder.decode(bytes) !== name) {
    throw new SakmpError('invalid-argument', `A group's name is 1 to ${MAX_GROUP_NAME_BYTES} bytes of UTF-8.`);
  }
  return new Writer().sized(bytes);
}

function readText(reader: Reader, most: number): string {
  const bytes = reader.sized();
  const text = bytes.length <= most ? attempt(() => strictDecoder.decode(bytes)) : undefined;
  return text ?? reader.fail('a name or address is too long or not UTF-8');
}

function writeIds(writer: Writer, ids: readonly DeviceId[]): Writer {
  return ids.reduce((list, id) => list.u32(packId(id)), writer.u8(ids.length));
}

function readIds(reader: Reader): DeviceId[] {
  const ids = Array.from({ length: reader.u8() }, () => unpackId(reader.u32()));
  if (ids.length > MAX_GROUP_MEMBERS || new Set(ids).size < ids.length) reader.fail('its list of members is wrong');
  return ids;
}

/** The size of an epoch's secret. */
export const EPOCH_SECRET_BYTES = 32;

const STANDINGS = ['excluded', 'led', 'leaderless'] as const;

/** What a member answers when it is asked after. `led` means that it leads, or has heard from its leader. */
export type GroupStanding = (typeof STANDINGS)[number];

/** The group that a message is about, and a reader for the rest of it. */
export function consumeName(body: Uint8Array): { name: string; reader: Reader } {
  const reader = new Reader(body, 'group message');
  return { name: readText(reader, MAX_GROUP_NAME_BYTES), reader };
}

/** Introduces one member to another. */
export function createMember(name: string, address: string, proof: Uint8Array): Uint8Array {
  return about(name).sized(utf8ToBytes(address)).bytes(proof).finish();
}

/** What follows the name in {@link createMember}. The proof is not verified yet. */
export function consumeMember(reader: Reader): { address: string; proof: Uint8Array } {
  return { address: readText(reader, MAX_ADDRESS_BYTES), proof: reader.rest() };
}

/** New keys, as a leader offers them. */
export interface EpochOffer {
  readonly number: number;
  readonly secret: Uint8Array;
  /** The roster, with the leader first. */
  readonly ids: readonly DeviceId[];
}

/** Offers an epoch. */
export function createEpochOffer(name: string, { number, secret, ids }: EpochOffer): Uint8Array {
  return writeIds(about(name).u32(number).bytes(secret), ids).finish();
}

/** What follows the name in {@link createEpochOffer}, as `member` takes it from `leader`. */
export function consumeEpochOffer(reader: Reader, leader: DeviceId, member: DeviceId): EpochOffer {
  const offer = { number: reader.u32(), secret: copyBytes(reader.bytes(EPOCH_SECRET_BYTES)), ids: readIds(reader) };
  reader.end();
  if (offer.ids[0] !== leader || !offer.ids.includes(member)) reader.fail('its roster is wrong');
  return offer;
}

/** Says whose proofs a member lacks, and who has left. Two empty lists mean that the epoch is taken. */
export function createEpochAnswer(missing: readonly DeviceId[], departed: readonly DeviceId[]): Uint8Array {
  return writeIds(writeIds(new Writer(), missing), departed).finish();
}

/** The inverse of {@link createEpochAnswer}. */
export function consumeEpochAnswer(reader: Reader): { missing: DeviceId[]; departed: DeviceId[] } {
  return { missing: readIds(reader), departed: readIds(reader) };
}

/** Asks after a member. `tag` is that of the asker's epoch, or 0. */
export function createCheck(name: string, tag: number): Uint8Array {
  return about(name).u32(tag).finish();
}

/** The tag in {@link createCheck}. */
export function consumeCheck(reader: Reader): number {
  const tag = reader.u32();
  reader.end();
  return tag;
}

/** Answers a check. */
export function createCheckAnswer(standing: GroupStanding): Uint8Array {
  return new Writer().oneOf(STANDINGS, standing).finish();
}

/** The inverse of {@link createCheckAnswer}. */
export function consumeCheckAnswer(reader: Reader): GroupStanding {
  return reader.oneOf(STANDINGS);
}
