import { type ErrorCode, SakmpError } from '../../../protocol/core/errors.ts';
import { FIRST_CONTACT_RETRIES, RETRY_PAUSES } from './limits.ts';

// A proxy's own error page is a `bad-response`, and a fault in D1 may surface as `internal`.
const TRANSIENT: readonly ErrorCode[] = ['rta-unreachable', 'bad-response', 'unavailable', 'rate-limited', 'internal'];

/** Makes a call that is safe to repeat, and makes it again after a failure that may pass. */
export type Retry = <Answer>(call: () => Promise<Answer>) => Promise<Answer>;

/** What a long job with the RTA can be given. */
export interface JobOptions {
  /** Stops the job between two requests, by throwing the signal's reason. */
  readonly signal?: AbortSignal;
  /** Hears of a failure that will be retried after `pause` milliseconds. */
  readonly onRetry?: (error: SakmpError, pause: number) => void;
}

/** The retries of one job, or of one revocation. Until the RTA has answered once, silence more likely means a wrong address. */
export function retrying({ signal, onRetry }: JobOptions, hasAnswered = false): Retry {
  let isThere = hasAnswered;
  return async (call) => {
    for (let failures = 0; ; failures++) {
      signal?.throwIfAborted();
      try {
        const answer = await call();
        isThere = true;
        return answer;
      } catch (error) {
        if (!(error instanceof SakmpError) || !TRANSIENT.includes(error.code)) throw error;
        isThere ||= error.code !== 'rta-unreachable' && error.code !== 'bad-response';
        const pause = isThere || failures < FIRST_CONTACT_RETRIES ? RETRY_PAUSES[failures] : undefined;
        if (pause === undefined) throw error;
        onRetry?.(error, pause);
        await new Promise<void>((resolve) => setTimeout(resolve, pause));
      }
    }
  };
}
