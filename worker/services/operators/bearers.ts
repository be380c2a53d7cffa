import { and, eq, gt } from 'drizzle-orm';
import { BREAK_GLASS, type Role } from '../../../protocol/api/terms.ts';
import { withdrawn } from '../../objects/clients/roster.ts';
import { capped } from '../../objects/roster/withdrawals.ts';
import type { Rta } from '../../platform/deployment.ts';
import { isSameSecret } from '../../platform/secrets.ts';
import { findOperatorByEmail, type OperatorRow } from '../../registry/operators/operators.ts';
import { operators, operatorTokens } from '../../registry/schema.ts';

/** Whom a token speaks for at this moment. */
export interface Bearer {
  readonly name: string;
  readonly role: Role;
  /** The token's hash. */
  readonly credential: string;
  readonly expires: number | null;
}

/** The bearer of the token with this hash, if it counts. It is asked at each request, so a revocation acts at once. */
export async function bearerOf({ db, env, adminTokenHash }: Rta, credential: string): Promise<Bearer | undefined> {
  if (isSameSecret(credential, adminTokenHash)) return { name: BREAK_GLASS, role: 'admin', credential, expires: null };
  const { hash, revoked, expires } = operatorTokens;
  const asking = db
    .select({ operator: operators, expires })
    .from(operatorTokens)
    .innerJoin(operators, eq(operators.name, operatorTokens.operator))
    .where(and(eq(hash, credential), eq(revoked, false), gt(expires, Date.now())))
    .get();
  // Side by side, so that the second question adds no round trip to a revocation.
  const [row, { ceilings, isRevoked }] = await Promise.all([asking, withdrawn(env, credential)]);
  const operator = row && !isRevoked && capped(row.operator, ceilings);
  return operator ? { name: operator.name, role: operator.role, credential, expires: row.expires } : undefined;
}

/** The operator whom this address, which is in lower case, speaks for at this moment. */
export async function operatorAt({ db, env }: Rta, email: string): Promise<OperatorRow | undefined> {
  const [row, { ceilings }] = await Promise.all([findOperatorByEmail(db, email), withdrawn(env)]);
  const operator = row && capped(row, ceilings);
  return operator?.email === email ? operator : undefined;
}
