import { decode, EMPTY, Writer } from '../core/bytes.ts';
import type { DeviceId, Kind } from '../core/ids.ts';
import { MAX_PARCEL_PAGES } from '../core/limits.ts';

/** Signed documents that travel together: the answer to a sync, or one push. Each is checked as if it came alone. */
export interface Parcel {
  readonly trust?: Uint8Array | undefined;
  /** At most one for each directory, and each leads to the newest head. */
  readonly deltas: readonly Uint8Array[];
  /** A vehicle's own key proof. */
  readonly proof?: Uint8Array | undefined;
  readonly pages: readonly Uint8Array[];
}

/** What a device tells the RTA so that one parcel can bring it up to date. */
export interface SyncRequest {
  readonly id: DeviceId;
  /** The version of each directory that it holds. */
  readonly held: { readonly [Held in Kind]?: number | undefined };
  /** Its want, as text. */
  readonly want: string;
}

/** Where a delta has its head's version byte, so that the feed can carry either. */
const MARK = 0;

/** Whether a message on the feed is a parcel, and not a bare delta. */
export function isParcel(bytes: Uint8Array): boolean {
  return bytes[1] === MARK;
}

/** Encodes a parcel. */
export function encodeParcel({ trust = EMPTY, deltas, proof = EMPTY, pages }: Parcel): Uint8Array {
  const writer = Writer.versioned().u8(MARK).sized(trust).sized(proof).u8(deltas.length);
  for (const delta of deltas) writer.u32(delta.length).bytes(delta);
  for (const page of pages) writer.sized(page);
  return writer.finish();
}

/** The inverse of {@link encodeParcel}. The documents are views of `bytes`. */
export function decodeParcel(bytes: Uint8Array): Parcel {
  return decode(bytes, 'parcel', (reader) => {
    if (reader.version().u8() !== MARK) reader.fail('it is another format');
    const [trust, proof] = [reader.sized(), reader.sized()].map((part) => (part.length > 0 ? part : undefined));
    const deltas = Array.from({ length: reader.u8() }, () => reader.bytes(reader.u32()));
    const pages: Uint8Array[] = [];
    while (reader.remaining > 0 && pages.length < MAX_PARCEL_PAGES) pages.push(reader.sized());
    return { trust, deltas, proof, pages };
  });
}
