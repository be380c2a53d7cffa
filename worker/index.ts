import { KINDS } from '../protocol/core/ids.ts';
import { refold } from './legacy/refold.ts';
import { drain } from './objects/clients/sequencer.ts';
import { outcomeOf } from './platform/calls.ts';
import { openRta } from './platform/deployment.ts';
import type { Env } from './platform/env.ts';
import { pruneRegistry } from './registry/retention.ts';
import { createApp } from './routes/app.ts';

export { Hub } from './objects/hub-shell.ts';
export { Sequencer } from './objects/sequencer-shell.ts';

/**
 * The RTA. Its folders are floors, and each imports only those below it. From the top:
 * - routes/    HTTP: who may call what, and the OpenAPI document
 * - services/  what a device or an operator asks for; a change is written to D1 and then published
 * - objects/   the Durable Objects that sign and serve: sequencers, read replicas, hubs and the operators' roster
 * - registry/  the tables in D1
 * - legacy/    what serves only the RSUs and the stored data of release 0.1.0
 * - platform/  bindings, settings, errors, and the contracts by which the objects are called
 */
export default {
  fetch: createApp().fetch,

  /** Every minute: drains both logs, which also sets a lost alarm again, and tidies D1. No job's failure stops another. */
  async scheduled(_controller, env): Promise<void> {
    await Promise.all([
      ...KINDS.map((kind) => outcomeOf(() => drain(env, kind))),
      pruneRegistry(env),
      outcomeOf(async () => refold((await openRta(env)).db)),
    ]);
  },
} satisfies ExportedHandler<Env>;
