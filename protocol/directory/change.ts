import { type Reader, Writer } from '../core/bytes.ts';
import { KINDS, type Kind } from '../core/ids.ts';
import { KEY_BYTES, MAX_CHANGE_ENTRIES, NONCE_BYTES } from '../core/limits.ts';
import { labelledHash } from '../crypto/labels.ts';

/** Sets a slot to a key, or empties it. */
export interface Entry {
  readonly slot: number;
  readonly key: Uint8Array | undefined;
}

/** One row of the change log, which is one version. */
export interface Change {
  /** From `saltFor`. It makes a change that is written again after a restore differ from the one that was signed. */
  readonly salt: Uint8Array;
  readonly entries: readonly Entry[];
}

/** Writes a slot's content: its key, or a zero byte, with which no compressed point starts. */
export function writeSlotKey(writer: Writer, key: Uint8Array | undefined): Writer {
  return key ? writer.bytes(key) : writer.u8(0);
}

/** The inverse of {@link writeSlotKey}. Whether the key is on the curve is checked when it is used. */
export function readSlotKey(reader: Reader): Uint8Array | undefined {
  const first = reader.peek();
  if (first === 2 || first === 3) return reader.bytes(KEY_BYTES);
  if (reader.u8() !== 0) reader.fail('a key is not a compressed point');
  return undefined;
}

/** A change as it stands in a delta and under the chain hash. */
export function encodeChange({ salt, entries }: Change): Uint8Array {
  const writer = new Writer().bytes(salt).u16(entries.length);
  for (const { slot, key } of entries) writeSlotKey(writer.u32(slot), key);
  return writer.finish();
}

/** The inverse of {@link encodeChange}. */
export function readChange(reader: Reader): Change {
  const salt = reader.bytes(NONCE_BYTES);
  const count = reader.u16();
  if (count < 1 || count > MAX_CHANGE_ENTRIES) reader.fail(`a change has ${count} entries`);
  return { salt, entries: Array.from({ length: count }, () => ({ slot: reader.u32(), key: readSlotKey(reader) })) };
}

/** The chain hash of a directory at version 0. */
export function emptyChain(authority: Uint8Array, kind: Kind): Uint8Array {
  return labelledHash('chain', authority, Uint8Array.of(KINDS.indexOf(kind)));
}

/** The chain hash one version later. `change` is as {@link encodeChange} gives it. */
export function extendChain(authority: Uint8Array, chain: Uint8Array, change: Uint8Array): Uint8Array {
  return labelledHash('chain', authority, chain, change);
}
