import { PIECE_SLOTS } from '../../../../../protocol/core/limits.ts';

/** An RSU's start on a large vehicle directory, whose blocks are hashed later. */
export const DEFERRAL = {
  /** Up to here, all is hashed at the start, in about 50 ms. */
  fromSlots: 8 * PIECE_SLOTS,
  /** The list is written again when this share of the blocks has changed, since a start hashes those at once. */
  staleShare: 1 / 64,
  /** Pieces that are read side by side. */
  reads: 16,
  /** Milliseconds until the other blocks are checked, and between two: about the time for one, so half a core. */
  delay: 500,
  pause: 5,
} as const;
