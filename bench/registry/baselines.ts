import { join } from 'node:path';
import { compress } from '../../protocol/api/keys/spelling.ts';
import { MAX_IMPORT_ROWS } from '../../protocol/api/limits.ts';
import { Fleet } from '../rig/fleet.ts';
import { check, progress, rounded, timedAsync } from '../rig/measure.ts';
import { withBareWorker } from '../rig/workerd.ts';
import { importRange, withCappedRta } from './import.ts';

/** A megabyte in each statement. The next round size would not fit the 2 MB that D1 allows a value. */
const BARE_ROWS = 10_000;

/** Rows a second that an import is compared with. */
export interface Baselines {
  readonly bare: number;
  /** With the indexes on key, VIN and plate, which no registry can do without. */
  readonly indexed: number;
  /** The real API, on rows that every index only has to append: the most that better indexes could give. */
  readonly inOrder: number;
}

/** Rows a second by one route of the baseline. The bodies are made beforehand, and the Worker does not parse them. */
async function bareInsert(url: string, fleet: Fleet, size: number, most: number): Promise<number> {
  const bodies = Array.from(fleet.chunks(0, size, most), (rows) =>
    Buffer.from(JSON.stringify(rows.map(({ key, vin, plate }) => [compress(key), vin, plate]))),
  );
  let inserted = 0;
  const time = await timedAsync(async () => {
    for (const body of bodies) inserted += await (await fetch(url, { method: 'POST', body })).json();
  });
  check(inserted === size, 'the baseline inserted every row');
  return rounded((1000 * size) / time);
}

/** Measures them with `size` vehicles, and keeps their state under `root`. */
export async function baselines(root: string, fleet: Fleet, size: number): Promise<Baselines> {
  progress('Inserting into a table with no index, then into one with three');
  const inserts = await withBareWorker(root, async (url) => ({
    bare: await bareInsert(`${url}/insert`, fleet, size, BARE_ROWS),
    indexed: await bareInsert(`${url}/insert/indexed`, fleet, size, MAX_IMPORT_ROWS),
  }));
  progress("Importing vehicles in their indexes' order");
  const sorted = new Fleet(size, { inIndexOrder: true });
  const time = await withCappedRta(join(root, 'in-order'), ({ operator }) =>
    timedAsync(() => importRange(operator, sorted, 0, size)),
  );
  return { ...inserts, inOrder: rounded((1000 * size) / time) };
}
