import { z } from '@hono/zod-openapi';
import { createMiddleware } from 'hono/factory';
import { Removal } from '../../../protocol/api/devices.ts';
import { ExplainedPolicy, FiledReport, PolicyRequest, ReportPage, ReportQuery } from '../../../protocol/api/reports.ts';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { MAX_REPORTS_PER_UPLOAD } from '../../../protocol/core/limits.ts';
import { TICKET_SCHEME } from '../../../protocol/enrolment/request.ts';
import { explainPolicy, readPolicy, writePolicy } from '../../registry/reports/policy.ts';
import { accusedIn, dismissReport, listReports, showReport } from '../../registry/reports/queue.ts';
import { takeReports } from '../../services/devices/report-intake.ts';
import { revokeReported } from '../../services/devices/status-change.ts';
import { demandRsu, openTicket, type TicketHolder } from '../../services/devices/tickets.ts';
import { credentialOf, type Routed } from '../auth/credential.ts';
import { type App, FAILURES, forRole, json, jsonBody, NOTE_BODY, NUMBER_PARAMS } from '../openapi.ts';

const requireReporter = createMiddleware<Routed<{ rsu: TicketHolder }>>(async (c, next) => {
  c.set('rsu', demandRsu(await openTicket(c.var.rta, credentialOf(c, TICKET_SCHEME)), 'Reporting'));
  await next();
});

const Upload = z.strictObject({ reports: z.array(z.string()).max(MAX_REPORTS_PER_UPLOAD) });
const Results = z.object({
  results: z.array(z.object({ outcome: z.enum(['accepted', 'duplicate', 'refused']), code: z.string().optional() })),
});
const DECISION = {
  method: 'post' as const,
  ...forRole('operator'),
  request: { params: NUMBER_PARAMS, body: NOTE_BODY },
};
const POLICY = { 200: json('The policy and what it risks.', ExplainedPolicy), ...FAILURES };

/** Reports from RSUs, and what operators and the policy make of them. */
export function addReportRoutes(app: App): void {
  app.openapi(
    {
      method: 'post',
      path: '/v1/reports',
      summary: "Upload an RSU's signed reports, each in base64url",
      security: [{ ticket: [] }],
      middleware: requireReporter,
      request: { body: jsonBody(Upload) },
      responses: { 200: json('What became of each, in order.', Results), ...FAILURES },
    },
    async (c) => c.json({ results: await takeReports(c.var.rta, c.var.rsu, c.req.valid('json').reports) }, 200),
  );

  app.openapi(
    {
      method: 'get',
      path: '/v1/reports',
      summary: 'Reports, newest first',
      ...forRole('viewer'),
      request: { query: ReportQuery },
      responses: { 200: json('One page.', ReportPage), ...FAILURES },
    },
    async (c) => c.json(await listReports(c.var.rta.db, c.req.valid('query')), 200),
  );

  app.openapi(
    {
      method: 'get',
      path: '/v1/reports/{number}',
      summary: 'One report',
      ...forRole('viewer'),
      request: { params: NUMBER_PARAMS },
      responses: { 200: json('The report.', FiledReport), ...FAILURES },
    },
    async (c) => c.json(await showReport(c.var.rta.db, c.req.valid('param').number), 200),
  );

  app.openapi(
    {
      ...DECISION,
      path: '/v1/reports/{number}/revoke',
      summary: 'Revoke the key that a report is about',
      responses: { 200: json('A signed head now shows the slot empty.', Removal), ...FAILURES },
    },
    async (c) => {
      const { rta, actor } = c.var;
      const id = c.req.valid('param').number;
      const device = await accusedIn(rta.db, id);
      const removal = await revokeReported(rta, device, { ...c.req.valid('json'), actor, detail: `report ${id}` });
      if (!removal) {
        throw new SakmpError(
          'report-closed',
          `Report ${id} is about an earlier key of ${device.id}. Act on the device itself.`,
        );
      }
      return c.json(removal, 200);
    },
  );

  app.openapi(
    {
      ...DECISION,
      path: '/v1/reports/{number}/dismiss',
      summary: 'Close a report without acting on it',
      responses: { 200: json('The report.', FiledReport), ...FAILURES },
    },
    async (c) =>
      c.json(
        await dismissReport(c.var.rta.db, c.var.actor, c.req.valid('param').number, c.req.valid('json').note),
        200,
      ),
  );

  app.openapi(
    { method: 'get', path: '/v1/policy', summary: 'What reports lead to', ...forRole('viewer'), responses: POLICY },
    async (c) => c.json(explainPolicy(await readPolicy(c.var.rta.db)), 200),
  );

  app.openapi(
    {
      method: 'put',
      path: '/v1/policy',
      summary: 'Set what reports lead to',
      ...forRole('admin'),
      request: { body: jsonBody(PolicyRequest) },
      responses: POLICY,
    },
    async (c) => {
      const { note, risk: _, ...policy } = c.req.valid('json');
      await writePolicy(c.var.rta.db, c.var.actor, policy, note);
      return c.json(explainPolicy(policy), 200);
    },
  );
}
