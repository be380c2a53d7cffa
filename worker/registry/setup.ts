import { bytesToHex, randomBytes } from '@noble/hashes/utils.js';
import { desc, eq, getTableColumns, is, notExists, sql } from 'drizzle-orm';
import { SQLiteTable } from 'drizzle-orm/sqlite-core';
import { SakmpError } from '../../protocol/core/errors.ts';
import { KINDS } from '../../protocol/core/ids.ts';
import { MAX_PARAMETER_SETS } from '../../protocol/core/limits.ts';
import { toText } from '../../protocol/core/text.ts';
import { createParameters, encodeParameters } from '../../protocol/setup/parameters.ts';
import type { Rta } from '../platform/deployment.ts';
import type { Env } from '../platform/env.ts';
import { type Database, guard, guarded } from './database.ts';
import * as schema from './schema.ts';
import { audit, directories, parameters, settings } from './schema.ts';

/** The authority that a registry belongs to. An empty one is founded for `authority`, with its first parameters. */
function foundRegistry(db: Database, authority: string): Promise<string> {
  return guarded(async () => {
    const founder = db.select({ value: settings.value }).from(settings).where(eq(settings.name, 'authority'));
    const [known] = await founder;
    if (known) return known.value;
    const time = Date.now();
    const encoded = toText(encodeParameters(createParameters(1, randomBytes)));
    await db.batch([
      guard(db, notExists(founder)),
      db.insert(settings).values({ name: 'authority', value: authority }),
      db.insert(directories).values(KINDS.map((kind) => ({ kind }))),
      db.insert(parameters).values({ epoch: 1, encoded, created: time }),
      db.insert(audit).values({ time, actor: 'rta', action: 'found', detail: authority }),
    ]);
    return authority;
  });
}

const founded = new WeakSet<Env>();

/**
 * Checks, once, that the database is this authority's, and founds an empty one. Whatever uses D1 does this first.
 * Throws `not-configured` if it is another authority's.
 */
export async function demandFounded({ env, db, authority }: Rta): Promise<void> {
  if (founded.has(env)) return;
  const founder = await foundRegistry(db, bytesToHex(authority));
  if (founder !== bytesToHex(authority)) {
    throw new SakmpError(
      'not-configured',
      `The database belongs to authority ${founder}, but SAKMP_ONLINE_KEY to ${bytesToHex(authority)}. ` +
        "Set an online key that this database's root has certified, or bind an empty database.",
    );
  }
  founded.add(env);
}

/** The parameter sets in force as text, newest first. */
export async function encodedParameters(db: Database): Promise<string[]> {
  const rows = await db.select().from(parameters).orderBy(desc(parameters.epoch)).limit(MAX_PARAMETER_SETS);
  return rows.map(({ encoded }) => encoded);
}

const migrated = new WeakSet<Database>();

/** Fails unless every migration has been applied, so that every table has every column. It asks once. */
export async function demandMigrated(db: Database): Promise<void> {
  // Each column is named with its table, since SQLite takes an unknown quoted name that stands alone for a string.
  const probes = Object.values(schema).flatMap((table) =>
    is(table, SQLiteTable)
      ? sql`exists (select ${sql.join(Object.values(getTableColumns(table)), sql`, `)} from ${table})`
      : [],
  );
  if (!migrated.has(db)) await db.run(sql`select ${sql.join(probes, sql`, `)}`);
  migrated.add(db);
}
