import { z } from '@hono/zod-openapi';
import type { HonoRequest } from 'hono';
import { isoTime } from '../../../protocol/api/fields.ts';
import { Identity, SignInLink, SignInRequest } from '../../../protocol/api/operators.ts';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { ACCESS_HEADER, demandThroughAccess } from '../../platform/cloudflare-access.ts';
import type { Rta } from '../../platform/deployment.ts';
import { endSession, type IssuedSession, issueSession, redeemLink } from '../../services/operators/sessions.ts';
import { prefixOf, readSessionCookie, writeSessionCookie } from '../auth/cookie.ts';
import { credentialOf } from '../auth/credential.ts';
import { demandOwnOrigin, demandToken, identityOf } from '../auth/operator.ts';
import { countFailure } from '../auth/throttle.ts';
import { type App, FAILURES, forRole, json, jsonBody } from '../openapi.ts';

async function signIn(rta: Rta, request: HonoRequest, secret: SignInRequest): Promise<IssuedSession> {
  // Another site must not sign a browser in under its own operator's name. Browsers always say where a POST is from.
  if (request.header('Origin') !== undefined) demandOwnOrigin(request);
  if ('token' in secret) return issueSession(rta, 'session', await demandToken(rta, request, secret.token));
  const session = await redeemLink(rta, secret.code);
  if (session) return session;
  const message = 'This sign-in link has been used or has expired. Make another with "sakmp console".';
  throw countFailure(request, 'sign-in', new SakmpError('link-invalid', message));
}

/** Signing in to the console, and out. */
export function addSessionRoutes(app: App): void {
  app.openapi(
    {
      method: 'post',
      path: '/v1/session',
      summary: "Sign in with an operator's token or a sign-in link's code",
      security: [],
      request: { body: jsonBody(SignInRequest) },
      responses: { 201: json('The session, whose cookie comes with it.', Identity), ...FAILURES },
    },
    async (c) => {
      await demandThroughAccess(c.var.rta.access, c.req.header(ACCESS_HEADER));
      const session = await signIn(c.var.rta, c.req, c.req.valid('json'));
      writeSessionCookie(c, session.secret, session.expires);
      return c.json(identityOf(c.var.rta, session, 'session', session.secret), 201);
    },
  );

  app.openapi(
    {
      method: 'get',
      path: '/v1/session',
      summary: "The caller's name, role and CSRF token",
      ...forRole('viewer'),
      responses: { 200: json('The caller.', Identity), ...FAILURES },
    },
    (c) => c.json(c.var.identity, 200),
  );

  app.openapi(
    {
      method: 'delete',
      path: '/v1/session',
      summary: 'Sign out',
      ...forRole('viewer'),
      responses: { 200: json('The cookie, if there was one, no longer counts.', z.object({})), ...FAILURES },
    },
    async (c) => {
      const secret = readSessionCookie(c);
      if (secret) await endSession(c.var.rta, c.var.actor, secret);
      writeSessionCookie(c, '', 0);
      return c.json({}, 200);
    },
  );

  app.openapi(
    {
      method: 'post',
      path: '/v1/sign-in-links',
      summary: 'Make a one-time link that signs the bearer of this token in to the console',
      ...forRole('viewer'),
      security: [{ operator: ['viewer'] }],
      responses: { 201: json('The link. Its code is in the fragment, which no server sees.', SignInLink), ...FAILURES },
    },
    async (c) => {
      const { rta } = c.var;
      const token = credentialOf(c, 'Bearer');
      // A session that could make links could also renew itself for ever.
      if (token === undefined) throw new SakmpError('forbidden', 'Only a token makes links. Use "sakmp console".');
      const { secret, expires } = await issueSession(rta, 'link', await demandToken(rta, c.req, token));
      const url = new URL(`${prefixOf(c)}/console/#sign-in=${secret}`, c.req.url).href;
      return c.json({ url, expires: isoTime(expires) }, 201);
    },
  );
}
