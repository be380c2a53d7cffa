import { compress } from '../../protocol/api/keys/spelling.ts';
import { MAX_IMPORT_ROWS } from '../../protocol/api/limits.ts';
import type { Fleet } from '../rig/fleet.ts';
import { check, progress, rounded, timedAsync } from '../rig/measure.ts';
import { withBareWorker } from '../rig/workerd.ts';

/**
 * Rows a second into a table with the indexes on key, VIN and plate, which no registry can do without. The bodies are
 * made beforehand, and the Worker does not parse them. Its state goes under `root`.
 */
export function indexedInsert(root: string, fleet: Fleet, size: number): Promise<number> {
  progress('Inserting into a table with three indexes');
  const bodies = Array.from(fleet.chunks(0, size, MAX_IMPORT_ROWS), (rows) =>
    Buffer.from(JSON.stringify(rows.map(({ key, vin, plate }) => [compress(key), vin, plate]))),
  );
  return withBareWorker(root, async (url) => {
    let inserted = 0;
    const time = await timedAsync(async () => {
      for (const body of bodies) inserted += await (await fetch(`${url}/insert`, { method: 'POST', body })).json();
    });
    check(inserted === size, 'the baseline inserted every row');
    return rounded((1000 * size) / time);
  });
}
