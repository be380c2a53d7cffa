import type { HonoRequest } from 'hono';
import { createMiddleware } from 'hono/factory';
import { attempt } from '../../protocol/crypto/provider.ts';
import { type ErrorCode, SakmpError } from '../../protocol/errors.ts';
import { SECOND } from '../../protocol/limits.ts';
import { ALLOWED_FAILURES } from '../limits.ts';
import { RateLimited } from '../platform/problem.ts';
import { spend, waitOf } from '../registry/allowances.ts';
import type { Database } from '../registry/database.ts';
import { couldEnrol } from '../registry/devices/enrolment.ts';
import type { Routed } from './credential.ts';

// Only failures count, and a valid secret always passes, so that nobody can lock out whoever shares their address.
// The secrets are too long to guess. What the limits bound is the work and the writes that one address can cause.

type Gate = keyof typeof ALLOWED_FAILURES;

/** Cloudflare sets the header, whatever the client sent. One IPv6 subscriber has a whole /64, so that is what counts. */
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

/** Counts a failure against the caller's address. Gives the error to throw: `error`, until there were too many. */
export async function counted(db: Database, request: HonoRequest, gate: Gate, error: SakmpError): Promise<SakmpError> {
  const [name, allowance] = [`${gate} ${networkOf(request)}`, ALLOWED_FAILURES[gate]];
  const wait = (await waitOf(db, name, allowance)) || (await spend(db, name, allowance));
  return wait > 0 ? tooMany(gate, wait) : error;
}

const ENROLMENT_FAILURES: readonly ErrorCode[] = ['unauthenticated', 'token-invalid', 'token-used', 'token-expired'];

/** Goes before the signature check, which an address that has failed too often gets only with a real token. */
export const throttleEnrolment = createMiddleware<Routed>(async (c, next) => {
  const { db } = c.var.rta;
  const wait = await waitOf(db, `enrolment ${networkOf(c.req)}`, ALLOWED_FAILURES.enrolment);
  if (wait > 0) {
    // The bytes are read first, because the signature is over them and not over what parsing leaves.
    const text = new TextDecoder().decode(await c.req.arrayBuffer());
    const token = attempt(() => (JSON.parse(text) as { token: unknown }).token);
    if (typeof token !== 'string' || !(await couldEnrol(db, token))) throw tooMany('enrolment', wait);
  }
  await next();
  if (c.error instanceof SakmpError && ENROLMENT_FAILURES.includes(c.error.code)) {
    throw await counted(db, c.req, 'enrolment', c.error);
  }
});
