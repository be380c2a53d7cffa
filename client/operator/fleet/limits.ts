import { SECOND } from '../../../protocol/core/limits.ts';

/** Bounds on the files that operators bring. Limits on single fields are the API's. */

/** In characters. A key takes under 300, which leaves room for a factory's own columns. */
export const MAX_ROW_LENGTH = 16_384;
/** Finding duplicates takes about 50 bytes a row, so this bounds an import's memory. */
export const MAX_FILE_ROWS = 2_000_000;
/** A revocation list is held whole, with its devices, so that it can be shown before anything is revoked. */
export const MAX_LIST_ROWS = 100_000;

/** Files in one import. */
export const MAX_FILES = 100_000;

export const MEBIBYTE = 2 ** 20;
/** A workbook or a JSON document is held whole. */
export const MAX_DOCUMENT_BYTES = 64 * MEBIBYTE;
/** A workbook's XML, which packs a thousand to one if it is made to. Reading takes ten times its size in memory. */
export const MAX_INFLATED_BYTES = 128 * MEBIBYTE;
/** Empty cells between filled ones take memory too. */
export const MAX_WORKBOOK_CELLS = 10_000_000;

/** Enough of a file's start to tell its encoding, or that it is not text. */
export const SNIFF_BYTES = 1024;
/** How much is decoded and parsed at a time: a few hundred rows, so that a page stays responsive. */
export const READ_BYTES = 65_536;
/** The same, for a file that is held whole. */
export const ROWS_AT_ONCE = 500;
/** More text than this makes a detector of encodings no surer. */
export const ENCODING_SAMPLE_BYTES = 8192;
/** The header is looked for among this many lines that are not blank. */
export const HEADER_SEARCH_LINES = 50;

/** More problems than this share a cause, and the first of them show it. */
export const MAX_LISTED_PROBLEMS = 100;
/** Warnings that are listed, and rows that a dry run shows as they were read. */
export const MAX_LISTED_WARNINGS = 20;
export const SAMPLE_ROWS = 5;
/** Each correction is a request. A browser makes this many at a time. */
export const EDITS_AT_ONCE = 6;
/** As much of a list's row as is shown beside its device. */
export const MAX_SHOWN_LENGTH = 200;
/** Columns that are named as ignored. */
export const MAX_NAMED_COLUMNS = 12;

/** The pauses before each retry, in milliseconds: half a minute in all, which outlasts a deploy or a restart. */
export const RETRY_PAUSES = [0.25, 0.5, 1, 2, 4, 8, 15].map((seconds) => seconds * SECOND);
/** An RTA that has not answered yet gets only the first of them, so that a wrong address is told within two seconds. */
export const FIRST_CONTACT_RETRIES = 3;
