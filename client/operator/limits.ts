import { SECOND } from '../../protocol/core/limits.ts';

/** Longer than the 30 seconds that D1 allows a batch, so that the RTA's own error arrives first. */
export const REQUEST_TIMEOUT = 40 * SECOND;
/** The pause between two looks at a propagation, in milliseconds. Most end within a few, so it starts short. */
export const PROPAGATION_POLL = { least: 15, most: SECOND } as const;
