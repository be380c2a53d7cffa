import { PIECE_SLOTS } from '../../../../protocol/core/limits.ts';
import { HASHES_PER_TURN } from '../limits.ts';

/** Awaited after a step of work that cost about `hashes`. Now and then it lets the event loop turn. */
export type Pace = (hashes: number) => Promise<void>;

/**
 * Paces work on a directory of `size` slots. The pause is the platform's, since a replaced clock may stand still. A
 * directory of one piece never pauses, so a simulation on virtual time needs no real timer.
 */
export function paceFor(size: number): Pace {
  let spent = 0;
  return async (hashes) => {
    spent += hashes;
    if (size <= PIECE_SLOTS || spent < HASHES_PER_TURN) return;
    spent = 0;
    // A timer takes a millisecond at least, which is a third of the work between two pauses.
    await new Promise((resolve) => (globalThis.setImmediate ?? setTimeout)(resolve));
  };
}
