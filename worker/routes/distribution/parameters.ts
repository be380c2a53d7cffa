import { ParameterList, ParameterRequest } from '../../../protocol/api/parameters.ts';
import { drain } from '../../objects/clients/sequencer.ts';
import { outcomeOf } from '../../platform/calls.ts';
import type { Rta } from '../../platform/deployment.ts';
import { listParameters, retireParameters, rotateParameters } from '../../registry/parameters.ts';
import { type App, FAILURES, forRole, json, jsonBody, NOTE_BODY, NUMBER_PARAMS } from '../openapi.ts';

const responses = { 200: json('The sets now in force.', ParameterList), ...FAILURES };

/** Has the sequencer hand the parameter sets to devices, and lists them. If it fails, its next drain hands them on. */
async function published({ env, db }: Rta): Promise<ParameterList> {
  await outcomeOf(() => drain(env, 'rsu'));
  return listParameters(db);
}

/** The parameters of the key pool. */
export function addParameterRoutes(app: App): void {
  app.openapi(
    { method: 'get', path: '/v1/parameters', summary: 'The parameter sets in force', ...forRole('viewer'), responses },
    async (c) => c.json(await listParameters(c.var.rta.db), 200),
  );

  app.openapi(
    {
      method: 'post',
      path: '/v1/parameters',
      summary: 'Add a parameter set with new planes; the older ones stay in force',
      ...forRole('admin'),
      request: { body: jsonBody(ParameterRequest) },
      responses,
    },
    async (c) => {
      await rotateParameters(c.var.rta.db, c.var.actor, c.req.valid('json'));
      return c.json(await published(c.var.rta), 200);
    },
  );

  app.openapi(
    {
      method: 'post',
      path: '/v1/parameters/{number}/retire',
      summary: 'Take an older parameter set out of force',
      ...forRole('admin'),
      request: { params: NUMBER_PARAMS, body: NOTE_BODY },
      responses,
    },
    async (c) => {
      await retireParameters(c.var.rta.db, c.var.actor, c.req.valid('param').number, c.req.valid('json').note);
      return c.json(await published(c.var.rta), 200);
    },
  );
}
