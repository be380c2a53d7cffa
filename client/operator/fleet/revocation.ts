import type { Revocations } from '../../../protocol/api/bulk.ts';
import type { ListAction } from './lists/list.ts';

/** What a revocation of several devices came to. */
export interface RevocationReport {
  /** Devices that were out of service already. */
  readonly unchanged: number;
  /** For each directory, the version whose propagation to follow. */
  readonly versions: Revocations['versions'];
}

/** Revoking the devices of a list. */
export const REVOKE: ListAction = {
  words: { verb: 'revoke', doing: 'revoking', done: 'revoked' },
  already: 'already out of service',
  // An export's own statuses, and those of a theft that is still open.
  statuses: /^(active|suspended|revoked|retired|stolen|lost|compromised)$/,
  changes: ({ status }) => status !== 'revoked' && status !== 'retired',
};

/** Suspending them. */
export const SUSPEND: ListAction = {
  ...REVOKE,
  words: { verb: 'suspend', doing: 'suspending', done: 'suspended' },
  changes: ({ status }) => status === 'active',
};

/** Resuming them. A list that still says "stolen" stops. */
export const RESUME: ListAction = {
  words: { verb: 'resume', doing: 'resuming', done: 'resumed' },
  already: 'not suspended',
  statuses: /^(active|suspended|revoked|retired|recovered|found|returned)$/,
  changes: ({ status }) => status === 'suspended',
};
