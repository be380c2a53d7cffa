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
