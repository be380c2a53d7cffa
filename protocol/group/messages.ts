import { utf8ToBytes } from '@noble/hashes/utils.js';
import { type Reader, Writer } from '../bytes.ts';
import { attempt } from '../crypto/provider.ts';
import { SakmpError } from '../errors.ts';
import { type DeviceId, packId, unpackId } from '../ids.ts';
import { MAX_GROUP_MEMBERS, MAX_GROUP_NAME_BYTES } from '../../client/device/radio/limits.ts';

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

/** Reads a name or an address of at most `most` bytes. */
export function readText(reader: Reader, most: number): string {
  const bytes = reader.sized();
  const text = bytes.length <= most ? attempt(() => strictDecoder.decode(bytes)) : undefined;
  return text ?? reader.fail('a name or address is too long or not UTF-8');
}

/** Writes a list of members. */
export function writeIds(writer: Writer, ids: readonly DeviceId[]): Writer {
  return ids.reduce((list, id) => list.u32(packId(id)), writer.u8(ids.length));
}

/** The inverse of {@link writeIds}. */
export function readIds(reader: Reader): DeviceId[] {
  const ids = Array.from({ length: reader.u8() }, () => unpackId(reader.u32()));
  if (ids.length > MAX_GROUP_MEMBERS || new Set(ids).size < ids.length) reader.fail('its list of members is wrong');
  return ids;
}
