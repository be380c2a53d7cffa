import { SECOND } from '../../../protocol/core/limits.ts';

/** Bounds of the fleet commands. Times are in milliseconds. */

/** How often progress is written where no bar can be drawn. A job that is over sooner writes none. */
export const PROGRESS_LINE_INTERVAL = SECOND;

/** A workbook is built in memory, and one of this many devices can still be imported again. */
export const MAX_SHEET_ROWS = 100_000;

/** Requests for tokens that are under way at once. D1 takes writes one by one, so more would only queue. */
export const TOKENS_AT_ONCE = 8;
