import { z } from '@hono/zod-openapi';
import {
  IssuedOperatorToken,
  nameInput,
  Operator,
  OperatorChange,
  OperatorList,
  OperatorRequest,
  OperatorToken,
  OperatorTokenPage,
  OperatorTokenQuery,
  OperatorTokenRequest,
} from '../../../protocol/api/operators.ts';
import { changeRoster } from '../../objects/clients/roster.ts';
import { listOperators } from '../../registry/operators/operators.ts';
import { issueOperatorToken, listOperatorTokens } from '../../registry/operators/tokens.ts';
import { type App, FAILURES, forRole, json, jsonBody, NOTE_BODY, NUMBER_PARAMS } from '../openapi.ts';

const NAME_PARAMS = z.object({ name: nameInput });

/** Named operators and their tokens. */
export function addOperatorRoutes(app: App): void {
  app.openapi(
    {
      method: 'get',
      path: '/v1/operators',
      summary: 'Every operator',
      ...forRole('admin'),
      responses: { 200: json('The operators.', OperatorList), ...FAILURES },
    },
    async (c) => {
      await changeRoster(c.env, { action: 'settle' });
      return c.json({ items: await listOperators(c.var.rta.db) }, 200);
    },
  );

  app.openapi(
    {
      method: 'post',
      path: '/v1/operators',
      summary: 'Add an operator',
      ...forRole('admin'),
      request: { body: jsonBody(OperatorRequest) },
      responses: { 201: json('The operator, who has no token yet.', Operator), ...FAILURES },
    },
    async (c) =>
      c.json(await changeRoster(c.env, { action: 'add', actor: c.var.actor, request: c.req.valid('json') }), 201),
  );

  app.openapi(
    {
      method: 'patch',
      path: '/v1/operators/{name}',
      summary: "Change an operator's role or email address",
      ...forRole('admin'),
      request: { params: NAME_PARAMS, body: jsonBody(OperatorChange) },
      responses: { 200: json('The operator.', Operator), ...FAILURES },
    },
    async (c) => {
      const { name } = c.req.valid('param');
      const order = { action: 'change', actor: c.var.actor, name, change: c.req.valid('json') } as const;
      return c.json(await changeRoster(c.env, order), 200);
    },
  );

  app.openapi(
    {
      method: 'post',
      path: '/v1/operators/{name}/remove',
      summary: 'Remove an operator, with their tokens and sessions',
      ...forRole('admin'),
      request: { params: NAME_PARAMS, body: NOTE_BODY },
      responses: { 200: json('The operator as they were.', Operator), ...FAILURES },
    },
    async (c) => {
      const { name } = c.req.valid('param');
      const order = { action: 'remove', actor: c.var.actor, name, note: c.req.valid('json').note } as const;
      return c.json(await changeRoster(c.env, order), 200);
    },
  );

  app.openapi(
    {
      method: 'post',
      path: '/v1/operators/{name}/tokens',
      summary: 'Make a token for an operator',
      ...forRole('admin'),
      request: { params: NAME_PARAMS, body: { ...jsonBody(OperatorTokenRequest), required: false } },
      responses: { 201: json('The token. Only its hash is kept.', IssuedOperatorToken), ...FAILURES },
    },
    async (c) => {
      // An absent body skips validation, and with it the defaults.
      const request = OperatorTokenRequest.parse(c.req.valid('json'));
      await changeRoster(c.env, { action: 'settle' });
      return c.json(await issueOperatorToken(c.var.rta, c.var.actor, c.req.valid('param').name, request), 201);
    },
  );

  app.openapi(
    {
      method: 'get',
      path: '/v1/operator-tokens',
      summary: "Operators' tokens, newest first",
      ...forRole('admin'),
      request: { query: OperatorTokenQuery },
      responses: { 200: json('One page.', OperatorTokenPage), ...FAILURES },
    },
    async (c) => {
      await changeRoster(c.env, { action: 'settle' });
      return c.json(await listOperatorTokens(c.var.rta.db, c.req.valid('query')), 200);
    },
  );

  app.openapi(
    {
      method: 'post',
      path: '/v1/operator-tokens/{number}/revoke',
      summary: "Revoke an operator's token, with the sessions that it started",
      ...forRole('admin'),
      request: { params: NUMBER_PARAMS, body: NOTE_BODY },
      responses: { 200: json('The token.', OperatorToken), ...FAILURES },
    },
    async (c) => {
      const { number } = c.req.valid('param');
      const order = { action: 'revoke-token', actor: c.var.actor, number, note: c.req.valid('json').note } as const;
      return c.json(await changeRoster(c.env, order), 200);
    },
  );
}
