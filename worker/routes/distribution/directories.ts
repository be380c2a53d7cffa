import { z } from '@hono/zod-openapi';
import { createMiddleware } from 'hono/factory';
import { wholeNumberInput } from '../../../protocol/api/fields.ts';
import { DIRECTORY_NAMES } from '../../../protocol/api/terms.ts';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { KINDS, type Kind, kindOf, parseId, slotOf } from '../../../protocol/core/ids.ts';
import { SECOND } from '../../../protocol/core/limits.ts';
import { attempt } from '../../../protocol/crypto/provider.ts';
import { TICKET_SCHEME } from '../../../protocol/enrolment/request.ts';
import { PUBLIC_CACHE_AGE } from '../../limits.ts';
import { readDirectory } from '../../objects/clients/replicas.ts';
import type { Rta } from '../../platform/deployment.ts';
import { demandRsu, openTicket } from '../../services/devices/tickets.ts';
import { credentialOf } from '../auth/credential.ts';
import type { AsOperator } from '../auth/operator.ts';
import { type App, binary, bytesResponse, FAILURES, forRole, ID_PARAMS } from '../openapi.ts';

const VIEWERS = forRole('viewer');

/** The vehicle directory is for active RSUs and operators. A vehicle gets its own proof and nothing else. */
const requireReader = createMiddleware<AsOperator>(async (c, next) => {
  const ticket = credentialOf(c, TICKET_SCHEME);
  if (ticket === undefined) return VIEWERS.middleware(c, next);
  const holder = await openTicket(c.var.rta, ticket);
  if (attempt(() => parseId(c.req.param('id') ?? '')) !== holder.id) demandRsu(holder, 'The vehicle directory');
  return next();
});

function addRoutesOf(app: App, kind: Kind): void {
  const base = `/v1/directories/${DIRECTORY_NAMES[kind]}`;
  const open = kind === 'rsu';
  const common = {
    method: 'get' as const,
    security: open ? [] : [{ ticket: [] }, ...VIEWERS.security],
    middleware: open ? [] : [requireReader],
  };
  // Every answer holds a head, which grows old, so none is immutable.
  const caching = open ? `public, max-age=${PUBLIC_CACHE_AGE / SECOND}` : 'no-store';
  const serve = async (rta: Rta, part: 'head' | 'delta' | 'piece' | 'proof', argument?: number): Promise<Response> =>
    bytesResponse((await readDirectory(rta, kind, { [part]: argument }))[part] as Uint8Array, caching);

  app.openapi(
    { ...common, path: `${base}/head`, summary: 'The newest head', responses: { 200: binary('A head.'), ...FAILURES } },
    (c) => serve(c.var.rta, 'head'),
  );

  app.openapi(
    {
      ...common,
      path: `${base}/delta`,
      summary: 'The changes after a version, as many as fit one delta',
      request: {
        query: z.object({
          from: wholeNumberInput,
          seen: z.string().optional().describe('Ignored: it gets past caches.'),
        }),
      },
      responses: { 200: binary('A delta. Ask again until one has no changes.'), ...FAILURES },
    },
    (c) => serve(c.var.rta, 'delta', c.req.valid('query').from),
  );

  app.openapi(
    {
      ...common,
      path: `${base}/pieces/{index}`,
      summary: 'One piece of a snapshot, at the newest head',
      request: { params: z.object({ index: wholeNumberInput }) },
      responses: { 200: binary('A piece.'), ...FAILURES },
    },
    (c) => serve(c.var.rta, 'piece', c.req.valid('param').index),
  );

  app.openapi(
    {
      ...common,
      path: `${base}/proofs/{id}`,
      summary: "One ID's key proof, at the newest head",
      request: { params: ID_PARAMS },
      responses: { 200: binary('A key proof, also for a revoked or unknown ID.'), ...FAILURES },
    },
    (c) => {
      const { id } = c.req.valid('param');
      if (kindOf(id) !== kind) {
        throw new SakmpError(
          'invalid-request',
          `${id} is in the directory of ${DIRECTORY_NAMES[kindOf(id)]}. Ask there.`,
        );
      }
      return serve(c.var.rta, 'proof', slotOf(id));
    },
  );
}

/** The signed contents of both directories. */
export function addDirectoryRoutes(app: App): void {
  for (const kind of KINDS) addRoutesOf(app, kind);
}
