import { bytesToHex, randomBytes } from '@noble/hashes/utils.js';
import { and, desc, eq, gt, inArray, lt, lte, type SQL, sql } from 'drizzle-orm';
import type { BatchItem } from 'drizzle-orm/batch';
import type { z } from 'zod';
import type { IssuedToken, ListedToken, TokenPage, TokenQuery, TokenRequest } from '../../../protocol/api/devices.ts';
import { isoTime } from '../../../protocol/api/fields.ts';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { type DeviceId, packId, unpackId } from '../../../protocol/core/ids.ts';
import { NONCE_BYTES, SECOND } from '../../../protocol/core/limits.ts';
import { attempt } from '../../../protocol/crypto/provider.ts';
import { decodeToken, encodeToken, tokenHash } from '../../../protocol/enrolment/token.ts';
import type { Rta } from '../../platform/deployment.ts';
import { type Database, guard, guarded, pageOf } from '../database.ts';
import { audit, tokens } from '../schema.ts';
import { columnsOf } from './details.ts';
import { demandDevice, detailsOf } from './devices.ts';

/** An enrolment token's row. */
export type TokenRow = typeof tokens.$inferSelect;

/** How the audit log names a row of the tokens. */
export const TOKEN_NAME = sql`'token ' || tokens.id`;

/** Makes a one-time token and stores its hash. With `id`, it gives that device a new key instead of making a new one. */
export function issueToken(
  { db, authority }: Rta,
  actor: string,
  { kind, expiresInSeconds, note, ...details }: z.output<typeof TokenRequest>,
  id?: DeviceId,
): Promise<IssuedToken> {
  return guarded(async () => {
    if (id && (await demandDevice(db, id)).status === 'retired') {
      throw new SakmpError('device-retired', `${id} is retired, which is final. Enrol the device under a new ID.`);
    }
    const token = { kind, authority, secret: randomBytes(NONCE_BYTES) };
    const hash = bytesToHex(tokenHash(token));
    const device = id ? packId(id) : null;
    const issued = Date.now();
    const expires = issued + expiresInSeconds * SECOND;
    const detail = sql`(select ${TOKEN_NAME} from tokens where hash = ${hash})`;
    const [, [stored]] = await db.batch([
      guard(db, sql`not exists (select 1 from devices where id = ${device} and status = 'retired')`),
      db
        .insert(tokens)
        .values({ hash, kind, status: 'unused', device, ...columnsOf(details), issuer: actor, issued, expires })
        .returning(),
      db.insert(audit).values({ time: issued, actor, action: 'issue-token', device, detail, note }),
    ]);
    return {
      token: encodeToken(token),
      number: (stored as TokenRow).id,
      kind,
      id: id ?? null,
      expires: isoTime(expires),
    };
  });
}

function presentToken(row: TokenRow): ListedToken {
  const { id: number, kind, device, issuer, issued, expires } = row;
  const status = row.status === 'unused' && expires <= Date.now() ? 'expired' : row.status;
  const id = device === null ? null : unpackId(device);
  return { number, kind, status, id, ...detailsOf(row), issuer, issued: isoTime(issued), expires: isoTime(expires) };
}

/** One page of enrolment tokens, newest first. */
export async function listTokens(db: Database, { status, before, limit }: TokenQuery): Promise<TokenPage> {
  const where = and(
    status === 'all' ? undefined : eq(tokens.status, status === 'expired' ? 'unused' : status),
    status === 'unused' ? gt(tokens.expires, Date.now()) : undefined,
    status === 'expired' ? lte(tokens.expires, Date.now()) : undefined,
    before === undefined ? undefined : lt(tokens.id, before),
  );
  const rows = db.select().from(tokens).where(where).orderBy(desc(tokens.id));
  return pageOf(await rows.limit(limit + 1), limit, presentToken);
}

/** Voids a token. Of a cancellation and an enrolment that race, exactly one succeeds. */
export function cancelToken(
  db: Database,
  actor: string,
  number: number,
  note: string | undefined,
): Promise<ListedToken> {
  return guarded(async () => {
    const row = await db.select().from(tokens).where(eq(tokens.id, number)).get();
    if (!row) throw new SakmpError('not-found', `There is no token ${number}. List the tokens to see their numbers.`);
    if (row.status === 'used') {
      throw new SakmpError(
        'token-used',
        `${presentToken(row).id} has already used token ${number}. Revoke it instead.`,
      );
    }
    if (row.status === 'unused') {
      const entry = { time: Date.now(), actor, device: row.device, detail: `token ${number}`, note };
      await db.batch([
        guard(db, sql`(select status = 'unused' from tokens where id = ${number})`),
        db.update(tokens).set({ status: 'void' }).where(eq(tokens.id, number)),
        db.insert(audit).values({ ...entry, action: 'void-token' }),
      ]);
    }
    return presentToken({ ...row, status: 'void' });
  });
}

/** Matches the unused re-registration tokens of the devices that `ids` selects. */
export function isOutstandingFor(ids: SQL): SQL {
  // The unary plus keeps SQLite off the index on status: a revocation must not walk every unused token.
  return sql`${inArray(tokens.device, ids)} and +${tokens.status} = 'unused'`;
}

/** Voids the unused re-registration tokens of the devices that `ids` selects. */
export function voidTokens(db: Database, ids: SQL): BatchItem<'sqlite'> {
  return db.update(tokens).set({ status: 'void' }).where(isOutstandingFor(ids));
}

/** The row of an enrolment token as a device sent it, if this RTA issued it. */
export async function findToken(db: Database, text: string): Promise<TokenRow | undefined> {
  const token = attempt(() => decodeToken(text));
  const named = token && eq(tokens.hash, bytesToHex(tokenHash(token)));
  return named && (await db.select().from(tokens).where(named).get());
}

/** `open` if a token can still be used, `used` if it has been, and undefined if it is unknown, void or expired. */
export async function tokenStanding(db: Database, text: string): Promise<'open' | 'used' | undefined> {
  const token = await findToken(db, text);
  if (token?.status === 'used') return 'used';
  return token?.status === 'unused' && token.expires > Date.now() ? 'open' : undefined;
}
