import { and, desc, eq, gt, lt, type SQL, sql } from 'drizzle-orm';
import type { z } from 'zod';
import { isoTime } from '../../protocol/api/fields.ts';
import type {
  IssuedOperatorToken,
  OperatorToken,
  OperatorTokenPage,
  OperatorTokenQuery,
  OperatorTokenRequest,
} from '../../protocol/api/operators.ts';
import { BREAK_GLASS, type Role } from '../../protocol/api/terms.ts';
import { SakmpError } from '../../protocol/core/errors.ts';
import { SECOND } from '../../protocol/core/limits.ts';
import { isSameSecret, newSecret, secretHash } from '../auth/secrets.ts';
import type { Rta } from '../deployment.ts';
import { type Database, guard, guarded, pageOf } from '../registry/database.ts';
import { audit, operators, operatorTokens } from '../registry/schema.ts';
import { withdrawn } from './access.ts';
import { demandOperator, isStill } from './roster.ts';
import { capped, type Withdrawals } from './withdrawals.ts';

type TokenRow = typeof operatorTokens.$inferSelect;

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

/** How the audit log names the token with this hash. Null for the break-glass token, which has no row. */
export function tokenName(hash: string): SQL {
  return sql`(select 'token ' || id || ' of ' || operator from operator_tokens where hash = ${hash})`;
}

function present({ id, operator, label, revoked, issuer, issued, expires }: TokenRow): OperatorToken {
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
    return { ...present(stored as TokenRow), token };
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
  return pageOf(await rows.limit(limit + 1), limit, present);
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
  return present({ ...row, revoked: true });
}
