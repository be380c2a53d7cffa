import { setTimeout as sleep } from 'node:timers/promises';
import { loadSecrets, openStateFolder, type StateFolder } from '../../client/cli/core/state-folder.ts';
import { migrate } from '../../client/cli/dev/wrangler.ts';
import { OperatorClient } from '../../client/operator/client.ts';
import { MAX_IMPORT_ROWS } from '../../protocol/api/limits.ts';
import type { Fleet } from '../rig/fleet.ts';
import { check, timedAsync } from '../rig/measure.ts';
import { type Served, serve } from '../rig/workerd.ts';

/**
 * Local workerd has no limit on memory, so it lets garbage pile up. Under this one, as under Cloudflare's, an isolate
 * must collect it, and ends the run if it needs more.
 */
const HEAP_LIMIT = '--max-old-space-size=48 --max-semi-space-size=4';

/** An empty RTA under that limit. */
export interface CappedRta extends Served {
  readonly folder: StateFolder;
  readonly adminToken: string;
  readonly operator: OperatorClient;
}

/** Runs `work` with an RTA whose state goes under `path`. */
export async function withCappedRta<Result>(path: string, work: (rta: CappedRta) => Promise<Result>): Promise<Result> {
  const folder = openStateFolder(path);
  const { adminToken } = await loadSecrets(folder);
  await migrate(folder);
  process.env.MINIFLARE_WORKERD_V8_FLAGS = HEAP_LIMIT;
  const served = await serve(folder, ['--env-file', folder.workerEnv]);
  try {
    return await work({ ...served, folder, adminToken, operator: new OperatorClient(served.url, adminToken) });
  } finally {
    await served.stop();
  }
}

/** Sends each chunk in turn while the next is being made, and gives the milliseconds of each. */
async function inTurn<Chunk>(chunks: Iterable<Chunk>, send: (chunk: Chunk) => Promise<void>): Promise<number[]> {
  const times: number[] = [];
  let running: Promise<unknown> | undefined;
  for (const chunk of chunks) {
    await running;
    running = timedAsync(() => send(chunk)).then((time) => times.push(time));
    // Lets the request leave before the thread is taken for the next chunk.
    await Promise.race([running, sleep(2)]);
  }
  await running;
  return times;
}

/** Imports a part of the fleet through the API, and gives the milliseconds of each chunk. */
export function importRange(operator: OperatorClient, fleet: Fleet, from: number, to: number): Promise<number[]> {
  return inTurn(fleet.chunks(from, to, MAX_IMPORT_ROWS), async (rows) => {
    const { imported, version } = await operator.importRows({ kind: 'vehicle', rows });
    check(imported === rows.length && version, 'every row was imported and signed');
  });
}
