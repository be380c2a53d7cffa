import type { Kind } from '../core/ids.ts';

// The API's fixed words stand apart from its schemas, so that a client can use them without loading zod.

/** How each directory is named in URLs and in the status. */
export const DIRECTORY_NAMES = { vehicle: 'vehicles', rsu: 'rsus' } as const satisfies Record<Kind, string>;

/** A suspended device can be resumed with its key. A revoked one needs a new key, and a retired one a new ID. */
export const DEVICE_STATUSES = ['active', 'suspended', 'revoked', 'retired'] as const;

/** One of those. */
export type DeviceStatus = (typeof DEVICE_STATUSES)[number];

/** Why a key is revoked. */
export const REVOCATION_REASONS = [
  'key-compromise',
  'stolen',
  'lost',
  'misbehaviour',
  'superseded',
  'registered-in-error',
  'other',
] as const;

/** Why a key is revoked. */
export type RevocationReason = (typeof REVOCATION_REASONS)[number];

/** A report is `revoked` once its subject is, and `lapsed` when the key that it is about went out of use otherwise. */
export const REPORT_STATUSES = ['open', 'dismissed', 'revoked', 'lapsed'] as const;

/** An enrolment token is `void` once it is cancelled, or its device is taken out of service or given a key. */
export const TOKEN_STATUSES = ['unused', 'used', 'expired', 'void'] as const;

/** `online`: connected, with the newest versions. `lagging`: connected, without them. `offline`: not connected. */
export const RSU_STATES = ['online', 'lagging', 'offline'] as const;

/** What the overview warns of. */
export const WARNING_CODES = [
  'key-expiring',
  'sequencer-halted',
  'sequencer-stalled',
  'hubs-unreachable',
  'epoch-skew',
  'possible-clone',
] as const;

/** Each role may do all that those before it may: read; change devices, tokens and reports; operators and policy. */
export const ROLES = ['viewer', 'operator', 'admin'] as const;

/** What an operator may do. */
export type Role = (typeof ROLES)[number];

/** Whether `role` may do what needs `needed`. */
export function hasRole(role: Role, needed: Role): boolean {
  return ROLES.indexOf(role) >= ROLES.indexOf(needed);
}

/** The name under which the holder of SAKMP_ADMIN_TOKEN acts. */
export const BREAK_GLASS = 'break-glass';

/** The header in which a write that rests on a cookie or on Cloudflare Access repeats the session's CSRF token. */
export const CSRF_HEADER = 'Sakmp-Csrf';

/** What the audit log records. */
export const AUDIT_ACTIONS = [
  'found',
  'issue-token',
  'void-token',
  'enrol',
  'import',
  'edit',
  'suspend',
  'resume',
  'revoke',
  'retire',
  'reregister',
  'replace-key',
  'join',
  'renew-key',
  'recover-key',
  'dispute-key',
  'set-anchor',
  'set-anchor-policy',
  'dismiss-report',
  'resolve',
  'set-policy',
  'rotate-parameters',
  'retire-parameters',
  'add-operator',
  'change-operator',
  'remove-operator',
  'issue-operator-token',
  'revoke-operator-token',
  'issue-sign-in-link',
  'sign-in',
  'sign-out',
  'recover',
] as const;

/** Why an RSU's feed ended: it said so, the link broke, it fell silent, its key went, or it sent nonsense. */
export const FEED_ENDINGS = ['closed', 'dropped', 'silent', 'revoked', 'malformed'] as const;

/** One of those. */
export type FeedEnding = (typeof FEED_ENDINGS)[number];
