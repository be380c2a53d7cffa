import {
  AnchorPolicy,
  AnchorPolicyRequest,
  AnchorRequest,
  RenewalNonce,
  RenewalRequest,
  Renewed,
} from '../../../protocol/api/anchors.ts';
import { Device } from '../../../protocol/api/devices.ts';
import { toText } from '../../../protocol/core/text.ts';
import { readAnchorPolicy, recentAnchorPolicy, writeAnchorPolicy } from '../../registry/devices/anchor-policy.ts';
import { setAnchor } from '../../registry/devices/anchors.ts';
import { renewKey } from '../../services/devices/renewal.ts';
import { nonceAt } from '../../services/devices/renewal-nonce.ts';
import { type App, FAILURES, forRole, ID_PARAMS, json, jsonBody } from '../openapi.ts';

const POLICY = { 200: json('The anchor policy.', AnchorPolicy), ...FAILURES };

/** Keys in hardware: how devices renew with them, and how operators give them out. */
export function addAnchorRoutes(app: App): void {
  app.openapi(
    {
      method: 'get',
      path: '/v1/renewals/nonce',
      summary: 'A nonce for an anchor to sign, and the schedule of renewals',
      security: [],
      responses: { 200: json('The nonce.', RenewalNonce), ...FAILURES },
    },
    async (c) => {
      const { renewalSeconds } = await recentAnchorPolicy(c.var.rta.db);
      return c.json({ nonce: toText(nonceAt(c.var.rta, Date.now())), renewalSeconds }, 200);
    },
  );

  app.openapi(
    {
      method: 'post',
      path: '/v1/renewals',
      summary: "Give an anchor's device a new key. The body holds the signatures",
      security: [],
      request: { body: jsonBody(RenewalRequest) },
      responses: { 200: json('A signed head now holds the new key.', Renewed), ...FAILURES },
    },
    async (c) => c.json({ id: await renewKey(c.var.rta, c.req.valid('json').renewal) }, 200),
  );

  app.openapi(
    {
      method: 'put',
      path: '/v1/devices/{id}/anchor',
      summary: 'Give a device an anchor, or take it away',
      ...forRole('operator'),
      request: { params: ID_PARAMS, body: jsonBody(AnchorRequest) },
      responses: { 200: json('The device.', Device), ...FAILURES },
    },
    async (c) => c.json(await setAnchor(c.var.rta.db, c.var.actor, c.req.valid('param').id, c.req.valid('json')), 200),
  );

  app.openapi(
    {
      method: 'get',
      path: '/v1/anchor-policy',
      summary: 'Whether new devices need an anchor, and how often keys are renewed',
      ...forRole('viewer'),
      responses: POLICY,
    },
    async (c) => c.json(await readAnchorPolicy(c.var.rta.db), 200),
  );

  app.openapi(
    {
      method: 'patch',
      path: '/v1/anchor-policy',
      summary: 'Change the anchor policy',
      ...forRole('admin'),
      request: { body: jsonBody(AnchorPolicyRequest) },
      responses: POLICY,
    },
    async (c) => c.json(await writeAnchorPolicy(c.var.rta.db, c.var.actor, c.req.valid('json')), 200),
  );
}
