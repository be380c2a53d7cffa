import {
  Device,
  DevicePage,
  DeviceQuery,
  DeviceWithOrigin,
  EditRequest,
  Registration,
  Removal,
  ResumptionRequest,
  RevocationRequest,
} from '../../../protocol/api/devices.ts';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { TICKET_SCHEME } from '../../../protocol/enrolment/request.ts';
import { originOf } from '../../registry/audit.ts';
import { editDevice } from '../../registry/devices/details.ts';
import { demandDevice, presentDevice } from '../../registry/devices/devices.ts';
import { listDevices } from '../../registry/devices/search/search.ts';
import { setStatus } from '../../services/devices/status-change.ts';
import { openTicket } from '../../services/devices/tickets.ts';
import { credentialOf } from '../auth/credential.ts';
import { type App, FAILURES, forRole, ID_PARAMS, json, jsonBody, NOTE_BODY } from '../openapi.ts';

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
      responses: { 200: json('The device.', DeviceWithOrigin), ...FAILURES },
    },
    async (c) => {
      const [{ db }, { id }] = [c.var.rta, c.req.valid('param')];
      const [row, origin] = await Promise.all([demandDevice(db, id), originOf(db, id)]);
      return c.json({ ...presentDevice(row), ...origin }, 200);
    },
  );

  app.openapi(
    {
      method: 'get',
      path: '/v1/registration',
      summary: 'What is registered about the device that asks',
      security: [{ ticket: [] }],
      responses: { 200: json('Its position.', Registration), ...FAILURES },
    },
    async (c) => {
      const { id } = await openTicket(c.var.rta, credentialOf(c, TICKET_SCHEME));
      return c.json({ position: presentDevice(await demandDevice(c.var.rta.db, id)).position }, 200);
    },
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
      return c.json(await setStatus(c.var.rta, id, order), 200);
    },
  );

  app.openapi(
    {
      method: 'post',
      path: '/v1/devices/{id}/suspend',
      summary: "Take a device's key out of service until it is resumed",
      ...forRole('operator'),
      request: { params: ID_PARAMS, body: jsonBody(RevocationRequest) },
      responses: REMOVED,
    },
    async (c) => {
      const [{ id }, { fingerprint, ...why }] = [c.req.valid('param'), c.req.valid('json')];
      const order = { ...why, fingerprints: { [id]: fingerprint }, status: 'suspended', actor: c.var.actor } as const;
      return c.json(await setStatus(c.var.rta, id, order), 200);
    },
  );

  app.openapi(
    {
      method: 'post',
      path: '/v1/devices/{id}/resume',
      summary: "Put a suspended device's key back",
      ...forRole('operator'),
      request: { params: ID_PARAMS, body: { ...jsonBody(ResumptionRequest), required: false } },
      responses: { 200: json('A signed head now holds the key.', Removal), ...FAILURES },
    },
    async (c) => {
      const [{ id }, { fingerprint, note }] = [c.req.valid('param'), c.req.valid('json')];
      const order = { note, fingerprints: { [id]: fingerprint }, status: 'active', actor: c.var.actor } as const;
      const device = await setStatus(c.var.rta, id, order);
      if (device.status === 'active') return c.json(device, 200);
      throw device.status === 'retired'
        ? new SakmpError('device-retired', `${id} is retired, which is final. Enrol the device under a new ID.`)
        : new SakmpError('key-revoked', `${id} is revoked, which is final for its key. Re-register it with a new one.`);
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
      return c.json(await setStatus(c.var.rta, c.req.valid('param').id, order), 200);
    },
  );
}
