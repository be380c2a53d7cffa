import { KINDS } from '../protocol/core/ids.ts';
import { refold } from './legacy/refold.ts';
import { drain } from './objects/clients/sequencer.ts';
import { outcomeOf } from './platform/calls.ts';
import { openRta } from './platform/deployment.ts';
import type { Env } from './platform/env.ts';
import { pruneRegistry } from './registry/retention.ts';
import { createApp } from './routes/app.ts';

export { Hub } from './objects/hub/feed-hub.ts';
export { Sequencer } from './objects/sequencer/directory-sequencer.ts';

/** The RTA. */
export default {
  fetch: createApp().fetch,

  /** Catches a lost alarm, since a drain sets it again, prunes what has run out, and folds old details. No job stops another. */
  async scheduled(_controller, env): Promise<void> {
    await Promise.all([
      ...KINDS.map((kind) => outcomeOf(() => drain(env, kind))),
      pruneRegistry(env),
      outcomeOf(async () => refold((await openRta(env)).db)),
    ]);
  },
} satisfies ExportedHandler<Env>;
