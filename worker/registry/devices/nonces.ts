import { bytesToHex } from '@noble/hashes/utils.js';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { CLOCK_TOLERANCE } from '../../../protocol/core/limits.ts';
import type { RequestStamp } from '../../../protocol/enrolment/request.ts';
import type { Database } from '../database.ts';
import { nonces } from '../schema.ts';

/** Records a signed request's nonce. Throws `request-replayed` if it has come before. */
export async function spendNonce(db: Database, { publicKey, nonce, time }: RequestStamp): Promise<void> {
  // Kept for twice as long as the request is valid, because the clock that prunes is not the one that verifies.
  const row = { nonce: bytesToHex(publicKey) + bytesToHex(nonce), expires: time + 2 * CLOCK_TOLERANCE };
  const inserted = await db.insert(nonces).values(row).onConflictDoNothing().returning();
  if (inserted.length === 0) {
    throw new SakmpError('request-replayed', 'This signed request was already received. Sign each request anew.');
  }
}
