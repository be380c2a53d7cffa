import { DAY, MINUTE } from '../core/limits.ts';

/** Everyone changes their pseudonym at the multiples of this. */
export const PERIOD = 10 * MINUTE;
/** A chain lasts a day, and passes are issued for as many periods after that of the newest head. */
export const PERIODS_PER_DAY = DAY / PERIOD;
/** Passes in one request: a day's, and the period under way. */
export const MAX_PASSES = PERIODS_PER_DAY + 1;
/** How much later than a change's own date a head may be that still lacks it: the longest write to D1, and clocks apart. */
export const CHANGE_SLACK = 2 * MINUTE;
/** A chain's values, a tag and a sealed ID. */
export const NAME_BYTES = 16;
/** The chains in one listing: a day and a little can touch three. */
export const MAX_CHAINS = 3;
