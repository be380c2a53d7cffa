import { sql } from 'drizzle-orm';
import type { Database } from '../database.ts';
import { allowances } from '../schema.ts';

/** How much of something one party may use in a period of milliseconds, which starts with its first use. */
export interface Allowance {
  readonly most: number;
  readonly period: number;
}

/** Adds `count` to what `name` has used. Gives the milliseconds left of the period if that is too much, or else 0. */
export async function spend(db: Database, name: string, { most, period }: Allowance, count = 1): Promise<number> {
  const now = Date.now();
  const over = sql`ends <= ${now}`;
  const { used, ends } = await db
    .insert(allowances)
    .values({ name, ends: now + period, used: count })
    .onConflictDoUpdate({
      target: allowances.name,
      set: { ends: sql`iif(${over}, excluded.ends, ends)`, used: sql`iif(${over}, 0, used) + excluded.used` },
    })
    .returning()
    .get();
  return used > most ? ends - now : 0;
}
