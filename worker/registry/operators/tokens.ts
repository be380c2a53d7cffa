import { and, desc, eq, lt, type SQL, sql } from 'drizzle-orm';
import type { z } from 'zod';
import { isoTime } from '../../../protocol/api/fields.ts';
import type {
  IssuedOperatorToken,
  OperatorToken,
  OperatorTokenPage,
  OperatorTokenQuery,
  OperatorTokenRequest,
} from '../../../protocol/api/operators.ts';
import { SECOND } from '../../../protocol/core/limits.ts';
import type { Rta } from '../../platform/deployment.ts';
import { newSecret, secretHash } from '../../platform/secrets.ts';
import { type Database, guard, guarded, pageOf } from '../database.ts';
import { audit, operatorTokens } from '../schema.ts';
import { demandOperator, isStill } from './operators.ts';

type TokenRow = typeof operatorTokens.$inferSelect;

/** How the audit log names the token with this hash. Null for the break-glass token, which has no row. */
export function tokenName(hash: string): SQL {
  return sql`(select 'token ' || id || ' of ' || operator from operator_tokens where hash = ${hash})`;
}

/** An operator's token as the API shows it. */
export function presentOperatorToken({
  id,
  operator,
  label,
  revoked,
  issuer,
  issued,
  expires,
}: TokenRow): OperatorToken {
  const unrevoked = expires > Date.now() ? 'active' : 'expired';
  const status = revoked ? 'revoked' : unrevoked;
  return { number: id, operator, label, status, issuer, issued: isoTime(issued), expires: isoTime(expires) };
}

/** Makes a token for an operator, and stores its hash. */
export function issueOperatorToken(
  { db, authority }: Rta,
  actor: string,
  operator: string,
  { label, expiresInSeconds, note }: z.output<typeof OperatorTokenRequest>,
): Promise<IssuedOperatorToken> {
  return guarded(async () => {
    const owner = await demandOperator(db, operator);
    const [token, issued] = [newSecret('operator'), Date.now()];
    const hash = secretHash(authority, token);
    const row = { hash, operator, label, issuer: actor, issued, expires: issued + expiresInSeconds * SECOND };
    const [, [stored]] = await db.batch([
      guard(db, isStill(owner)),
      db.insert(operatorTokens).values(row).returning(),
      db.insert(audit).values({ time: issued, actor, action: 'issue-operator-token', detail: tokenName(hash), note }),
    ]);
    return { ...presentOperatorToken(stored as TokenRow), token };
  });
}

/** One page of operators' tokens, newest first. */
export async function listOperatorTokens(db: Database, query: OperatorTokenQuery): Promise<OperatorTokenPage> {
  const { operator, before, limit } = query;
  const where = and(
    operator === undefined ? undefined : eq(operatorTokens.operator, operator),
    before === undefined ? undefined : lt(operatorTokens.id, before),
  );
  const rows = db.select().from(operatorTokens).where(where).orderBy(desc(operatorTokens.id));
  return pageOf(await rows.limit(limit + 1), limit, presentOperatorToken);
}
