import { decode, Writer } from '../core/bytes.ts';
import { KINDS, type Kind } from '../core/ids.ts';

// The live feed is a WebSocket. The RTA sends deltas; the RSU sends acknowledgements and pings.

/** The WebSocket subprotocol. */
export const FEED_PROTOCOL = 'sakmp.v1';
/** The same with parcels in place of deltas, so that bulletins come too. An RSU offers both. */
export const PARCEL_FEED_PROTOCOL = 'sakmp.v2';
/** Needs no ticket, and gets one pong and a close. It shows that WebSockets get through. */
export const FEED_PROBE_PROTOCOL = 'sakmp.probe';
/** The ticket follows this prefix as a second subprotocol: browsers cannot set headers, and URLs get logged. */
export const FEED_TICKET_PREFIX = 'ticket.';
/** The text with which an RSU tests its socket, and the answer, which does not wake the hub. */
export const FEED_PING = 'ping';
export const FEED_PONG = 'pong';

/** Why a hub closes a socket. */
export const FEED_CLOSE = {
  /** The RSU was revoked, retired or given another key. */
  revoked: 4001,
  /** The same RSU connected again. */
  replaced: 4002,
  /** The RSU sent something that is no acknowledgement. */
  malformed: 4003,
} as const;

/** An RSU's word that it has stored a version of a directory. */
export interface Acknowledgement {
  readonly kind: Kind;
  readonly keyEpoch: number;
  readonly version: number;
}

/** An acknowledgement as it goes over the feed. */
export function encodeAcknowledgement({ kind, keyEpoch, version }: Acknowledgement): Uint8Array {
  return Writer.versioned().oneOf(KINDS, kind).u32(keyEpoch).u48(version).finish();
}

/** The inverse of {@link encodeAcknowledgement}. */
export function decodeAcknowledgement(bytes: Uint8Array): Acknowledgement {
  return decode(bytes, 'acknowledgement', (reader) => ({
    kind: reader.version().oneOf(KINDS),
    keyEpoch: reader.u32(),
    version: reader.u48(),
  }));
}
