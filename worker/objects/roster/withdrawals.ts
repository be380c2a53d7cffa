import { ROLES, type Role } from '../../../protocol/api/terms.ts';
import type { Ceiling } from '../../platform/contracts/roster.ts';
import { openTables } from '../../platform/stored-format.ts';

// `state` holds only the version of these tables.
const SCHEMA = `
  create table if not exists state (name text primary key, value) without rowid;
  create table if not exists ceilings (name text, created integer, role text, email text, primary key (name, created));
  create table if not exists revoked_tokens (hash text primary key, expires integer not null) without rowid;`;

/** The rights that were taken from operators. They are kept outside D1, so that a restore of D1 gives none back. */
export class Withdrawals {
  readonly #sql: SqlStorage;

  constructor(sql: SqlStorage) {
    this.#sql = sql;
    openTables(sql, SCHEMA);
  }

  /** The ceiling of every operator who was ever changed or removed. */
  ceilings(): Ceiling[] {
    return this.#sql.exec<Ceiling>('select * from ceilings').toArray();
  }

  setCeiling({ name, created, role, email }: Ceiling): void {
    this.#sql.exec('replace into ceilings values (?, ?, ?, ?)', name, created, role, email);
  }

  /** The hashes of the revoked tokens. One that has expired is forgotten in time. */
  tokens(): string[] {
    return Array.from(this.#sql.exec<{ hash: string }>('select hash from revoked_tokens'), ({ hash }) => hash);
  }

  hasToken(hash: string): boolean {
    return this.#sql.exec('select 1 from revoked_tokens where hash = ?', hash).toArray().length > 0;
  }

  dropToken(hash: string): void {
    this.#sql.exec('delete from revoked_tokens where hash = ?', hash);
  }

  addToken({ hash, expires }: { readonly hash: string; readonly expires: number }): void {
    this.#sql.exec('delete from revoked_tokens where expires < ?', Date.now());
    this.#sql.exec('replace into revoked_tokens values (?, ?)', hash, expires);
  }
}

/**
 * An operator's row from D1, limited by their ceiling: the lower of the two roles, and the address only if both agree.
 * Undefined if they were removed.
 */
export function capped<Row extends Ceiling & { role: Role }>(row: Row, ceilings: readonly Ceiling[]): Row | undefined {
  const ceiling = ceilings.find(({ name, created }) => name === row.name && created === row.created);
  if (!ceiling) return row;
  const { role, email } = ceiling;
  if (role === null) return undefined;
  const lower = ROLES.indexOf(role) < ROLES.indexOf(row.role) ? role : row.role;
  return { ...row, role: lower, email: email === row.email ? email : null };
}
