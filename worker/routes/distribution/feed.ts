import { z } from '@hono/zod-openapi';
import { wholeNumberInput } from '../../../protocol/api/fields.ts';
import { Propagation, RsuPage, RsuQuery } from '../../../protocol/api/status.ts';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { slotOf } from '../../../protocol/core/ids.ts';
import {
  FEED_PONG,
  FEED_PROBE_PROTOCOL,
  FEED_PROTOCOL,
  FEED_TICKET_PREFIX,
  PARCEL_FEED_PROTOCOL,
} from '../../../protocol/revocation/feed.ts';
import { ADMISSION_HEADER, type Admission } from '../../platform/contracts/hub.ts';
import { hubOf } from '../../platform/stubs.ts';
import { demandRsu, openTicket } from '../../services/devices/tickets.ts';
import { propagationOf } from '../../services/monitoring/propagation.ts';
import { listRsus } from '../../services/monitoring/rsus.ts';
import { type App, directoryInput, FAILURES, forRole, json } from '../openapi.ts';

/** Answers a client that only tests whether WebSockets get through. It needs no ticket, and reaches no hub. */
function answerProbe(): Response {
  const { 0: client, 1: server } = new WebSocketPair();
  server.accept();
  server.send(FEED_PONG);
  server.close();
  return new Response(null, {
    status: 101,
    webSocket: client,
    headers: { 'Sec-WebSocket-Protocol': FEED_PROBE_PROTOCOL },
  });
}

/** The live feed, and how far a version has spread through it. */
export function addFeedRoutes(app: App): void {
  app.openapi(
    {
      method: 'get',
      path: '/v1/feed',
      summary: 'A WebSocket on which an RSU gets deltas and acknowledges versions',
      security: [{ feedTicket: [] }],
      responses: { 101: { description: 'The socket. It starts with the newest head of each directory.' }, ...FAILURES },
    },
    async (c) => {
      const offered = (c.req.header('Sec-WebSocket-Protocol') ?? '').split(',').map((name) => name.trim());
      const isSocket = c.req.header('Upgrade')?.toLowerCase() === 'websocket';
      if (isSocket && offered.includes(FEED_PROBE_PROTOCOL)) return answerProbe();
      const ticket = offered.find((name) => name.startsWith(FEED_TICKET_PREFIX))?.slice(FEED_TICKET_PREFIX.length);
      const { id, key, version } = demandRsu(await openTicket(c.var.rta, ticket), 'The feed');
      if (!isSocket || !offered.includes(FEED_PROTOCOL)) {
        throw new SakmpError('invalid-request', `Open the feed as a WebSocket with the subprotocol ${FEED_PROTOCOL}.`);
      }
      const admission: Admission = {
        slot: slotOf(id),
        key,
        version,
        takesParcels: offered.includes(PARCEL_FEED_PROTOCOL),
        software: /^sakmp\/([\w.+-]{1,32})(?: |$)/.exec(c.req.header('User-Agent') ?? '')?.[1] ?? null,
      };
      const hub = hubOf(c.env, String(admission.slot % c.var.rta.hubs));
      return hub.fetch(c.req.url, { headers: { Upgrade: 'websocket', [ADMISSION_HEADER]: JSON.stringify(admission) } });
    },
  );

  app.openapi(
    {
      method: 'get',
      path: '/v1/propagation/{directory}/{version}',
      summary: 'Which RSUs have acknowledged a version',
      ...forRole('viewer'),
      request: { params: z.object({ directory: directoryInput, version: wholeNumberInput }) },
      responses: { 200: json('The state of its spread.', Propagation), ...FAILURES },
    },
    async (c) => {
      const { directory, version } = c.req.valid('param');
      return c.json(await propagationOf(c.var.rta, directory, version), 200);
    },
  );

  app.openapi(
    {
      method: 'get',
      path: '/v1/rsus',
      summary: "The active RSUs' positions, connections and lag",
      ...forRole('viewer'),
      request: { query: RsuQuery },
      responses: { 200: json('One page.', RsuPage), ...FAILURES },
    },
    async (c) => c.json(await listRsus(c.var.rta, c.req.valid('query')), 200),
  );
}
