import { equalBytes } from '@noble/curves/utils.js';
import { concatBytes } from '@noble/hashes/utils.js';
import { Reader, Writer } from '../../../protocol/core/bytes.ts';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { NONCE_BYTES } from '../../../protocol/core/limits.ts';
import { deriveKey } from '../../../protocol/crypto/kdf.ts';
import { RENEWAL_NONCE_LIFETIME } from '../../limits.ts';
import type { Rta } from '../../platform/deployment.ts';

const TIME_BYTES = 6;

/**
 * The nonce for a renewal: a time and a MAC of it. Nobody can make one ahead, so a thief who has an anchor for an hour
 * cannot sign renewals for later.
 */
export function nonceAt({ ticketKey, authority }: Rta, time: number): Uint8Array {
  const stamp = new Writer().u48(time).finish();
  return concatBytes(stamp, deriveKey(ticketKey, 'renewal-nonce', authority, stamp).subarray(0, NONCE_BYTES));
}

/** The refusal of a nonce that is forged, old, or older than the device's last change. */
export function staleNonce(): SakmpError {
  return new SakmpError('nonce-stale', "This renewal's nonce is too old, or is not this RTA's. Renew again.");
}

/** When a nonce that is still good was made. */
export function nonceTime(rta: Rta, nonce: Uint8Array): number {
  const time = nonce.length > TIME_BYTES ? new Reader(nonce, 'nonce').u48() : 0;
  if (Date.now() - time <= RENEWAL_NONCE_LIFETIME && equalBytes(nonceAt(rta, time), nonce)) return time;
  throw staleNonce();
}
