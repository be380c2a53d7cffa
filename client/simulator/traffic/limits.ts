import { HOUR, SECOND } from '../../../protocol/core/limits.ts';

/** What a trace may hold. Each vehicle is a real device of about 100 KB, and no proof may expire on the way. */
export const MAX_TRACE = { vehicles: 10_000, positions: 5_000_000, duration: 6 * HOUR, bytes: 2 ** 31 } as const;
/** Between two tags, so that a file which is no trace cannot fill the memory. */
export const MAX_TAG_BYTES = 2 ** 20;

/** When vehicles are revoked, as shares of the trace's duration. */
export const REVOCATIONS_AT = [0.2, 0.4, 0.6] as const;
/** How long the RSUs have to connect before the trace starts. */
export const LEAD_TIME = SECOND;
/** The size of a safety message without its security. */
export const PAYLOAD_BYTES = 100;
/** IEEE 802.11p at its usual 6 Mbit/s. */
export const BYTES_PER_MS = 750;
/** Places that are tried for an RSU, and positions by which they are judged. */
export const RSU_CANDIDATES = 300;
export const RSU_SAMPLES = 6000;
/** Verifications that are remembered, which is more than can be on the air at once. */
export const SHARED_CHECKS = 20_000;
