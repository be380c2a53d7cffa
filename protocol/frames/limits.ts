import { SECOND } from '../core/limits.ts';

/** Sizes and times on the air that both ends must agree on. Times are in milliseconds. */

/** Fits one UDP datagram on any common link, so nothing is ever fragmented. */
export const MAX_FRAME_BYTES = 1400;
/** How far a message's time may be from the receiver's clock: a call's retransmissions, plus clocks 6 s apart. */
export const FRESHNESS = 15 * SECOND;

/** Equation 6: a device sends every 100 to 300 ms, with one key for each message. */
export const FASTEST_MESSAGE_INTERVAL = 100;
export const SLOWEST_MESSAGE_INTERVAL = 300;

/** The reach of DSRC radio, in metres. */
export const RADIO_RANGE = 1000;
/** How far a claimed place may be from a measured one, in metres: GNSS error between buildings, plus movement. */
export const MEASUREMENT_TOLERANCE = 100;

/** Bytes of a relayed document in one frame. */
export const RELAY_CHUNK_BYTES = 1376;
/** RSUs that a session may pass through before a full exchange. */
export const MAX_HANDOVER_HOPS = 8;

/** Every member gets every other's key proof, so the traffic of a group grows with the square of its size. */
export const MAX_GROUP_MEMBERS = 32;
export const MAX_GROUP_NAME_BYTES = 64;
/** Longer than any IPv6 address with zone and port. */
export const MAX_ADDRESS_BYTES = 80;
/** How far a group message may be overtaken by later ones of the same sender. */
export const GROUP_REPLAY_WINDOW = 256;
