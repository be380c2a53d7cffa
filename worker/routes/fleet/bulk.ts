import {
  ImportRequest,
  ImportResult,
  LookupRequest,
  Lookups,
  ResumptionsRequest,
  Revocations,
  RevocationsRequest,
} from '../../../protocol/api/bulk.ts';
import { lookUp } from '../../registry/devices/search/lookup.ts';
import { importRows } from '../../services/devices/import.ts';
import { setStatuses } from '../../services/devices/status-change.ts';
import { type App, FAILURES, forRole, json, jsonBody } from '../openapi.ts';

/** Work on many devices at once. */
export function addBulkRoutes(app: App): void {
  app.openapi(
    {
      method: 'post',
      path: '/v1/imports',
      summary: 'Register one chunk of public keys',
      ...forRole('operator'),
      request: { body: jsonBody(ImportRequest) },
      responses: { 200: json('A signed head now holds every row that was not rejected.', ImportResult), ...FAILURES },
    },
    async (c) => c.json(await importRows(c.var.rta, c.var.actor, c.req.valid('json')), 200),
  );

  app.openapi(
    {
      method: 'post',
      path: '/v1/lookups',
      summary: 'Resolve IDs, labels, VINs, plates, fingerprints or public keys to devices',
      ...forRole('viewer'),
      request: { body: jsonBody(LookupRequest) },
      responses: { 200: json('What each stands for, in order.', Lookups), ...FAILURES },
    },
    async (c) => c.json({ results: await lookUp(c.var.rta.db, c.req.valid('json')) }, 200),
  );

  app.openapi(
    {
      method: 'post',
      path: '/v1/revocations',
      summary: 'Revoke many devices, all or none',
      ...forRole('operator'),
      request: { body: jsonBody(RevocationsRequest) },
      responses: { 200: json('Signed heads now show the slots empty.', Revocations), ...FAILURES },
    },
    async (c) => {
      const { ids, ...why } = c.req.valid('json');
      return c.json(await setStatuses(c.var.rta, ids, { ...why, status: 'revoked', actor: c.var.actor }), 200);
    },
  );

  app.openapi(
    {
      method: 'post',
      path: '/v1/suspensions',
      summary: 'Suspend many devices, all or none',
      ...forRole('operator'),
      request: { body: jsonBody(RevocationsRequest) },
      responses: { 200: json('Signed heads now show the slots empty.', Revocations), ...FAILURES },
    },
    async (c) => {
      const { ids, ...why } = c.req.valid('json');
      return c.json(await setStatuses(c.var.rta, ids, { ...why, status: 'suspended', actor: c.var.actor }), 200);
    },
  );

  app.openapi(
    {
      method: 'post',
      path: '/v1/resumptions',
      summary: 'Resume those of many devices that are suspended',
      ...forRole('operator'),
      request: { body: jsonBody(ResumptionsRequest) },
      responses: { 200: json('Signed heads now hold their keys.', Revocations), ...FAILURES },
    },
    async (c) => {
      const { ids, ...why } = c.req.valid('json');
      return c.json(await setStatuses(c.var.rta, ids, { ...why, status: 'active', actor: c.var.actor }), 200);
    },
  );
}
