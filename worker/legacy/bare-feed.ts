import { encodeParcel } from '../../protocol/directory/parcel.ts';
import { FEED_PROTOCOL, PARCEL_FEED_PROTOCOL } from '../../protocol/revocation/feed.ts';
import type { Admission } from '../platform/contracts/hub.ts';

// A hub sends each delta in a parcel, together with its bulletin pages. An RSU of release 0.1.0 cannot read parcels, so
// it gets the bare delta.

/** Tags the sockets that get parcels. A socket's only other tag is its slot. */
const PARCEL_TAG = 'parcels';

/** How a hub speaks on one socket: the subprotocol that it answers with, the socket's tags, and its messages. */
interface FeedFormat {
  readonly protocol: string;
  readonly tags: string[];
  encode(delta: Uint8Array, pages: Uint8Array[]): Uint8Array;
}

const BARE: FeedFormat = { protocol: FEED_PROTOCOL, tags: [], encode: (delta) => delta };
const PARCELS: FeedFormat = {
  protocol: PARCEL_FEED_PROTOCOL,
  tags: [PARCEL_TAG],
  encode: (delta, pages) => encodeParcel({ deltas: [delta], pages }),
};

/** The format that a new socket's RSU can read. */
export function feedFormatOf({ takesParcels }: Admission): FeedFormat {
  return takesParcels ? PARCELS : BARE;
}

/** Encodes a push once, and gives a function that picks the right message for each of a hub's open sockets. */
export function encodePush(
  ctx: DurableObjectState,
  delta: Uint8Array,
  pages: Uint8Array[],
): (socket: WebSocket) => Uint8Array {
  const [parcel, readers] = [PARCELS.encode(delta, pages), new Set(ctx.getWebSockets(PARCEL_TAG))];
  return (socket) => (readers.has(socket) ? parcel : delta);
}
