import { and, eq, gt, sql } from 'drizzle-orm';
import type { BatchItem } from 'drizzle-orm/batch';
import { SESSION_LIFETIME, SIGN_IN_LINK_LIFETIME } from '../../limits.ts';
import type { Rta } from '../../platform/deployment.ts';
import { newSecret, secretHash } from '../../platform/secrets.ts';
import { guard, guarded, insertSelected } from '../../registry/database.ts';
import { tokenName } from '../../registry/operators/tokens.ts';
import { audit, sessions } from '../../registry/schema.ts';
import { type Bearer, bearerOf } from './bearers.ts';

// A session or a sign-in link has no rights of its own. It stands for the token that it was made from, while that is
// valid.

type Purpose = typeof sessions.$inferSelect.purpose;

/** A new session or link, with the secret that only its holder gets. */
export interface IssuedSession extends Bearer {
  readonly secret: string;
  readonly expires: number;
}

/** Whom a session's cookie or a link's code speaks for, and until when. */
export async function sessionBearer(rta: Rta, purpose: Purpose, secret: string): Promise<Bearer | undefined> {
  const hash = secretHash(rta.authority, secret);
  const row = await rta.db
    .select()
    .from(sessions)
    .where(and(eq(sessions.hash, hash), eq(sessions.purpose, purpose), gt(sessions.expires, Date.now())))
    .get();
  const bearer = row && (await bearerOf(rta, row.credential));
  // A link's own short life must not pass to the session that it starts.
  return bearer && purpose === 'session' ? { ...bearer, expires: row.expires } : bearer;
}

/** Starts a session, or makes a link that starts one. `also` goes into the same batch. */
export async function issueSession(
  { db, authority }: Rta,
  purpose: Purpose,
  bearer: Bearer,
  also: readonly BatchItem<'sqlite'>[] = [],
): Promise<IssuedSession> {
  const [secret, time] = [newSecret(purpose), Date.now()];
  const lifetime = purpose === 'link' ? SIGN_IN_LINK_LIFETIME : SESSION_LIFETIME;
  const expires = Math.min(time + lifetime, bearer.expires ?? Number.POSITIVE_INFINITY);
  const { name: actor, credential } = bearer;
  const action = purpose === 'link' ? 'issue-sign-in-link' : 'sign-in';
  await db.batch([
    db.insert(sessions).values({ hash: secretHash(authority, secret), purpose, credential, expires }),
    db.insert(audit).values({ time, actor, action, detail: tokenName(credential) }),
    ...also,
  ]);
  return { ...bearer, secret, expires };
}

/** Trades a link's code for a session. Undefined if the code is not good, or another request has just spent it. */
export function redeemLink(rta: Rta, code: string): Promise<IssuedSession | undefined> {
  const { db, authority } = rta;
  const hash = secretHash(authority, code);
  return guarded(async () => {
    const bearer = await sessionBearer(rta, 'link', code);
    if (!bearer) return undefined;
    return issueSession(rta, 'session', bearer, [
      guard(db, sql`exists (select 1 from sessions where hash = ${hash})`),
      db.delete(sessions).where(eq(sessions.hash, hash)),
    ]);
  });
}

/** Ends the session that has this cookie. */
export async function endSession({ db, authority }: Rta, actor: string, secret: string): Promise<void> {
  const named = eq(sessions.hash, secretHash(authority, secret));
  await db.batch([
    insertSelected(db, audit, { time: Date.now(), actor, action: 'sign-out' }, sql`from sessions where ${named}`),
    db.delete(sessions).where(named),
  ]);
}
