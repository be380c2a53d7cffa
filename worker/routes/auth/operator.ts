import type { Context, HonoRequest, MiddlewareHandler } from 'hono';
import { isoTime } from '../../../protocol/api/fields.ts';
import type { Identity } from '../../../protocol/api/operators.ts';
import { CSRF_HEADER, hasRole, type Role } from '../../../protocol/api/terms.ts';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { ACCESS_HEADER, demandThroughAccess, verifyAccessToken } from '../../platform/cloudflare-access.ts';
import type { Rta } from '../../platform/deployment.ts';
import { csrfToken, isSameSecret, secretHash } from '../../platform/secrets.ts';
import { type Bearer, bearerOf, operatorAt } from '../../services/operators/bearers.ts';
import { sessionBearer } from '../../services/operators/sessions.ts';
import { readSessionCookie } from './cookie.ts';
import { credentialOf, type Routed } from './credential.ts';
import { countFailure } from './throttle.ts';

/** What a route for operators is told: who calls, and their name again as `actor` for the audit log. */
export type AsOperator = Routed<{ identity: Identity; actor: string }>;

/** The bearer of a token as it was sent. A wrong one is refused, and counted against the caller's address. */
export async function demandToken(rta: Rta, request: HonoRequest, token: string): Promise<Bearer> {
  const bearer = await bearerOf(rta, secretHash(rta.authority, token));
  if (bearer) return bearer;
  const message =
    'That operator token is unknown, expired or revoked. Check SAKMP_TOKEN or what you pasted, or ask an admin for a new one.';
  throw countFailure(request, 'sign-in', new SakmpError('unauthenticated', message));
}

/** A caller's identity. `secret` is the credential that their browser attaches by itself, if it is one of those. */
export function identityOf(
  { authority }: Rta,
  { name, role, expires }: Omit<Bearer, 'credential'>,
  via: Identity['via'],
  secret?: string,
): Identity {
  const csrf = secret === undefined ? null : csrfToken(authority, secret);
  return { name, role, via, csrf, expires: expires === null ? null : isoTime(expires) };
}

async function identify(c: Context<AsOperator>): Promise<Identity> {
  const { rta } = c.var;
  const token = credentialOf(c, 'Bearer');
  if (token !== undefined) return identityOf(rta, await demandToken(rta, c.req, token), 'token');

  const cookie = readSessionCookie(c);
  const bearer = cookie && (await sessionBearer(rta, 'session', cookie));
  if (bearer) return identityOf(rta, bearer, 'session', cookie);

  const assertion = c.req.header(ACCESS_HEADER);
  if (rta.access && assertion) {
    const { email, expires } = await verifyAccessToken(rta.access, assertion);
    const operator = await operatorAt(rta, email);
    if (operator) return identityOf(rta, { ...operator, expires }, 'access', assertion);
    throw new SakmpError('forbidden', `No operator has the email address ${email}. Ask an admin to add it.`);
  }
  throw new SakmpError(
    'unauthenticated',
    cookie
      ? 'Your session has ended. Sign in again.'
      : 'This route is for operators. Sign in, or send "Authorization: Bearer" with your token.',
  );
}

/** Refuses a request that a page of another origin made, or that does not say where it was made. */
export function demandOwnOrigin(request: HonoRequest): void {
  const { origin } = new URL(request.url);
  // Behind a proxy that sets its own Host, only the browser knows the page's origin.
  if (request.header('Origin') === origin || request.header('Sec-Fetch-Site') === 'same-origin') return;
  throw new SakmpError('csrf-failed', `This request did not come from ${origin}. Use the console there, or a token.`);
}

/** The one place where operators are let through: the credential, then CSRF for a browser's write, then the role. */
export function requireRole(needed: Role): MiddlewareHandler<AsOperator> {
  return async (c, next) => {
    await demandThroughAccess(c.var.rta.access, c.req.header(ACCESS_HEADER));
    const identity = await identify(c);
    const { name, role, csrf } = identity;
    if (csrf !== null && !['GET', 'HEAD'].includes(c.req.method)) {
      demandOwnOrigin(c.req);
      if (!isSameSecret(c.req.header(CSRF_HEADER) ?? '', csrf)) {
        throw new SakmpError('csrf-failed', `The ${CSRF_HEADER} header lacks this session's token. Reload the page.`);
      }
    }
    if (!hasRole(role, needed)) {
      throw new SakmpError('forbidden', `This needs the role ${needed}, and ${name} has ${role}. Ask an admin.`);
    }
    c.set('identity', identity);
    c.set('actor', name);
    await next();
  };
}
