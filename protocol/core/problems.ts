/** The RTA's stable error codes, each with the HTTP status of its problem+json answer. */
export const PROBLEM_STATUS = {
  'invalid-request': 400,
  unauthenticated: 401,
  'clock-skew': 401,
  'request-replayed': 401,
  'ticket-expired': 401,
  'token-invalid': 401,
  'link-invalid': 401,
  'nonce-stale': 401,
  forbidden: 403,
  'anchor-required': 403,
  'anchor-unknown': 403,
  'csrf-failed': 403,
  'device-unknown': 403,
  'device-revoked': 403,
  'not-found': 404,
  'token-used': 409,
  'key-in-use': 409,
  'key-revoked': 409,
  'key-changed': 409,
  'anchor-in-use': 409,
  'renewed-elsewhere': 409,
  'operator-exists': 409,
  'last-admin': 409,
  'version-unknown': 409,
  'device-retired': 409,
  'report-closed': 409,
  'reports-open': 409,
  'parameters-changed': 409,
  'parameters-full': 409,
  'parameters-newest': 409,
  'directory-full': 409,
  'not-empty': 409,
  'log-behind': 409,
  'token-expired': 410,
  'too-large': 413,
  'rate-limited': 429,
  internal: 500,
  'not-configured': 503,
  'sequencer-halted': 503,
  unavailable: 503,
} as const;

/** A code that the RTA answers with. */
export type ProblemCode = keyof typeof PROBLEM_STATUS;

/** Whether `code` is one that the RTA answers with. */
export function isProblemCode(code: unknown): code is ProblemCode {
  return typeof code === 'string' && Object.hasOwn(PROBLEM_STATUS, code);
}
