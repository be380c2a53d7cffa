import { metricsOf } from '../../services/monitoring/metrics.ts';
import { type App, FAILURES, forRole } from '../openapi.ts';

/** What Prometheus scrapes. */
export function addMetricsRoute(app: App): void {
  app.openapi(
    {
      method: 'get',
      path: '/v1/metrics',
      summary: 'Head age, publication lag, RSU lag and counts, for Prometheus',
      ...forRole('viewer'),
      responses: { 200: { description: "Prometheus's text format, version 0.0.4." }, ...FAILURES },
    },
    async (c) =>
      c.body(await metricsOf(c.var.rta), 200, { 'Content-Type': 'text/plain; version=0.0.4; charset=utf-8' }),
  );
}
