import { z } from '@hono/zod-openapi';
import { bytesToHex } from '@noble/hashes/utils.js';
import { AuditPage, AuditQuery } from '../../../protocol/api/audit.ts';
import { Overview, Status } from '../../../protocol/api/status.ts';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { KINDS, type Kind } from '../../../protocol/core/ids.ts';
import { STALLED_AFTER } from '../../limits.ts';
import { conditionOf } from '../../objects/clients/sequencer.ts';
import type { Rta } from '../../platform/deployment.ts';
import { listAudit } from '../../registry/audit.ts';
import { demandMigrated } from '../../registry/setup.ts';
import { overviewOf } from '../../services/monitoring/overview.ts';
import { statusOf } from '../../services/monitoring/status.ts';
import { type App, FAILURES, forRole, json, SECURITY_SCHEMES } from '../openapi.ts';

async function demandSigning({ env, signer }: Rta, kind: Kind): Promise<void> {
  const { time, halted, keyEpoch } = await conditionOf(env, kind);
  if (halted) throw new SakmpError('sequencer-halted', halted);
  if (time !== null && keyEpoch !== signer.certificate.keyEpoch) {
    throw new SakmpError(
      'unavailable',
      `The ${kind} directory is not signed with this Worker's online key yet. See "sakmp status".`,
    );
  }
  if (Date.now() - (time ?? 0) > STALLED_AFTER) {
    throw new SakmpError('unavailable', `The ${kind} directory has no recent head. See the RTA's log for the cause.`);
  }
}

/** What the RTA says about itself. */
export function addServiceRoutes(app: App): void {
  const Health = z.object({ status: z.literal('ok'), authority: z.string() });
  app.openapi(
    {
      method: 'get',
      path: '/healthz',
      summary: 'Whether both directories are being signed',
      security: [],
      responses: { 200: json('They are.', Health), ...FAILURES },
    },
    async (c) => {
      await demandMigrated(c.var.rta.db);
      await Promise.all(KINDS.map((kind) => demandSigning(c.var.rta, kind)));
      return c.json({ status: 'ok' as const, authority: bytesToHex(c.var.rta.authority) }, 200);
    },
  );

  app.openapi(
    {
      method: 'get',
      path: '/v1/status',
      summary: 'Counts, versions and the online key',
      ...forRole('viewer'),
      responses: { 200: json('The status.', Status), ...FAILURES },
    },
    async (c) => c.json(await statusOf(c.var.rta), 200),
  );

  app.openapi(
    {
      method: 'get',
      path: '/v1/overview',
      summary: "The status, the RSUs' state, recent revocations, propagation times and warnings",
      ...forRole('viewer'),
      responses: { 200: json('The overview.', Overview), ...FAILURES },
    },
    async (c) => c.json(await overviewOf(c.var.rta), 200),
  );

  app.openapi(
    {
      method: 'get',
      path: '/v1/audit',
      summary: "The audit log, or one device's history, newest first",
      ...forRole('viewer'),
      request: { query: AuditQuery },
      responses: { 200: json('One page.', AuditPage), ...FAILURES },
    },
    async (c) => c.json(await listAudit(c.var.rta.db, c.req.valid('query')), 200),
  );

  for (const [name, scheme] of Object.entries(SECURITY_SCHEMES)) {
    app.openAPIRegistry.registerComponent('securitySchemes', name, scheme);
  }
  let document: string | undefined;
  app.openapi(
    {
      method: 'get',
      path: '/openapi.json',
      summary: 'This document',
      security: [],
      responses: { 200: { description: 'OpenAPI 3.1.' }, ...FAILURES },
    },
    (c) => {
      document ??= JSON.stringify(
        app.getOpenAPI31Document({ openapi: '3.1.0', info: { title: 'sakmp RTA', version: '1' } }),
      );
      return c.body(document, 200, { 'Content-Type': 'application/json' });
    },
  );
}
