import { MINUTE, SECOND } from '../../../protocol/core/limits.ts';

/** Sizes, timeouts and caps of the radio side. Times are in milliseconds. */

/** A frame that wants an answer is sent again after this long, then half as long again each time, up to the cap. */
export const FIRST_RETRANSMIT = 150;
export const MAX_RETRANSMIT = 500;
/** About 20 tries: with 30% loss each way, one call in a million runs out of them. */
export const CALL_TIMEOUT = 9 * SECOND;
/** An exchange starts again after this long without progress, because its challenge may be spent or forgotten. */
export const EXCHANGE_ROUND = 3 * SECOND;

/** How late a timer may be that only forgets something or sends a ping. */
export const TIMER_SLACK = 100;

/** A challenge buys this many expensive checks, because any listener can compute the proof `v`. */
export const CHECKS_PER_CHALLENGE = 3;
/** A challenge and its answer are remembered for as long as the initiator may repeat itself. */
export const CHALLENGE_LIFETIME = 2 * EXCHANGE_ROUND;
/** Open challenges, about 1 KB each. When full the oldest goes; honest answers come long before that. */
export const MAX_OPEN_CHALLENGES = 4096;
/** With more open challenges than this, a hello must echo a cookie before it costs a signature. */
export const COOKIE_THRESHOLD = 64;
/** Under load, one address gets this many open challenges, and may replace one only when it is this old. */
export const CHALLENGES_PER_ADDRESS = 8;
export const CHALLENGE_HOLD = 2 * SECOND;
/** Challenges that are with the keystore at once, and hellos that wait behind them. Beyond that the oldest is dropped. */
export const MAX_SIGNING = 6;
export const MAX_WAITING_HELLOS = 128;
/** Once a hello has waited this long, further ones must echo a cookie. */
export const SIGNING_PATIENCE = 50;
/** A cookie is good for one or two of these periods. */
export const COOKIE_PERIOD = MINUTE;
/** Cookies that a caller remembers, one for each address. */
export const MAX_KEPT_COOKIES = 64;

/** Commitments and ephemeral keys made ahead. An RSU meets bursts of vehicles; a vehicle meets one peer at a time. */
export const PRECOMPUTED_KEYS = { rsu: 64, vehicle: 4 } as const;
/** They are refilled in small steps with pauses between them, so that frames never wait long. */
export const REFILL_STEP = 16;
export const REFILL_PAUSE = 20;

/** The initiator renews when either direction has used this share of the pool… */
export const RENEW_AT_SHARE = 0.75;
/** …or this long before the pool's end: time for an exchange, and for the last message to be acknowledged. */
export const RENEW_MARGIN = 2 * CALL_TIMEOUT;
/** The initiator shows that it holds a new pool by its first message, or by a ping after this long. */
export const FIRST_PING = 250;
/** How long a pool is kept that was never used, or has been replaced: until nothing can be in flight under it. */
export const POOL_LINGER = 2 * CALL_TIMEOUT;
/** Pools that one session keeps. Sending waits while a message is unacknowledged half as many pools back. */
export const MAX_POOLS_PER_SESSION = 16;
/** A close has no answer, so it is sent this many times. */
export const CLOSE_REPEATS = 5;
/** The challenge that a peer's new address must echo, which gets one guess, and how often one is sent. */
export const PATH_CHALLENGE_BYTES = 4;
export const PATH_PROBE_INTERVAL = 500;
/** Unacknowledged messages in a session, so that a burst does not overflow the peer's socket. */
export const MAX_IN_FLIGHT = 64;
/** Messages that may wait behind those. */
export const MAX_QUEUED = 8192;
/** Sessions of a device, about 12 KB each with the default parameters, and of one peer, whose oldest makes room. */
export const MAX_SESSIONS = 10_000;
export const MAX_SESSIONS_PER_PEER = 16;
/** Hash chains that one peer may make this device hold: one session's unreduced pools, at 480 KB each, and a few more. */
export const MAX_CHAIN_BYTES_PER_PEER = 10 * 2 ** 20;

/** Key proofs that a vehicle keeps, about 1 KB each: this many of peers, of strangers, and of revocations. */
export const MAX_KEPT_PROOFS = 1024;
/** A proof that was only overheard is forgotten after this long without being announced again. */
export const OVERHEARD_PROOF_LIFETIME = MINUTE;

/** How often a broadcasting vehicle repeats its key proof, which is how long a stranger may have to wait. */
export const ANNOUNCE_INTERVAL = 2 * SECOND;
/** Broadcasts remembered against replay: 200 senders at 10 a second, over the freshness window. */
export const MAX_SEEN_BROADCASTS = 32_768;

/** Chunks of a relayed document that are asked for at once. */
export const RELAY_WINDOW = 8;
/** Documents kept unchanged while peers fetch them in chunks, and for how long after the last request. */
export const MAX_RELAY_EDITIONS = 16;
export const RELAY_EDITION_LIFETIME = 2 * CALL_TIMEOUT;
/** Syncs that frames from strangers may set off at once. */
export const MAX_CATCH_UPS = 2;
/** How often one stranger may set one off. */
export const PROBE_INTERVAL = SECOND;

/** RSUs that one handover reaches. */
export const MAX_HANDOVER_RSUS = 32;
/** Handover grants that a device holds. */
export const MAX_GRANTS = { rsu: 10_000, vehicle: 64 } as const;

/** How often a member asks its leader whether it is still there. */
export const GROUP_CHECK_INTERVAL = 3 * SECOND;
/** A vehicle may join once in this time, since each join changes everyone's keys. */
export const GROUP_JOIN_INTERVAL = SECOND;
/** A member that has been silent for this long has left. Longer than a succession takes. */
export const GROUP_SILENCE = MINUTE;
/** Messages sent just before a change of keys are still accepted for this long, from those who stayed. */
export const GROUP_EPOCH_OVERLAP = CALL_TIMEOUT;

/** An RSU reports one vehicle for one reason at most this often. */
export const REPORT_INTERVAL = 10 * MINUTE;
/** Reports for each reason in that time. They are counted apart so that a stranger cannot crowd out evidence. */
export const REPORTS_PER_INTERVAL = 50;
/** Reports for each reason that wait for the RTA. When full, the oldest goes. */
export const MAX_QUEUED_REPORTS = 500;
/** The pause before an upload is tried again. */
export const REPORT_RETRY = 10 * SECOND;

/** Trickle's shortest interval, and its longest by kind. An RSU's beacons take 18 bytes a second, and a vehicle's 7. */
export const MIN_BEACON_INTERVAL = 100;
export const MAX_BEACON_INTERVAL = { rsu: 400, vehicle: SECOND } as const;
/** A vehicle that has heard this many beacons like its own skips one, but never two in a row: it may be at a crowd's edge. */
export const BEACON_REDUNDANCY = 3;
/** A vehicle with no session sends beacons for this long after a broadcast. */
export const BEACON_LINGER = 5 * SECOND;
/** When an RSU sends a new page unasked. At 30% loss, one vehicle in 120 misses all four and waits for a beacon. */
export const NEWS_REPEATS = [0, 80, 200, 450] as const;
/** A want waits for up to this long, so that one of many that are alike speaks for all. It also paces them. */
export const WANT_DELAY = { least: 40, most: 140 } as const;
/** Wants that may go unanswered before a holder that differs is asked only once in a while. */
export const WANT_TRIES = 10;
export const WANT_PAUSE = 10 * SECOND;
/** After so many tries, a device no longer leaves a want or an answer to others, who may only be pretending. */
export const TRIES_TO_INSIST = 3;
/** A vehicle waits for so long before it answers a want, and leaves it to whoever is first. An RSU answers at once. */
export const ANSWER_DELAY = { least: 20, most: 120 } as const;
/** Pages that one want can ask for, and the time between two: 1.4 Mbit/s while it lasts. */
export const PAGES_PER_WANT = 128;
export const PAGE_INTERVAL = 8;
/** Retirements go last, but get one turn in so many, or forged wants for revocations could keep them off the air. */
export const RETIREMENT_TURN = 4;
/** All the airtime that wants can buy, forged or not: pages at once, and pages a second after that. */
export const PAGE_ALLOWANCE = { rsu: { burst: 512, rate: 25 }, vehicle: { burst: 256, rate: 4 } } as const;
/** Addresses that are owed pages, and holders whose differences are remembered. */
export const MAX_ASKERS = 64;
/** How often the proof against one sender is announced, and how many such announces a device sends. */
export const REFUTATION_INTERVAL = { vehicle: SECOND, rsu: 10 * SECOND } as const;
export const REFUTATION_ALLOWANCE = { burst: 4, rate: 2 } as const;

/** With no more senders than this in range, a vehicle announces early for a newcomer, within this allowance. */
export const QUIET_ROAD = 16;
export const EARLY_ANNOUNCES = { burst: 4, rate: 1 } as const;

/** Checking broadcasts may take this many milliseconds at a stretch, and of each second. The rest is the application's. */
export const CHECKING_TIME = { burst: 50, rate: 700 } as const;
/** The same for wants and pages. */
export const GOSSIP_TIME = { burst: 100, rate: 200 } as const;
/** The least pause between two such stretches, in which other frames and the application get their turn. */
export const CHECKING_PAUSE = 5;
/** Senders that wait for a check under overload, each with its newest broadcast, and how long one is worth checking. */
export const MAX_WAITING_SENDERS = 1024;
export const MAX_BROADCAST_WAIT = SECOND;

/** Passes of others that are remembered as verified. */
export const MAX_KNOWN_PASSES = 4096;
/** `passes-expiring` is raised when the passes last no longer than this. */
export const PASS_WARNING = 6 * 60 * MINUTE;
/** What a vehicle adds to the times under one pass. A clock that is further off than this can be told by that. */
export const STAMP_BLUR = { least: -500, most: 500 } as const;
/** Under a pseudonym, a beacon says how far this vehicle is only for so long after another has said the same. */
export const SHARED_STATE_TIME = 3 * SECOND;
