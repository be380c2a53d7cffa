import {
  Device,
  DevicePage,
  DeviceQuery,
  EditRequest,
  Removal,
  RevocationRequest,
} from '../../protocol/api/devices.ts';
import { editDevice } from '../registry/devices/details.ts';
import { demandDevice, presentDevice } from '../registry/devices/devices.ts';
import { removeDevice } from '../registry/devices/removal.ts';
import { listDevices } from '../registry/search/search.ts';
import { type App, FAILURES, forRole, ID_PARAMS, json, jsonBody, NOTE_BODY } from './contract.ts';

const SHOWN = { 200: json('The device.', Device), ...FAILURES };
const REMOVED = { 200: json('A signed head now shows the slot empty.', Removal), ...FAILURES };

/** A device's life as operators manage it. */
export function addDeviceRoutes(app: App): void {
  app.openapi(
    {
      method: 'get',
      path: '/v1/devices',
      summary: 'List or search vehicles and RSUs',
      ...forRole('viewer'),
      request: { query: DeviceQuery },
      responses: { 200: json('One page.', DevicePage), ...FAILURES },
    },
    async (c) => c.json(await listDevices(c.var.rta.db, c.req.valid('query')), 200),
  );

  app.openapi(
    {
      method: 'get',
      path: '/v1/devices/{id}',
      summary: 'One device',
      ...forRole('viewer'),
      request: { params: ID_PARAMS },
      responses: SHOWN,
    },
    async (c) => c.json(presentDevice(await demandDevice(c.var.rta.db, c.req.valid('param').id)), 200),
  );

  app.openapi(
    {
      method: 'patch',
      path: '/v1/devices/{id}',
      summary: "Change a device's label, VIN, plate or position",
      ...forRole('operator'),
      request: { params: ID_PARAMS, body: jsonBody(EditRequest) },
      responses: SHOWN,
    },
    async (c) => c.json(await editDevice(c.var.rta.db, c.var.actor, c.req.valid('param').id, c.req.valid('json')), 200),
  );

  app.openapi(
    {
      method: 'post',
      path: '/v1/devices/{id}/revoke',
      summary: "Revoke a device's key and void its re-registration tokens",
      ...forRole('operator'),
      request: { params: ID_PARAMS, body: jsonBody(RevocationRequest) },
      responses: REMOVED,
    },
    async (c) => {
      const [{ id }, { fingerprint, ...why }] = [c.req.valid('param'), c.req.valid('json')];
      const order = { ...why, fingerprints: { [id]: fingerprint }, status: 'revoked', actor: c.var.actor } as const;
      return c.json(await removeDevice(c.var.rta, id, order), 200);
    },
  );

  app.openapi(
    {
      method: 'post',
      path: '/v1/devices/{id}/retire',
      summary: "End a device's life. Its ID is never used again",
      ...forRole('operator'),
      request: { params: ID_PARAMS, body: NOTE_BODY },
      responses: REMOVED,
    },
    async (c) => {
      const order = { ...c.req.valid('json'), status: 'retired', actor: c.var.actor } as const;
      return c.json(await removeDevice(c.var.rta, c.req.valid('param').id, order), 200);
    },
  );
}
