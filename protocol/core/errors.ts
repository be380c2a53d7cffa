import type { ProblemCode } from './problems.ts';

/** Codes for faults that a device finds itself. Like the RTA's codes they are stable: programs may branch on them. */
type DeviceErrorCode =
  // Input
  | 'malformed'
  | 'unsupported-version'
  | 'invalid-argument'
  | 'invalid-key'
  | 'too-large'
  // Files of devices
  | 'unreadable-file'
  | 'bad-encoding'
  | 'missing-column'
  | 'missing-key'
  | 'ambiguous'
  | 'wrong-curve'
  | 'private-key'
  | 'key-repeated'
  | 'invalid-position'
  | 'bad-rows'
  // Signed data
  | 'bad-signature'
  | 'wrong-authority'
  | 'wrong-directory'
  | 'unknown-signer'
  | 'signer-retired'
  | 'trust-rollback'
  | 'head-rollback'
  | 'head-fork'
  | 'head-stale'
  | 'head-future'
  | 'root-mismatch'
  | 'chain-mismatch'
  | 'delta-gap'
  | 'directory-stale'
  | 'proof-expired'
  | 'proof-mismatch'
  // The exchange and sessions
  | 'peer-unknown'
  | 'peer-revoked'
  | 'peer-refused'
  | 'no-common-parameters'
  | 'bad-proof'
  | 'challenge-spent'
  | 'out-of-range'
  | 'no-position'
  | 'unknown-session'
  | 'message-forged'
  | 'message-replayed'
  | 'message-late'
  | 'session-closed'
  | 'group-closed'
  | 'no-pass'
  | 'busy'
  | 'timeout'
  | 'transport-failed'
  | 'listener-failed'
  // The device's own state
  | 'not-enrolled'
  | 'already-enrolled'
  | 'wrong-kind'
  | 'closed'
  | 'storage-locked'
  | 'storage-damaged'
  | 'storage-failed'
  | 'passphrase-required'
  | 'wrong-passphrase'
  | 'insecure-key-file'
  // Keys in hardware
  | 'pkcs11-missing'
  | 'token-missing'
  | 'wrong-pin'
  | 'anchor-slow'
  | 'anchor-failed'
  // The link to the RTA
  | 'rta-unreachable'
  | 'possible-clone'
  | 'position-mismatch'
  | 'bad-response';

/** Every code that a {@link SakmpError} can carry. */
export type ErrorCode = DeviceErrorCode | ProblemCode;

/** The one error type. `code` is for programs; `message` says what happened and what to do next. */
export class SakmpError extends Error {
  override readonly name = 'SakmpError';
  readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
  }
}

/** A numeric option, which may be left out, refused unless it is a number above 0. */
export function demandPositive(name: string, value: number | undefined, unit = 'milliseconds'): number | undefined {
  if (value === undefined || (typeof value === 'number' && value > 0)) return value;
  throw new SakmpError('invalid-argument', `${name} is ${value}. Give a positive number of ${unit}.`);
}
