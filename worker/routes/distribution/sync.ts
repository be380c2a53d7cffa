import { z } from '@hono/zod-openapi';
import { bytesToHex } from '@noble/hashes/utils.js';
import { idField, idInput, isoTime, timeField } from '../../../protocol/api/fields.ts';
import { kindOf, slotOf } from '../../../protocol/core/ids.ts';
import { MAX_PARCEL_PAGES } from '../../../protocol/core/limits.ts';
import { fromText } from '../../../protocol/core/text.ts';
import { encodeParcel } from '../../../protocol/directory/parcel.ts';
import { decodeWant } from '../../../protocol/revocation/want.ts';
import { readDirectory, trustFrom } from '../../objects/clients/replicas.ts';
import { demandHolder, issueTicket } from '../../services/devices/tickets.ts';
import { requireRepeatableSignature } from '../auth/signature.ts';
import { type App, binary, bytesResponse, FAILURES, json, jsonBody, SIGNED } from '../openapi.ts';

const version = z.int().nonnegative().optional();
const SyncBody = z.object({
  id: idInput,
  held: z.object({ vehicle: version, rsu: version }).describe('The version of each directory that the device holds.'),
  want: z.string().describe('How far it is in the bulletins, in base64url.'),
});
const BY_SIGNATURE = { method: 'post' as const, security: SIGNED.security };

/** What an enrolled device asks all the time. Only a ticket for a device that does not name its ID needs D1. */
export function addSyncRoutes(app: App): void {
  app.openapi(
    {
      method: 'get',
      path: '/v1/trust',
      summary: "The online key's certificate and the parameter sets in force",
      security: [],
      responses: { 200: binary('The trust document.'), ...FAILURES },
    },
    async ({ var: { rta } }) => {
      // Both, so that no device is told of an online key before both directories are signed with it.
      const [rsus] = await Promise.all([readDirectory(rta, 'rsu'), readDirectory(rta, 'vehicle')]);
      return bytesResponse(await trustFrom(rta, rsus));
    },
  );

  app.openapi(
    {
      ...BY_SIGNATURE,
      path: '/v1/sync',
      summary: 'All that is new for the device whose key signs this request',
      middleware: requireRepeatableSignature,
      request: { body: jsonBody(SyncBody) },
      responses: { 200: binary('A parcel.'), ...FAILURES },
    },
    async ({ var: { rta, stamp }, req }) => {
      const { id, held, ...body } = req.valid('json');
      const [want, slot] = [decodeWant(fromText(body.want, 'want')), slotOf(id)];
      const isRsu = kindOf(id) === 'rsu';
      const [rsus, vehicles] = await Promise.all([
        readDirectory(rta, 'rsu', { want, news: held.rsu, holder: isRsu ? slot : undefined }),
        readDirectory(rta, 'vehicle', isRsu ? { want, news: held.vehicle } : { want, holder: slot, proof: slot }),
      ]);
      demandHolder(id, bytesToHex(stamp.publicKey), isRsu ? rsus : vehicles);
      return bytesResponse(
        encodeParcel({
          trust: await trustFrom(rta, rsus),
          deltas: [rsus, vehicles].flatMap(({ news }) => (news ? [news] : [])),
          proof: vehicles.proof,
          pages: [...rsus.pages, ...vehicles.pages].slice(0, MAX_PARCEL_PAGES),
        }),
      );
    },
  );

  app.openapi(
    {
      ...BY_SIGNATURE,
      path: '/v1/tickets',
      summary: 'A short-lived ticket for the device whose key signs this request',
      middleware: requireRepeatableSignature,
      request: { query: z.object({ id: idInput.optional().describe('Its own ID, which spares the database.') }) },
      responses: {
        200: json('The ticket.', z.object({ id: idField, ticket: z.string(), expires: timeField })),
        ...FAILURES,
      },
    },
    async (c) => {
      const { id, ticket, expires } = await issueTicket(c.var.rta, c.var.stamp, c.req.valid('query').id);
      return c.json({ id, ticket, expires: isoTime(expires) }, 200);
    },
  );
}
