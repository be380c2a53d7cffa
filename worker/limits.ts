import { DAY, HEARTBEAT, HOUR, MAX_CHANGE_ENTRIES, MINUTE, SECOND } from '../protocol/core/limits.ts';

// The RTA's own sizes and times, each with its reason. Times are in milliseconds.

/** 32 random characters cannot be guessed; a shorter token was probably typed. */
export const MIN_ADMIN_TOKEN_LENGTH = 32;
/** Several times the largest valid body of most routes, which is a request for a day's passes. */
export const MAX_BODY_BYTES = 32 * 1024;
/** The routes that take lists. Each has room for its longest list with every field full. */
export const LIST_BODY_BYTES: Readonly<Record<string, number>> = {
  '/v1/reports': 48 * 1024,
  '/v1/imports': 4 * 1024 * 1024,
  '/v1/lookups': 1024 * 1024,
  '/v1/recovery/rows': 1536 * 1024,
  '/v1/recovery/catch-up': 512 * 1024,
  '/v1/revocations': 128 * 1024,
  '/v1/suspensions': 128 * 1024,
  '/v1/resumptions': 128 * 1024,
};
/** A session lasts a shift. A link is opened at once, and may be left behind in a terminal's scrollback. */
export const SESSION_LIFETIME = 12 * HOUR;
export const SIGN_IN_LINK_LIFETIME = 10 * MINUTE;
/** How long a named operator's request waits for the roster before it is told to try again. */
export const ROSTER_TIMEOUT = 5 * SECOND;
/** How far Cloudflare Access's clock may be from the Worker's. */
export const ACCESS_CLOCK_TOLERANCE = 10 * SECOND;
/** Failures from one address: more than people make by mistake, or a workshop with a batch of stale tokens. */
export const ALLOWED_FAILURES = {
  'sign-in': { most: 10, period: MINUTE },
  enrolment: { most: 30, period: MINUTE },
} as const;
/** A leaked ticket is soon worthless, and an RSU still signs only six requests an hour. */
export const TICKET_LIFETIME = 10 * MINUTE;
/** What a 503 asks clients to wait. */
export const RETRY_AFTER = 5 * SECOND;
/** How long a cache may keep the RSU directory. It adds to the time that a revocation takes to reach a vehicle. */
export const PUBLIC_CACHE_AGE = 5 * SECOND;

/** Tries of a guarded write. A guard fails when another writer got in between, and the next try sees what it wrote. */
export const GUARDED_ATTEMPTS = 3;
/** Calls to an object that the platform marks as worth retrying, and the pause before the second, which then doubles. */
export const OBJECT_ATTEMPTS = 4;
export const OBJECT_RETRY = 25;

/** Compressed keys that an import checks before it lets other requests run. Each check takes a modular square root. */
export const IMPORT_CHECKS_AT_ONCE = 100;
/** Rows in one statement of an import. With every field full, they stay under the 2 MB that D1 allows a value. */
export const IMPORT_STATEMENT_ROWS = 400;
/** Rows that a list tests one by one along one index: a town's whole fleet, and little for D1's one thread. */
export const SCANNED_ROWS = 10_000;
/**
 * A search by fingerprint needs this many digits. Fewer would match unrelated devices in a large fleet. With this many,
 * only keys that were made to collide give more than a few matches.
 */
export const MIN_FINGERPRINT_DIGITS = 8;
export const MAX_FINGERPRINT_MATCHES = 50;

/** The longest that a change waits when its writer died before it woke the sequencer. */
export const DRAIN_INTERVAL = 15 * SECOND;
/** One step of a drain holds at most this much of the log, about 600 KB as text. */
export const DRAIN_CHANGES = 128;
export const DRAIN_ENTRIES = 2 * MAX_CHANGE_ENTRIES;
/** Steps in one invocation. Each is two of the 1,000 queries that D1 allows; the alarm goes on with the rest. */
export const DRAIN_STEPS = 100;
/** How long a read waits for a drain that is due before it answers from what is stored. */
export const READ_PATIENCE = 2 * SECOND;
/** A head this old means that heartbeats have stopped. */
export const STALLED_AFTER = 3 * HEARTBEAT;

/** Bounds the fan-out of one sequencer. At 32,768 sockets a hub, it is far above any road network. */
export const MAX_HUBS = 256;
/** An invocation has six connections. More would queue while their timeouts run, and D1 needs one. */
export const HUBS_AT_ONCE = 5;
/** A hub that takes longer to answer a question is treated as having failed. */
export const HUB_TIMEOUT = 5 * SECOND;
/** The same for a push, for the hub and again for each level of hubs that it passes the push on to. */
export const RELAY_TIMEOUT = 2 * SECOND;
/** A read replica answers about 1,000 requests a second: enough for 16 hubs' RSUs all polling, and their vehicles. */
export const HUBS_PER_REPLICA = 16;
/**
 * How long a replica answers without asking its sequencer, and so the longest that a dead one delays a change's reply.
 */
export const LEASE = 4 * SECOND;
/** Steps of 16,384 entries that a replica far behind takes in one invocation. The sequencer answers meanwhile. */
export const REPLICA_STEPS = 50;
/** The changes that an object keeps in memory: a day of 100,000 RSUs that renew monthly, in 3 MB at most. */
export const KEPT_CHANGES = { versions: 4096, entries: 16 } as const;
/** Reads that one isolate may have under way at a sequencer when no replica answers. More are refused. */
export const DIRECT_READS = 16;
/** Pages of one list that a push carries. An RSU that then has a gap fetches the rest. */
export const PUSHED_PAGES = 16;
/** Entries of a hub's packed tables in one row, which keeps it under 2 MB. */
export const PACKED_PER_ROW = 16_384;
/** How long an RSU counts as a possible clone. Two with one key displace each other at least once a minute. */
export const CLONE_MEMORY = 3 * MINUTE;
/** Addresses whose failures one isolate counts. */
export const MAX_THROTTLED = 10_000;
/** The first wait before a failed push is tried again. It doubles up to {@link DRAIN_INTERVAL}. */
export const PUSH_RETRY = 250;
/** Larger deltas are announced by their head, because a hub buffers a copy for every socket. */
export const MAX_PUSH_ENTRIES = 64;
/** Acknowledgements that arrive within this time share one write. */
export const ACKNOWLEDGEMENT_DELAY = 250;
/** A hub keeps the time of the latest acknowledgement for this many of the newest versions. */
export const TIMED_VERSIONS = 10_000;
/** An acknowledgement also stands for the versions that it skips, and gives its time to at most this many. */
export const TIMED_PER_ACKNOWLEDGEMENT = 64;
/** RSUs ping far more often, so a socket that is silent for this long is dead. */
export const FEED_SILENCE = 5 * MINUTE;
/** RSUs named in each list of a propagation answer. */
export const MAX_NAMED_RSUS = 100;

/** Reports that one RSU may upload in a period: room for a long outage's queue, but not to bury the operators. */
export const REPORT_ALLOWANCE = { most: 500, period: HOUR } as const;

/** Metres between a report's place and its RSU's registered position, beyond which one of the two is taken to be wrong. */
export const MISPLACED_BEYOND = 300;

/** Key replacements by one device. Each is a version that every RSU stores, and a row that D1 keeps for good. */
export const REPLACEMENT_ALLOWANCE = { most: 5, period: DAY } as const;

/** Long enough for slow hardware on a slow link, and too short to help someone who had the anchor yesterday. */
export const RENEWAL_NONCE_LIFETIME = 5 * MINUTE;
/** How long an isolate tells devices the schedule of renewals without asking D1. */
export const ANCHOR_POLICY_REUSE = MINUTE;

/** What the overview shows: about a screenful. */
export const RECENT_REVOCATIONS = 10;
export const PLOTTED_VERSIONS = 50;
export const COUNTED_REPORTS = 1000;
/** How long a hub reuses its count of RSUs, for each of its sockets: no time when it is small, 5 s at 25,000. */
export const CENSUS_AGE_PER_SOCKET = 0.2;

/** Rows of each table in one page of a backup: a few hundred kilobytes as a rule, and under 10 MB at worst. */
export const BACKUP_ROWS = 2000;
/** Removals that a reconciliation logs in one version. With full notes they stay under D1's 2 MB for a value. */
export const CARRIED_AT_ONCE = 250;

/** A token outlasts the longest validity by a month, for enquiries. A report is evidence for a year. */
export const RETENTION = { enrolmentTokens: 120 * DAY, expiredOperatorTokens: 90 * DAY, reports: 365 * DAY } as const;
/** How often old rows are deleted, and how many of a table: 1.4 million a day, in statements that stay short. */
export const PRUNE_INTERVAL = MINUTE;
export const PRUNED_AT_ONCE = 1000;
/** Requests for passes by one vehicle: twice what it needs if it syncs all the time. */
export const PASS_REQUESTS = { most: 12, period: 60 * MINUTE } as const;
/** Vehicles whose requests for passes one isolate counts. */
export const MAX_PASS_ASKERS = 100_000;
