import { BULLETIN_LIFETIME } from '../../../protocol/core/limits.ts';
import { type BulletinPage, decodeBulletin } from '../../../protocol/revocation/bulletin.ts';
import { PageSet } from '../../../protocol/revocation/page-set.ts';

const SCHEMA = 'create table if not exists bulletins (serial integer primary key, bytes blob not null)';

/** A bulletin page, and its place in the order in which pages were signed. */
export interface NumberedPage {
  readonly serial: number;
  readonly bytes: Uint8Array;
}

/** The bulletin pages in an object's SQLite, and the same in memory once they have been asked for. */
export class BulletinStore {
  readonly #sql: SqlStorage;
  readonly #serials = new WeakMap<BulletinPage, number>();
  #pageSet: PageSet | undefined;

  constructor(sql: SqlStorage) {
    this.#sql = sql;
    sql.exec(SCHEMA);
  }

  get pageSet(): PageSet {
    if (!this.#pageSet) {
      const pages = this.after(0, Number.MAX_SAFE_INTEGER).map((numbered) => this.#decode(numbered));
      this.#pageSet = new PageSet(pages);
    }
    return this.#pageSet;
  }

  /** The serial of the page that was signed last, or 0. */
  get serial(): number {
    return this.#sql.exec<{ last: number | null }>('select max(serial) as last from bulletins').one().last ?? 0;
  }

  /** The first `most` pages that were signed after the one with this serial. */
  after(serial: number, most: number): NumberedPage[] {
    const query = 'select serial, bytes from bulletins where serial > ? order by serial limit ?';
    const rows = this.#sql.exec<{ serial: number; bytes: ArrayBuffer }>(query, serial, most);
    return Array.from(rows, (row) => ({ serial: row.serial, bytes: new Uint8Array(row.bytes) }));
  }

  /** Adds pages, and drops those that they replace or outlive. Call it in a transaction, and `forget` if that fails. */
  add(pages: readonly NumberedPage[]): void {
    const { pageSet } = this;
    const dropped = pages.flatMap((numbered) => {
      this.#sql.exec('insert into bulletins values (?, ?)', numbered.serial, numbered.bytes);
      return pageSet.add(this.#decode(numbered));
    });
    for (const page of [...dropped, ...pageSet.prune(BULLETIN_LIFETIME)]) {
      this.#sql.exec('delete from bulletins where serial = ?', this.#serials.get(page));
    }
  }

  /** Drops what is in memory. */
  forget(): void {
    this.#pageSet = undefined;
  }

  #decode({ serial, bytes }: NumberedPage): BulletinPage {
    const page = decodeBulletin(bytes);
    this.#serials.set(page, serial);
    return page;
  }
}
