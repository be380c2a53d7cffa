import type { HonoRequest } from 'hono';
import { createMiddleware } from 'hono/factory';
import { type ErrorCode, SakmpError } from '../../../protocol/core/errors.ts';
import { SECOND } from '../../../protocol/core/limits.ts';
import { ALLOWED_FAILURES, MAX_THROTTLED } from '../../limits.ts';
import { RateLimited } from '../../platform/problem.ts';
import { tokenStanding } from '../../registry/devices/tokens.ts';
import { type Routed, tokenIn } from './credential.ts';

// Only failures count, and a valid secret always passes, so that nobody can lock out whoever shares their address.
// The secrets are too long to guess. What the limits bound is the work that one address can cause. Each isolate counts
// for itself, in memory, so that a stranger writes nothing.

type Gate = keyof typeof ALLOWED_FAILURES;

/**
 * The caller's address, from a header that Cloudflare sets. For IPv6 it is the /64, since one subscriber has all of
 * that.
 */
function networkOf(request: HonoRequest): string {
  const address = request.header('CF-Connecting-IP') ?? '';
  if (!address.includes(':') || address.includes('.')) return address;
  const [head = [], tail = []] = address.split('::').map((part) => part.split(':').filter(Boolean));
  const gap = Array<string>(Math.max(0, 8 - head.length - tail.length)).fill('0');
  const groups = [...head, ...gap, ...tail].slice(0, 4);
  return groups.map((group) => Number.parseInt(group, 16).toString(16)).join(':');
}

function tooMany(gate: Gate, wait: number): RateLimited {
  return new RateLimited(
    `Too many ${gate} attempts from this address have failed, and this one did too. ` +
      `Use a valid token, which works at once, or wait ${Math.ceil(wait / SECOND)} s.`,
    wait,
  );
}

const failures = new Map<string, { count: number; ends: number }>();

/** The milliseconds until an address may fail again, or 0. */
function waitOf(gate: Gate, request: HonoRequest): number {
  const { count = 0, ends = 0 } = failures.get(`${gate} ${networkOf(request)}`) ?? {};
  return count >= ALLOWED_FAILURES[gate].most ? Math.max(0, ends - Date.now()) : 0;
}

/** Counts a failure against the caller's address. Gives the error to throw: `error`, until there were too many. */
export function countFailure(request: HonoRequest, gate: Gate, error: SakmpError): SakmpError {
  const wait = waitOf(gate, request);
  if (wait > 0) return tooMany(gate, wait);
  const [name, now] = [`${gate} ${networkOf(request)}`, Date.now()];
  const known = failures.get(name);
  if (!known && failures.size >= MAX_THROTTLED) failures.delete(failures.keys().next().value as string);
  failures.set(
    name,
    known && known.ends > now
      ? { ...known, count: known.count + 1 }
      : { count: 1, ends: now + ALLOWED_FAILURES[gate].period },
  );
  return error;
}

const ENROLMENT_FAILURES: readonly ErrorCode[] = ['unauthenticated', 'token-invalid', 'token-used', 'token-expired'];

/**
 * Limits failed enrolments. It goes before the costly signature check, which an address that has failed too often
 * reaches only with a real token.
 */
export const throttleEnrolment = createMiddleware<Routed>(async (c, next) => {
  const wait = waitOf('enrolment', c.req);
  if (wait > 0 && !(await tokenStanding(c.var.rta.db, await tokenIn(c.req)))) throw tooMany('enrolment', wait);
  await next();
  if (c.error instanceof SakmpError && ENROLMENT_FAILURES.includes(c.error.code)) {
    throw countFailure(c.req, 'enrolment', c.error);
  }
});
