import { KINDS } from '../protocol/core/ids.ts';
import { openRta } from './deployment.ts';
import { outcomeOf } from './platform/calls.ts';
import type { Env } from './platform/env.ts';
import { pruneRegistry } from './registry/retention.ts';
import { refold } from './registry/search/refold.ts';
import { createApp } from './routes/app.ts';
import { drain } from './sequencer/access.ts';

export { Hub } from './hub/hub.ts';
export { Sequencer } from './sequencer/sequencer.ts';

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
