/** Sizes, timeouts and caps of a device's directories, storage and link to the RTA. Times are in milliseconds. */

import { DAY, HOUR, MINUTE, SECOND } from '../../../protocol/core/limits.ts';

/** How old signed data may be, in milliseconds, before a device refuses new sessions that rest on it. */
export interface MaxAge {
  /** An RSU's copy of the vehicle directory. */
  readonly vehicles: number;
  /** The RSU directory. */
  readonly rsus: number;
  /** Key proofs. */
  readonly proofs: number;
}

/** Vehicles are stolen more often than RSUs, and RSUs are online more often than vehicles. */
export const DEFAULT_MAX_AGE: MaxAge = { vehicles: DAY, rsus: 7 * DAY, proofs: DAY };
/** The share of an offline limit after which `expiring` is raised: six hours' notice of a day. */
export const EXPIRY_WARNING_SHARE = 0.75;
/** Timers do not follow a clock that is set, and overflow after 24 days, so a long wait is taken in steps. */
export const EXPIRY_CHECK = HOUR;

/** Buckets that share a buffer in memory. A change copies these 8 KB, and their object costs a byte an entry. */
export const SEGMENT_BUCKETS = 4;
/** Hashes between two turns of the event loop: one snapshot piece, or 3 to 10 ms. */
export const HASHES_PER_TURN = 8192;
/** Passes over a snapshot whose pieces no delta joins. A source that changes faster than that will not converge. */
export const SNAPSHOT_PASSES = 3;
/** Deltas with room to spare in one sync. Each was the newest when sent, so a busy directory cannot hold a sync up. */
export const MAX_SHORT_DELTAS = 16;
/** Recent changes that an RSU keeps for vehicles. Beyond half a piece, the pieces are about as cheap to send. */
export const RELAY_HISTORY_BYTES = 64 * 1024;

/** A journal this long for each slot is folded into the pieces, which keeps the folder under 40 bytes an entry. */
export const JOURNAL_BYTES_PER_SLOT = 2;
/** A small directory's journal may still hold about a hundred changes. */
export const MIN_JOURNAL_BYTES = 24 * 1024;
/** Folding writes one piece for each this many bytes stored, so its cost follows the delta and not the directory. */
export const JOURNAL_BYTES_PER_PIECE = 4096;

/** An anchor signs in well under a second, and its nonce lasts five minutes. */
export const ANCHOR_TIMEOUT = 30 * SECOND;
/** How long a device goes by the schedule that it last heard. */
export const SCHEDULE_REUSE = HOUR;
/** The pause after a renewal has failed, and the longest between two looks at the clock. */
export const RENEWAL_RETRY = MINUTE;
/** How long a vehicle puts a renewal off while it has sessions or groups, which a new key would end. */
export const MAX_RENEWAL_DELAY = HOUR;
/** How long a key that was renewed on schedule keeps its sessions: longer than their pools last. */
export const RENEWED_KEY_GRACE = 5 * MINUTE;

/** How long a device goes by the registered position that it last heard. RSUs seldom move. */
export const REGISTRATION_REUSE = HOUR;
/** Metres between a device's position and its registered one that a survey or a satellite fix can explain. */
export const POSITION_TOLERANCE = 100;

/** Two processes that start together both step back from the lock, so each tries again after a random pause. */
export const LOCK_ATTEMPTS = 4;
export const LOCK_PAUSE = 40;

/** Silence after which a request or a feed's handshake is given up. */
export const STALL_TIMEOUT = 10 * SECOND;
/** A whole request, however steadily it trickles: the largest download at 64 kbit/s. */
export const REQUEST_TIMEOUT = 140 * SECOND;
/** A JSON answer. The largest holds the results of one upload of reports. */
export const MAX_JSON_BYTES = 16 * 1024;
/** Characters of the RTA's own explanation that an error repeats. */
export const MAX_REMOTE_TEXT = 300;
/** Retry-After is unsigned, so it may not keep a device away from revocations for longer than this. */
export const MAX_RETRY_AFTER = 15 * MINUTE;
/** Half a ticket's life, counted on the device's clock so that the two clocks need not agree. */
export const TICKET_REUSE = 5 * MINUTE;

/** Keeps NAT mappings open and, with the stall timeout, finds a dead socket within 25 seconds. */
export const PING_INTERVAL = 15 * SECOND;
/** Pushes that may wait for the disk. Further ones are dropped and fetched over HTTP instead. */
export const MAX_WAITING_PUSHES = 64;
/** The first pause after a failure. It doubles from there. */
export const MIN_BACKOFF = 250;
/** The longest pause after a failed sync, by kind, and after a failed feed. An RSU stays under ten requests a minute. */
export const MAX_BACKOFF = { rsu: 40 * SECOND, vehicle: 5 * MINUTE, feed: MINUTE } as const;
/** The longest that an RSU leaves the feed to its twin. The hub remembers a twin for three times as long. */
export const TWIN_PAUSE = MINUTE;
/** The longest between two syncs of an RSU with no feed, which so learns of a revocation within a minute. */
export const POLL_INTERVAL = 40 * SECOND;
/** It spans two heartbeats, so a head this old means that the feed is behind. */
export const SYNC_INTERVAL = 5 * MINUTE;
/** The longest between two syncs of an RSU whose feed keeps its heads fresh, give or take a poll. They bring new parameters. */
export const LIVE_SYNC_INTERVAL = 30 * MINUTE;
/** A vehicle syncs when its proof has lived this share of its life: before `expiring`. Removals reach it by radio. */
export const VEHICLE_SYNC_SHARE = { least: 0.6, most: 0.74 } as const;
/** How often a device that is out of the directory asks whether it is back. */
export const REVOKED_SYNC_INTERVAL = { rsu: MINUTE, vehicle: HOUR } as const;
/** RSUs that the feed sends to fetch a large change come at a thousand a second, and all within the longest spread. */
export const SPREAD_PER_RSU = 1;
export const MAX_SPREAD = 50 * SECOND;
/** The least time between two background syncs, whatever the feed asks for. */
export const MIN_SYNC_GAP = 100;

/** Returned keys that an audit names. One is proof enough, and a replayed import would bring a million. */
export const MAX_RETURNED_KEYS = 100;

/** Pages of retirements whose chains are walked in one go from their start: a day's usual number. */
export const MAX_PAGES_WALKED = 128;
