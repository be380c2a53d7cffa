import { and, eq, inArray, or, sql } from 'drizzle-orm';
import type { BatchItem } from 'drizzle-orm/batch';
import { limitConcurrency } from '../../platform/calls.ts';
import type { RosterOrder, RosterResults, Withdrawn } from '../../platform/contracts/roster.ts';
import { describeChanges } from '../../registry/audit.ts';
import { type Database, insertSelected, listed } from '../../registry/database.ts';
import { audit, operators, operatorTokens } from '../../registry/schema.ts';
import { addOperator, changeOperator, removeOperator, revokeOperatorToken } from './orders.ts';
import { capped, Withdrawals } from './withdrawals.ts';

/**
 * Makes every change to the operators, one at a time, and remembers what was taken from them outside D1. So a restore
 * of D1 brings back no removed operator, lowered role or revoked token.
 *
 * `carryOut` stores a withdrawal here before it writes D1. Each order first repeats in D1 any withdrawal that D1 lacks.
 * `withdrawn` is asked on every request of a named operator, at any time.
 */
export class OperatorRoster {
  readonly #withdrawals: Withdrawals;
  readonly #db: Database;
  readonly #exclusively = limitConcurrency(1);

  constructor(storage: SqlStorage, db: Database) {
    this.#withdrawals = new Withdrawals(storage);
    this.#db = db;
  }

  /** All ceilings, and whether the token with this hash is revoked. It waits for no order, and so never for D1. */
  withdrawn(hash: string): Withdrawn {
    return { ceilings: this.#withdrawals.ceilings(), isRevoked: this.#withdrawals.hasToken(hash) };
  }

  /** Carries out an order after those before it. Throws `not-found`, `operator-exists` or `last-admin`. */
  carryOut(order: RosterOrder): Promise<RosterResults[RosterOrder['action']]> {
    const [db, record] = [this.#db, this.#withdrawals];
    return this.#exclusively(async () => {
      await this.#settle();
      switch (order.action) {
        case 'settle':
          return null;
        case 'add':
          return addOperator(db, order.actor, order.request);
        case 'change':
          return changeOperator(db, record, order.actor, order.name, order.change);
        case 'remove':
          return removeOperator(db, record, order.actor, order.name, order.note);
        case 'revoke-token':
          return revokeOperatorToken(db, record, order.actor, order.number, order.note);
      }
    });
  }

  /** Repeats in D1 each withdrawal that it lacks, after a restore or a write that was cut short. */
  async #settle(): Promise<void> {
    const db = this.#db;
    const ceilings = this.#withdrawals.ceilings();
    const entry = { time: Date.now(), actor: 'rta', action: 'recover' } as const;
    const removed: string[] = [];
    const repairs = (await db.select().from(operators)).flatMap((row): BatchItem<'sqlite'>[] => {
      const [due, named] = [capped(row, ceilings), eq(operators.name, row.name)];
      const lost = due ? describeChanges(row, due) : 'removed';
      if (!lost) return [];
      if (!due) removed.push(row.name);
      return [
        due ? db.update(operators).set(due).where(named) : db.delete(operators).where(named),
        db.insert(audit).values({ ...entry, detail: `operator ${row.name}: ${lost}` }),
      ];
    });
    const { hash, operator, revoked } = operatorTokens;
    const revived = and(
      eq(revoked, false),
      or(inArray(hash, listed(this.#withdrawals.tokens())), inArray(operator, listed(removed))),
    );
    if (repairs.length === 0 && !(await db.select({ hash }).from(operatorTokens).where(revived).get())) return;
    const detail = sql`'operator token ' || id || ' of ' || operator || ': revoked'`;
    await db.batch([
      insertSelected(db, audit, { ...entry, detail }, sql`from operator_tokens where ${revived}`),
      db.update(operatorTokens).set({ revoked: true }).where(revived),
      ...repairs,
    ]);
  }
}
