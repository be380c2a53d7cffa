/** Bounds on what operators send. */

const DAY_SECONDS = 86_400;

/** A label fits a table cell. VINs have 17 characters and plates fewer, but people add spaces and dashes. */
export const MAX_LABEL_LENGTH = 200;
export const MAX_MARK_LENGTH = 32;
/** A note is a few sentences, and is copied into an audit row for each device. */
export const MAX_NOTE_LENGTH = 1000;

/** A token is a bearer secret: a day is enough to reach a workshop, and 90 to ship a device. */
export const DEFAULT_TOKEN_SECONDS = DAY_SECONDS;
export const MAX_TOKEN_SECONDS = 90 * DAY_SECONDS;

/** An operator's token is renewed each quarter unless asked otherwise, and none outlives a year. */
export const DEFAULT_OPERATOR_TOKEN_SECONDS = 90 * DAY_SECONDS;
export const MAX_OPERATOR_TOKEN_SECONDS = 366 * DAY_SECONDS;
/** Room for an email address as a name. */
export const MAX_NAME_LENGTH = 64;

/** Rows in one page of a list. The largest page is about half a megabyte, so that an export takes few requests. */
export const DEFAULT_PAGE_ROWS = 50;
export const MAX_PAGE_ROWS = 1000;
/** A search or look-up term: the longest label, or a public key as PEM or JWK. */
export const MAX_TERM_LENGTH = 400;

/** Rows in one import, which is one version. A revocation can find one such batch ahead of it, so it stays short. */
export const MAX_IMPORT_ROWS = 2000;
/** Devices in one revocation, which is all or nothing. */
export const MAX_REVOCATION_IDS = 1000;
/** Terms in one look-up, and the devices shown for one that is ambiguous. */
export const MAX_LOOKUP_TERMS = 500;
export const MAX_LOOKUP_MATCHES = 5;

/** Beyond these a threshold would not be reached in practice, and judging a report would stop being cheap. */
export const MAX_POLICY_RSUS = 100;
export const MAX_POLICY_WINDOW_SECONDS = 30 * DAY_SECONDS;
/** A message repeats a value only up to this length, which is too short for any spelling of a private key. */
export const MAX_ECHO_LENGTH = 32;
