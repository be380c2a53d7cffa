import { DAY, SECOND } from '../../../protocol/core/limits.ts';

/** Sizes and times of the command line. Times are in milliseconds. */

/** How often a long-running command looks whether the npm or npx that started it is still there. */
export const PARENT_POLL = 250;
/** Long enough for an RSU to notice a dead socket and come back. */
export const DEFAULT_WAIT = 30 * SECOND;

/** Enough of a fingerprint to tell keys apart in a table, and to search by. */
export const SHOWN_FINGERPRINT_DIGITS = 16;

/** Wrangler's own default, so that plain `wrangler dev` answers at the address in admin.env. */
export const DEFAULT_PORT = 8787;
/** A local RTA has nobody to rotate its key. */
export const DEV_KEY_LIFETIME = 3650 * DAY;
/** Wrangler starts in a few seconds; a loaded machine may need many times that. */
export const START_TIMEOUT = 120 * SECOND;
export const START_POLL = 50;
/** How long wrangler may take to stop by itself before it is killed. */
export const STOP_TIMEOUT = 5 * SECOND;

/** How long `rsu` and `obu` wait for the RTA before they serve from what they hold. */
export const FIRST_SYNC_WAIT = 3 * SECOND;
/** Refused frames that are printed. Enough to see a cause, and too few to fill a disk. */
export const REJECTIONS_PER_SECOND = 10;
/** Far above the load at which an RSU asks for cookies, and over in a moment. */
export const DEMO_FLOOD_HELLOS = 2000;

/** An online key is replaced yearly, which also shows that the root can still be found and read. */
export const ONLINE_KEY_LIFETIME = 365 * DAY;
/** Half of what a key epoch can hold, so that a slip of the keyboard leaves room for later keys. */
export const MAX_CHOSEN_EPOCH = 2 ** 31;
