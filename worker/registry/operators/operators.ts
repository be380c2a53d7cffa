import { eq, type SQL, sql } from 'drizzle-orm';
import { isoTime } from '../../../protocol/api/fields.ts';
import type { Operator } from '../../../protocol/api/operators.ts';
import { SakmpError } from '../../../protocol/core/errors.ts';
import type { Database } from '../database.ts';
import { operators } from '../schema.ts';

/** An operator's row. */
export type OperatorRow = typeof operators.$inferSelect;

/** An operator as the API shows them. */
export function presentOperator({ created, ...operator }: OperatorRow): Operator {
  return { ...operator, created: isoTime(created) };
}

/** Every operator, by name. */
export async function listOperators(db: Database): Promise<Operator[]> {
  return (await db.select().from(operators).orderBy(operators.name)).map(presentOperator);
}

/** The operator with this address, which must be in lower case. */
export function findOperatorByEmail(db: Database, email: string): Promise<OperatorRow | undefined> {
  return db.select().from(operators).where(eq(operators.email, email)).get();
}

/** One operator, who must exist. */
export async function demandOperator(db: Database, name: string): Promise<OperatorRow> {
  const row = await db.select().from(operators).where(eq(operators.name, name)).get();
  if (!row) throw new SakmpError('not-found', `There is no operator ${name}. List the operators to see their names.`);
  return row;
}

/** Holds while the operator is as they were read. */
export function isStill({ name, role, email }: OperatorRow): SQL {
  return sql`(select role = ${role} and email is ${email} from operators where name = ${name})`;
}
