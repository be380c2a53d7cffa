/** Sizes and times that the RTA and every device must agree on. Times are in milliseconds. */

export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

/** A compressed SEC1 point on P-256. */
export const KEY_BYTES = 33;
export const HASH_BYTES = 32;
/** Two scalars: (r, s) for ECDSA, (e, s) for Schnorr. */
export const SIGNATURE_BYTES = 64;
/** The paper's 128-bit nonces. */
export const NONCE_BYTES = 16;

/** A change rehashes one bucket, so buckets are small; 64 still keeps their overhead under 5 bytes an entry. */
export const BUCKET_SLOTS = 64;
/** A snapshot piece is the subtree this many levels above the buckets: 135 KB, checked in a few milliseconds. */
export const PIECE_LEVEL = 6;
export const PIECE_BUCKETS = 2 ** PIECE_LEVEL;
export const PIECE_SLOTS = PIECE_BUCKETS * BUCKET_SLOTS;
/** The largest directory whose key proofs still fit in the third message of the exchange. */
export const MAX_SLOTS = 2 ** 28;

/** Entries in one change, which is one version and one D1 row. */
export const MAX_CHANGE_ENTRIES = 4096;
/** Entries in one delta. A device further behind asks again, so neither side holds more than about 1 MB. */
export const MAX_DELTA_ENTRIES = 16_384;
/** Above the largest valid delta, piece, proof or trust document: the cap on any download. */
export const MAX_DOWNLOAD_BYTES = 2 ** 20;

/** How often an unchanged head is signed again, so that silence can be told from a withheld update. */
export const HEARTBEAT = 2 * MINUTE;
/** How far a head or a signed request may be from the reader's clock. */
export const CLOCK_TOLERANCE = 5 * MINUTE;

/** Planes in a parameter set. 16 give 3,360 keys, and a choice among their 560 triples fits in 70 bytes. */
export const MIN_PLANES = 3;
export const MAX_PLANES = 16;
/** Below 251 there may be no room for 16 regular planes; 65,521 is the last prime that fits 16 bits. */
export const MIN_MODULUS = 251;
export const MAX_MODULUS = 65_521;
/** Parameter sets in force at once. A hello names them all. */
export const MAX_PARAMETER_SETS = 4;
/** Root rotations that still fit, with the online key, in one 5 KB Worker secret. */
export const MAX_ROOT_ROTATIONS = 20;

/** Reports in one upload. The RTA verifies up to two signatures for each. */
export const MAX_REPORTS_PER_UPLOAD = 20;

/**
 * How long a removal matters: as long as a key proof or an RSU directory from before it counts by default, and a margin
 * for clocks and for a session that outlasts its proof.
 */
export const BULLETIN_LIFETIME = { vehicle: DAY + 20 * MINUTE, rsu: 7 * DAY + 20 * MINUTE } as const;
/** A list with no news gets a newer date with the first head that is signed after this long. */
export const BULLETIN_HEARTBEAT = MINUTE;
/** Pages of one list that anyone holds: 8.4 MB at most, or 120,000 vehicles at 21 a page. Beyond that the oldest go. */
export const MAX_LIST_PAGES = 6000;
/** Gaps that a want names for one list, which keeps it within a frame. */
export const MAX_GAPS = 32;
/** Pages in one parcel, and entries in each of its deltas, which keep it under the cap on a download. */
export const MAX_PARCEL_PAGES = 512;
export const MAX_PARCEL_ENTRIES = 2048;

/** Time enough to get the root key out of its safe. */
export const KEY_EXPIRY_WARNING = 30 * DAY;
