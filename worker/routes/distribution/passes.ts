import { z } from '@hono/zod-openapi';
import { bytesToHex } from '@noble/hashes/utils.js';
import { idInput } from '../../../protocol/api/fields.ts';
import { PseudonymPage, PseudonymQuery, Resolution, ResolveRequest } from '../../../protocol/api/pseudonyms.ts';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { kindOf, slotOf } from '../../../protocol/core/ids.ts';
import { KEY_BYTES } from '../../../protocol/core/limits.ts';
import { fromText } from '../../../protocol/core/text.ts';
import { MAX_PASSES } from '../../../protocol/pass/limits.ts';
import { parsePseudonym } from '../../../protocol/pass/names.ts';
import { encodeIssue, signPass } from '../../../protocol/pass/pass.ts';
import { readDirectory } from '../../objects/clients/replicas.ts';
import { listPseudonyms, resolvePseudonym } from '../../registry/reports/pseudonyms.ts';
import { demandHolder } from '../../services/devices/tickets.ts';
import { requireRepeatableSignature } from '../auth/signature.ts';
import { type App, binary, bytesResponse, FAILURES, forRole, json, jsonBody, SIGNED } from '../openapi.ts';

const PassRequest = z.object({
  id: idInput,
  first: z.int().nonnegative().describe('The period of the first key: milliseconds since 1970, over 600,000.'),
  keys: z
    .array(z.string().length((KEY_BYTES * 4) / 3))
    .min(1)
    .max(MAX_PASSES)
    .describe('A new compressed key for each period, in base64url.'),
});

/** Passes for vehicles, and reported pseudonyms for operators. */
export function addPassRoutes(app: App): void {
  app.openapi(
    {
      method: 'post',
      path: '/v1/passes',
      summary: 'Passes for up to a day, for the vehicle whose key signs this request',
      security: SIGNED.security,
      middleware: requireRepeatableSignature,
      request: { body: jsonBody(PassRequest) },
      responses: {
        200: binary('A pass for each of those periods that is neither past nor over a day ahead.'),
        ...FAILURES,
      },
    },
    async ({ var: { rta, stamp }, req }) => {
      const { id, first, ...body } = req.valid('json');
      if (kindOf(id) !== 'vehicle') throw new SakmpError('forbidden', 'Only vehicles have pseudonyms.');
      const [slot, keys] = [slotOf(id), body.keys.map((key) => fromText(key, 'key'))];
      const reading = await readDirectory(rta, 'vehicle', {
        holder: slot,
        names: { slot, key: stamp.publicKey, first, count: keys.length },
      });
      demandHolder(id, bytesToHex(stamp.publicKey), reading);
      const signing = (reading.names ?? []).map((name) =>
        signPass(rta.signer, name, keys[name.period - first] as Uint8Array),
      );
      return bytesResponse(encodeIssue({ version: reading.version, passes: await Promise.all(signing) }));
    },
  );

  app.openapi(
    {
      method: 'get',
      path: '/v1/pseudonyms',
      summary: 'The broadcasts under passes that RSUs have reported, newest first',
      ...forRole('viewer'),
      request: { query: PseudonymQuery },
      responses: { 200: json('One page.', PseudonymPage), ...FAILURES },
    },
    async (c) => c.json(await listPseudonyms(c.var.rta.db, c.req.valid('query')), 200),
  );

  app.openapi(
    {
      method: 'post',
      path: '/v1/pseudonyms/{pseudonym}/resolve',
      summary: 'The vehicle behind a reported pseudonym. This is audited',
      ...forRole('admin'),
      request: { params: z.object({ pseudonym: z.string() }), body: jsonBody(ResolveRequest) },
      responses: { 200: json('The vehicle.', Resolution), ...FAILURES },
    },
    async (c) => {
      const pseudonym = parsePseudonym(c.req.valid('param').pseudonym);
      return c.json(await resolvePseudonym(c.var.rta, pseudonym, c.var.actor, c.req.valid('json').reason), 200);
    },
  );
}
