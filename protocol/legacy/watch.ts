import { decode, Writer } from '../core/bytes.ts';
import { packId, unpackId } from '../core/ids.ts';
import type { Binding } from '../parties/party.ts';

// A vehicle of release 0.1.0 reads no bulletins. It sends an RSU a watch list instead: the keys that it relies on, so
// that the RSU can answer with a key proof when one of them stops being valid.

/** Enough of a key to tell it from its replacement. A wrong guess only costs a missed or a needless proof. */
export const KEY_PREFIX_BYTES = 6;

/** A watch list: each ID with the start of its key. */
export function encodeWatch(watched: readonly Binding[]): Uint8Array {
  const writer = new Writer();
  for (const { id, key } of watched) writer.u32(packId(id)).bytes(key.subarray(0, KEY_PREFIX_BYTES));
  return writer.finish();
}

/** The inverse of {@link encodeWatch}. Each key is only its prefix. */
export function decodeWatch(body: Uint8Array): Binding[] {
  return decode(body, 'watch list', (reader) => {
    const watched: Binding[] = [];
    while (reader.remaining > 0) watched.push({ id: unpackId(reader.u32()), key: reader.bytes(KEY_PREFIX_BYTES) });
    return watched;
  });
}
