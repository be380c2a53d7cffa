import { createContext } from 'preact';
import { useContext } from 'preact/hooks';
import type { Identity } from '../../../protocol/api/operators.ts';
import { hasRole, type Role } from '../../../protocol/api/terms.ts';
import { type ErrorCode, SakmpError } from '../../../protocol/core/errors.ts';
import { OperatorClient } from '../../operator/client.ts';
import { RTA_URL } from '../router.ts';

/** The RTA that served this page. The session is in a cookie that no script can read. */
export const rta = new OperatorClient(RTA_URL);

/** Who is signed in. */
export const SignedIn = createContext<Identity | undefined>(undefined);

/** Whether the operator may do what needs a role. This only shapes the page: the RTA decides. */
export function useRole(needed: Role): boolean {
  const identity = useContext(SignedIn);
  return identity !== undefined && hasRole(identity.role, needed);
}

/** The event that asks for the session to be checked again. */
export const SESSION_IN_DOUBT = 'sakmp-session-in-doubt';

// The session has ended, another tab has started a new one, the role has changed, or Access has sent a redirect.
const DOUBTFUL: readonly ErrorCode[] = ['unauthenticated', 'csrf-failed', 'forbidden', 'bad-response'];

/** Passes a failure on, after having the session checked if it may be the cause. */
export function noteFailure(error: Error): Error {
  if (error instanceof SakmpError && DOUBTFUL.includes(error.code)) dispatchEvent(new Event(SESSION_IN_DOUBT));
  return error;
}
