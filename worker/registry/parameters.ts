import { randomBytes } from '@noble/hashes/utils.js';
import { desc, eq, sql } from 'drizzle-orm';
import { isoTime } from '../../protocol/api/fields.ts';
import type { ParameterList, ParameterRequest } from '../../protocol/api/parameters.ts';
import { decode } from '../../protocol/core/bytes.ts';
import { SakmpError } from '../../protocol/core/errors.ts';
import { MAX_PARAMETER_SETS } from '../../protocol/core/limits.ts';
import { fromText, toText } from '../../protocol/core/text.ts';
import { createParameters, encodeParameters, readParameters } from '../../protocol/setup/parameters.ts';
import { type Database, guard, guarded } from './database.ts';
import { audit, parameters } from './schema.ts';

type Listed = ParameterList['items'][number];

/** The sets in force as operators see them, newest first. */
export async function listParameters(db: Database): Promise<ParameterList> {
  const what = 'parameter set';
  const rows = await db.select().from(parameters).orderBy(desc(parameters.epoch));
  const items = rows.map(({ encoded, created }) => {
    const set = decode(fromText(encoded, what), what, readParameters);
    return { ...set, planes: set.planes.length, created: isoTime(created) };
  });
  return { items };
}

/** Adds a set. It never pushes one out, since that would cut off the devices that hold no later one. */
export async function rotateParameters(db: Database, actor: string, request: ParameterRequest): Promise<void> {
  const { epoch, note } = request;
  await guarded(async () => {
    const { items } = await listParameters(db);
    const newest = items[0] as Listed;
    if (epoch !== newest.epoch + 1) {
      const message = `The newest parameter set is ${newest.epoch}, so the next cannot be ${epoch}. Look at the sets again.`;
      throw new SakmpError('parameters-changed', message);
    }
    if (items.length >= MAX_PARAMETER_SETS) {
      throw new SakmpError('parameters-full', `${MAX_PARAMETER_SETS} parameter sets are in force. Retire one first.`);
    }
    const { m = newest.m, planes = newest.planes, grid = newest.grid, num = newest.num } = request;
    // Bounds that are not given make room for a new `m` or `num`.
    const minNum = request.minNum ?? Math.min(newest.minNum, num);
    const maxNum = request.maxNum ?? (newest.maxNum === newest.m ? m : Math.min(m, Math.max(newest.maxNum, num)));
    const choice = { m, planes, grid, num, minNum, maxNum, minTriples: request.minTriples ?? newest.minTriples };
    const encoded = toText(encodeParameters(createParameters(epoch, randomBytes, choice)));
    const [time, detail] = [Date.now(), JSON.stringify({ epoch, ...choice })];
    await db.batch([
      guard(db, sql`(select max(epoch) = ${newest.epoch} from parameters)`),
      db.insert(parameters).values({ epoch, encoded, created: time }),
      db.insert(audit).values({ time, actor, action: 'rotate-parameters', detail, note }),
    ]);
  });
}

/** Takes a set out of force, unless it already is. The newest stays, so there is always one and no epoch is used twice. */
export function retireParameters(db: Database, actor: string, epoch: number, note: string | undefined): Promise<void> {
  return guarded(async () => {
    const { items } = await listParameters(db);
    const newest = (items[0] as Listed).epoch;
    if (epoch < 1 || epoch > newest) {
      throw new SakmpError('not-found', `There is no parameter set ${epoch}. The newest is ${newest}.`);
    }
    if (epoch === newest) {
      throw new SakmpError(
        'parameters-newest',
        `Set ${epoch} is the newest. Rotate the parameters before retiring it.`,
      );
    }
    if (!items.some((set) => set.epoch === epoch)) return;
    await db.batch([
      guard(db, sql`exists (select 1 from parameters where epoch = ${epoch})`),
      db.delete(parameters).where(eq(parameters.epoch, epoch)),
      db.insert(audit).values({ time: Date.now(), actor, action: 'retire-parameters', detail: `set ${epoch}`, note }),
    ]);
  });
}
