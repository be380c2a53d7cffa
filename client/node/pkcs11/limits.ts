import { SECOND } from '../../../protocol/core/limits.ts';

/** A smart card needs seconds to log in and to make a key. A module that takes longer than this has hung. */
export const MODULE_TIMEOUT = 20 * SECOND;
/** Several times what every attribute and two long paths need. */
export const MAX_URI_LENGTH = 4096;
