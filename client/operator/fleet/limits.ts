import { SECOND } from '../../../protocol/limits.ts';

/** Bounds on the files that operators bring. Limits on single fields are the API's. */

/** In characters. A key takes under 300, which leaves room for a factory's own columns. */
export const MAX_ROW_LENGTH = 16_384;
/** Finding duplicates takes about 50 bytes a row, so this bounds an import's memory. */
export const MAX_FILE_ROWS = 2_000_000;
/** A revocation list is held whole, with its devices, so that it can be shown before anything is revoked. */
export const MAX_LIST_ROWS = 100_000;

/** Enough of a file's start to tell its encoding, or that it is not text. */
export const SNIFF_BYTES = 1024;
/** How much is decoded and parsed at a time: a few hundred rows, so that a page stays responsive. */
export const READ_BYTES = 65_536;
/** The header is looked for among this many lines that are not blank. */
export const HEADER_SEARCH_LINES = 50;

/** More problems than this share a cause, and the first of them show it. */
export const MAX_LISTED_PROBLEMS = 100;
/** Columns that are named as ignored. */
export const MAX_NAMED_COLUMNS = 12;

/** The pauses before each retry, in milliseconds: half a minute in all, which outlasts a deploy or a restart. */
export const RETRY_PAUSES = [0.25, 0.5, 1, 2, 4, 8, 15].map((seconds) => seconds * SECOND);
/** An RTA that has not answered yet gets only the first of them, so that a wrong address is told within two seconds. */
export const FIRST_CONTACT_RETRIES = 3;
