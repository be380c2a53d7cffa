import { HTTPException } from 'hono/http-exception';
import { SakmpError } from '../../protocol/core/errors.ts';
import { SECOND } from '../../protocol/core/limits.ts';
import { isProblemCode, PROBLEM_STATUS, type ProblemCode } from '../../protocol/core/problems.ts';
import { RETRY_AFTER } from '../limits.ts';
import { causeOf, log } from './log.ts';

/** A failure as callers may see it. */
export interface Problem {
  readonly code: ProblemCode;
  readonly detail: string;
  readonly retryAfter?: number;
}

/** A refusal that ends after `retryAfter` milliseconds. */
export class RateLimited extends SakmpError {
  readonly retryAfter: number;

  constructor(message: string, retryAfter: number) {
    super('rate-limited', message);
    this.retryAfter = retryAfter;
  }
}

/** Turns anything thrown into a problem. What was not foreseen goes to the log, and the caller is told little. */
export function toProblem(error: unknown): Problem {
  if (error instanceof RateLimited)
    return { code: 'rate-limited', detail: error.message, retryAfter: error.retryAfter };
  if (error instanceof SakmpError) {
    return { code: isProblemCode(error.code) ? error.code : 'invalid-request', detail: error.message };
  }
  if (error instanceof HTTPException && error.status < 500) {
    return { code: 'invalid-request', detail: `${error.message}. Send JSON with "Content-Type: application/json".` };
  }
  const cause = causeOf(error);
  log('error', 'failure', { cause });
  if (/no such (table|column)/.test(cause)) {
    return {
      code: 'not-configured',
      detail:
        'The database lacks its migrations. Run "sakmp dev", or "wrangler d1 migrations apply DB" with --local or --remote.',
    };
  }
  if (/does not implement/.test(cause)) {
    return {
      code: 'unavailable',
      detail: 'A deploy is under way, and some objects still run the old code. Try again.',
    };
  }
  if (cause.startsWith('D1_') || (error instanceof Error && ('retryable' in error || 'overloaded' in error))) {
    return { code: 'unavailable', detail: "The RTA's storage did not answer. It is safe to send the request again." };
  }
  return { code: 'internal', detail: 'The RTA failed, and its log says why. It is safe to send the request again.' };
}

/** The RFC 9457 answer for a problem. */
export function problemResponse({ code, detail, retryAfter = RETRY_AFTER }: Problem): Response {
  const status = PROBLEM_STATUS[code];
  const headers = new Headers({ 'Content-Type': 'application/problem+json', 'Cache-Control': 'no-store' });
  if (status === 429 || status === 503) headers.set('Retry-After', String(Math.ceil(retryAfter / SECOND)));
  const title = code.charAt(0).toUpperCase() + code.slice(1).replaceAll('-', ' ');
  return new Response(JSON.stringify({ type: `urn:sakmp:problem:${code}`, title, status, code, detail }), {
    status,
    headers,
  });
}
