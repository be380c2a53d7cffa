import { and, eq, ne, sql } from 'drizzle-orm';
import type { BatchItem } from 'drizzle-orm/batch';
import { fold } from '../../../protocol/api/matching.ts';
import type { Operator, OperatorChange, OperatorRequest, OperatorToken } from '../../../protocol/api/operators.ts';
import { BREAK_GLASS } from '../../../protocol/api/terms.ts';
import { SakmpError } from '../../../protocol/core/errors.ts';
import type { Ceiling } from '../../platform/contracts/roster.ts';
import { describeChanges } from '../../registry/audit.ts';
import type { Database } from '../../registry/database.ts';
import {
  demandOperator,
  findOperatorByEmail,
  isStill,
  listOperators,
  type OperatorRow,
  presentOperator,
} from '../../registry/operators/operators.ts';
import { presentOperatorToken, tokenName } from '../../registry/operators/tokens.ts';
import { audit, operators, operatorTokens } from '../../registry/schema.ts';
import type { Withdrawals } from './withdrawals.ts';

/** The actors in the audit log that are not named operators. */
const RESERVED_NAMES = [BREAK_GLASS, 'device', 'policy', 'rta'];

/** A name without the differences that a reader of the audit log would miss, such as accents and case. */
function skeleton(name: string): string {
  return fold(name.normalize('NFD').replace(/(?<=[\p{sc=Latn}\p{sc=Cyrl}\p{sc=Grek}])\p{M}+|['_]/gu, ''));
}

async function demandFreeName(db: Database, name: string): Promise<void> {
  const taken = [...RESERVED_NAMES, ...(await listOperators(db)).map((operator) => operator.name)];
  if (taken.includes(name)) throw new SakmpError('operator-exists', `The name ${name} is taken. Choose another.`);
  // Two names in plain ASCII may be alike, such as "a.b" and "ab". Other names may not.
  const lookalike = taken.find((other) => /[^\w.@-]/.test(name + other) && skeleton(other) === skeleton(name));
  if (lookalike) throw new SakmpError('operator-exists', `The name ${name} looks like ${lookalike}. Choose another.`);
}

async function demandFreeEmail(db: Database, { name, email }: OperatorRow): Promise<void> {
  const holder = email === null ? undefined : await findOperatorByEmail(db, email);
  if (holder && holder.name !== name) {
    throw new SakmpError('operator-exists', `${email} belongs to ${holder.name}. Give another address.`);
  }
}

async function spareLastAdmin(db: Database, { name, role }: OperatorRow): Promise<void> {
  const isOther = and(eq(operators.role, 'admin'), ne(operators.name, name));
  if (role !== 'admin' || (await db.select().from(operators).where(isOther).get())) return;
  throw new SakmpError('last-admin', `${name} is the last admin. Make another admin first.`);
}

/** Stores the operator's new ceiling, then writes D1. The old one is put back only if D1 is seen to be unchanged. */
async function writeUnder(
  db: Database,
  record: Withdrawals,
  [before, after]: readonly [OperatorRow, Ceiling],
  statements: [BatchItem<'sqlite'>, ...BatchItem<'sqlite'>[]],
): Promise<void> {
  record.setCeiling(after);
  await db.batch(statements).catch(async (error: unknown) => {
    if ((await db.get<{ same: number | null }>(sql`select ${isStill(before)} as same`)).same) record.setCeiling(before);
    throw error;
  });
}

// Only the roster calls the functions below, one at a time, so what they have read holds until they write.

/** Adds an operator, who has no token yet. */
export async function addOperator(db: Database, actor: string, request: OperatorRequest): Promise<Operator> {
  const { name, role, email = null, note } = request;
  await demandFreeName(db, name);
  const row = { name, role, email, created: Date.now() };
  await demandFreeEmail(db, row);
  const detail = `${name} as ${role}${email === null ? '' : ` with ${email}`}`;
  await db.batch([
    db.insert(operators).values(row),
    db.insert(audit).values({ time: row.created, actor, action: 'add-operator', detail, note }),
  ]);
  return presentOperator(row);
}

/** Changes an operator's role or address. Their tokens and sessions follow at once. */
export async function changeOperator(
  db: Database,
  record: Withdrawals,
  actor: string,
  name: string,
  change: OperatorChange,
): Promise<Operator> {
  const before = await demandOperator(db, name);
  const { role = before.role, email = before.email, note } = change;
  const after = { ...before, role, email };
  const changes = describeChanges(before, after);
  if (!changes) return presentOperator(before);
  await demandFreeEmail(db, after);
  if (role !== 'admin') await spareLastAdmin(db, before);
  await writeUnder(
    db,
    record,
    [before, after],
    [
      db.update(operators).set({ role, email }).where(eq(operators.name, name)),
      db
        .insert(audit)
        .values({ time: Date.now(), actor, action: 'change-operator', detail: `${name}: ${changes}`, note }),
    ],
  );
  return presentOperator(after);
}

/** Removes an operator. Their tokens are revoked, so that none comes back to life if the name is used again. */
export async function removeOperator(
  db: Database,
  record: Withdrawals,
  actor: string,
  name: string,
  note: string | undefined,
): Promise<Operator> {
  const row = await demandOperator(db, name);
  await spareLastAdmin(db, row);
  await writeUnder(
    db,
    record,
    [row, { ...row, role: null, email: null }],
    [
      db.delete(operators).where(eq(operators.name, name)),
      db.update(operatorTokens).set({ revoked: true }).where(eq(operatorTokens.operator, name)),
      db.insert(audit).values({ time: Date.now(), actor, action: 'remove-operator', detail: name, note }),
    ],
  );
  return presentOperator(row);
}

/** Revokes a token, and with it every session and sign-in link that was made from it. */
export async function revokeOperatorToken(
  db: Database,
  record: Withdrawals,
  actor: string,
  number: number,
  note: string | undefined,
): Promise<OperatorToken> {
  const row = await db.select().from(operatorTokens).where(eq(operatorTokens.id, number)).get();
  if (!row) throw new SakmpError('not-found', `There is no operator token ${number}. List them to see their numbers.`);
  record.addToken(row);
  if (!row.revoked) {
    const detail = tokenName(row.hash);
    await db
      .batch([
        db.update(operatorTokens).set({ revoked: true }).where(eq(operatorTokens.id, number)),
        db.insert(audit).values({ time: Date.now(), actor, action: 'revoke-operator-token', detail, note }),
      ])
      .catch(async (error: unknown) => {
        const now = await db.select().from(operatorTokens).where(eq(operatorTokens.hash, row.hash)).get();
        if (now && !now.revoked) record.dropToken(row.hash);
        throw error;
      });
  }
  return presentOperatorToken({ ...row, revoked: true });
}
