import { z } from '@hono/zod-openapi';
import {
  BackupPage,
  BackupQuery,
  CatchUpRequest,
  LoadedRequest,
  RebuildRequest,
  ReconcileRequest,
  RepairStep,
  RestoreRequest,
  RestoreState,
  TableRows,
} from '../../../protocol/api/recovery.ts';
import { fromText } from '../../../protocol/core/text.ts';
import { decodeHead } from '../../../protocol/directory/head.ts';
import { changeRoster } from '../../objects/clients/roster.ts';
import { ask, outcomeOf } from '../../platform/calls.ts';
import { sequencerOf } from '../../platform/stubs.ts';
import { backupPage } from '../../services/recovery/backup.ts';
import { catchUp, finishLoading, loadRows, startRestore } from '../../services/recovery/restore.ts';
import { type App, FAILURES, forRole, json, jsonBody } from '../openapi.ts';

const ADMINS = forRole('admin');
const STORED = { 200: json('It is stored.', z.object({})), ...FAILURES };
const STEPPED = { 200: json('One step is done.', RepairStep), ...FAILURES };

/** Backup, restore, and the repair of a sequencer from D1 or of D1 from a sequencer. */
export function addRecoveryRoutes(app: App): void {
  app.openapi(
    {
      method: 'get',
      path: '/v1/recovery/backup',
      summary: 'One page of a consistent backup',
      ...ADMINS,
      request: { query: BackupQuery },
      responses: { 200: json('The page.', BackupPage), ...FAILURES },
    },
    async (c) => c.json(await backupPage(c.env, c.req.valid('query').cursor), 200),
  );

  app.openapi(
    {
      method: 'post',
      path: '/v1/recovery/restore',
      summary: 'Start or resume a restore into an empty deployment',
      ...ADMINS,
      request: { body: jsonBody(RestoreRequest) },
      responses: { 200: json('How far it has come.', RestoreState), ...FAILURES },
    },
    async (c) => c.json(await startRestore(c.var.rta, c.req.valid('json')), 200),
  );

  app.openapi(
    {
      method: 'post',
      path: '/v1/recovery/rows',
      summary: 'Load rows of a backup',
      ...ADMINS,
      request: { body: jsonBody(TableRows) },
      responses: STORED,
    },
    async (c) => {
      await loadRows(c.env.DB, c.req.valid('json'));
      return c.json({}, 200);
    },
  );

  app.openapi(
    {
      method: 'post',
      path: '/v1/recovery/loaded',
      summary: 'End the loading of a backup',
      ...ADMINS,
      request: { body: jsonBody(LoadedRequest) },
      responses: STORED,
    },
    async (c) => {
      await finishLoading(c.env.DB, c.var.actor, c.req.valid('json'));
      return c.json({}, 200);
    },
  );

  app.openapi(
    {
      method: 'post',
      path: '/v1/recovery/catch-up',
      summary: 'Log what changed after the backup, before anything is signed',
      ...ADMINS,
      request: { body: jsonBody(CatchUpRequest) },
      responses: STORED,
    },
    async (c) => {
      await catchUp(c.env.DB, c.var.actor, c.req.valid('json'));
      return c.json({}, 200);
    },
  );

  app.openapi(
    {
      method: 'post',
      path: '/v1/recovery/rebuild',
      summary: 'Rebuild a sequencer from a log that extends the given head',
      ...ADMINS,
      request: { body: jsonBody(RebuildRequest) },
      responses: STEPPED,
    },
    async (c) => {
      const { kind, bytes } = decodeHead(fromText(c.req.valid('json').head, 'head'));
      return c.json(await ask(() => sequencerOf(c.env, kind).rebuild(bytes, c.var.actor)), 200);
    },
  );

  app.openapi(
    {
      method: 'post',
      path: '/v1/recovery/reconcile',
      summary: 'Put the signed changes back into a D1 that has lost them',
      ...ADMINS,
      request: { body: jsonBody(ReconcileRequest) },
      responses: STEPPED,
    },
    async (c) => {
      const step = await ask(() => sequencerOf(c.env, c.req.valid('json').kind).reconcile(c.var.actor));
      // The roster enforces its withdrawals whatever D1 says, so a failure to repeat them there does not fail the
      // repair.
      if (step.done) await outcomeOf(() => changeRoster(c.env, { action: 'settle' }));
      return c.json(step, 200);
    },
  );
}
