import { and, eq, inArray, or, sql } from 'drizzle-orm';
import type { BatchItem } from 'drizzle-orm/batch';
import { inTurns } from '../../platform/calls.ts';
import type { RosterOrder, RosterResults, Withdrawn } from '../../platform/contracts/roster.ts';
import { describeChanges } from '../../registry/audit.ts';
import { type Database, insertSelected, listed } from '../../registry/database.ts';
import { audit, operators, operatorTokens } from '../../registry/schema.ts';
import { addOperator, changeOperator, removeOperator, revokeOperatorToken } from './orders.ts';
import { capped, Withdrawals } from './withdrawals.ts';

/**
 * Makes every change to the operators, one at a time. A withdrawal is stored here before D1 is written, and D1 gets
 * it at the next order if that write is cut short or later undone.
 */
export class Keeper {
  readonly #withdrawals: Withdrawals;
  readonly #db: Database;
  readonly #alone = inTurns(1);

  constructor(storage: SqlStorage, db: Database) {
    this.#withdrawals = new Withdrawals(storage);
    this.#db = db;
  }

  /** It waits for no order, and so never for D1. */
  withdrawn(hash: string): Withdrawn {
    return { ceilings: this.#withdrawals.ceilings(), isRevoked: this.#withdrawals.hasToken(hash) };
  }

  carryOut(order: RosterOrder): Promise<RosterResults[RosterOrder['action']]> {
    const [db, record] = [this.#db, this.#withdrawals];
    return this.#alone(async () => {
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

  /** Takes from D1 again whatever it has got back. */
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
