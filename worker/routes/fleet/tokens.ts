import {
  IssuedToken,
  ListedToken,
  ReregistrationRequest,
  TokenPage,
  TokenQuery,
  TokenRequest,
} from '../../../protocol/api/devices.ts';
import { kindOf } from '../../../protocol/core/ids.ts';
import { cancelToken, issueToken, listTokens } from '../../registry/devices/tokens.ts';
import { type App, FAILURES, forRole, ID_PARAMS, json, jsonBody, NOTE_BODY, NUMBER_PARAMS } from '../openapi.ts';

const ISSUED = { 201: json('The token. Only its hash is kept.', IssuedToken), ...FAILURES };

/** Enrolment tokens. */
export function addTokenRoutes(app: App): void {
  app.openapi(
    {
      method: 'post',
      path: '/v1/tokens',
      summary: 'Make a one-time enrolment token',
      ...forRole('operator'),
      request: { body: jsonBody(TokenRequest) },
      responses: ISSUED,
    },
    async (c) => c.json(await issueToken(c.var.rta, c.var.actor, c.req.valid('json')), 201),
  );

  app.openapi(
    {
      method: 'post',
      path: '/v1/devices/{id}/reregister',
      summary: 'Make a token that gives this ID a new key',
      ...forRole('operator'),
      request: { params: ID_PARAMS, body: { ...jsonBody(ReregistrationRequest), required: false } },
      responses: ISSUED,
    },
    async (c) => {
      const { id } = c.req.valid('param');
      // An absent body skips validation, and with it the defaults.
      const request = { ...ReregistrationRequest.parse(c.req.valid('json')), kind: kindOf(id) };
      return c.json(await issueToken(c.var.rta, c.var.actor, request, id), 201);
    },
  );

  app.openapi(
    {
      method: 'get',
      path: '/v1/tokens',
      summary: 'Enrolment tokens, newest first',
      ...forRole('viewer'),
      request: { query: TokenQuery },
      responses: { 200: json('One page.', TokenPage), ...FAILURES },
    },
    async (c) => c.json(await listTokens(c.var.rta.db, c.req.valid('query')), 200),
  );

  app.openapi(
    {
      method: 'post',
      path: '/v1/tokens/{number}/cancel',
      summary: 'Void an enrolment token that has not been used',
      ...forRole('operator'),
      request: { params: NUMBER_PARAMS, body: NOTE_BODY },
      responses: { 200: json('The token.', ListedToken), ...FAILURES },
    },
    async (c) => {
      const { number } = c.req.valid('param');
      return c.json(await cancelToken(c.var.rta.db, c.var.actor, number, c.req.valid('json').note), 200);
    },
  );
}
