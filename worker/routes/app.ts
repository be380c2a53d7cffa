import { OpenAPIHono, type z } from '@hono/zod-openapi';
import { bodyLimit } from 'hono/body-limit';
import { routePath } from 'hono/route';
import { SakmpError } from '../../protocol/core/errors.ts';
import { LIST_BODY_BYTES, MAX_BODY_BYTES } from '../limits.ts';
import { openRta } from '../platform/deployment.ts';
import { log } from '../platform/log.ts';
import { problemResponse, toProblem } from '../platform/problem.ts';
import { demandFounded } from '../registry/setup.ts';
import { addMetricsRoute } from './administration/metrics.ts';
import { addOperatorRoutes } from './administration/operators.ts';
import { addRecoveryRoutes } from './administration/recovery.ts';
import { addServiceRoutes } from './administration/service.ts';
import { addSessionRoutes } from './administration/sessions.ts';
import { addConsole } from './console.ts';
import { addDirectoryRoutes } from './distribution/directories.ts';
import { addFeedRoutes } from './distribution/feed.ts';
import { addParameterRoutes } from './distribution/parameters.ts';
import { addPassRoutes } from './distribution/passes.ts';
import { addSyncRoutes } from './distribution/sync.ts';
import { addAnchorRoutes } from './fleet/anchors.ts';
import { addBulkRoutes } from './fleet/bulk.ts';
import { addDeviceRoutes } from './fleet/devices.ts';
import { addEnrolmentRoutes } from './fleet/enrolment.ts';
import { addReportRoutes } from './fleet/reports.ts';
import { addTokenRoutes } from './fleet/tokens.ts';
import type { App } from './openapi.ts';

/** The routes that devices call all the time. The read replicas answer them, so they work while D1 does not. */
const READ_PATH = /^\/v1\/(sync|passes|trust|tickets|feed|directories\/.*)$/;

function invalidRequest({ issues }: z.ZodError): SakmpError {
  const faults = issues.slice(0, 5).map(({ path, message }) => `${path.join('.') || 'the request'}: ${message}`);
  return new SakmpError('invalid-request', `Correct ${faults.join('; ')}.`);
}

/** The RTA's HTTP interface. */
export function createApp(): App {
  const app: App = new OpenAPIHono({
    defaultHook: (result) => {
      if (!result.success) throw invalidRequest(result.error);
    },
  });
  addConsole(app);
  app.use(async (c, next) => {
    c.header('Cache-Control', 'no-store');
    c.header('X-Content-Type-Options', 'nosniff');
    c.set('rta', await openRta(c.env));
    if (!READ_PATH.test(c.req.path)) await demandFounded(c.var.rta);
    await next();
    // Reads that went well are nearly all of the traffic, and say nothing.
    const { method } = c.req;
    if ((method !== 'GET' && !READ_PATH.test(c.req.path)) || c.res.status >= 400) {
      // The route's pattern, because a caller may have pasted a secret into the path.
      log('info', 'request', { method, route: routePath(c, -1), status: c.res.status });
    }
  });
  app.use((c, next) => {
    const maxSize = LIST_BODY_BYTES[c.req.path] ?? MAX_BODY_BYTES;
    const onError = async (): Promise<never> => {
      // Left unread, the body would make workerd reset the connection, and the answer could be lost with it.
      await c.req.raw.body?.pipeTo(new WritableStream()).catch(() => undefined);
      throw new SakmpError('too-large', `This request's body may have at most ${maxSize} bytes. Send less at once.`);
    };
    return bodyLimit({ maxSize, onError })(c, next);
  });
  addServiceRoutes(app);
  addEnrolmentRoutes(app);
  addAnchorRoutes(app);
  addDirectoryRoutes(app);
  addSyncRoutes(app);
  addFeedRoutes(app);
  addPassRoutes(app);
  addDeviceRoutes(app);
  addTokenRoutes(app);
  addBulkRoutes(app);
  addReportRoutes(app);
  addSessionRoutes(app);
  addOperatorRoutes(app);
  addRecoveryRoutes(app);
  addParameterRoutes(app);
  addMetricsRoute(app);
  app.notFound(({ req }) =>
    problemResponse({ code: 'not-found', detail: `There is no ${req.method} route at this path. See /openapi.json.` }),
  );
  app.onError((error) => problemResponse(toProblem(error)));
  return app;
}
