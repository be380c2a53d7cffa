import { PACKED_PER_ROW } from '../../limits.ts';

/** The table that holds every packed map of a hub. */
export const PACKED_SCHEMA =
  'create table if not exists packed (name text, part integer, json text not null, primary key (name, part)) without rowid';

/**
 * A map from an RSU's slot to a value, kept in memory and stored as JSON in as few rows as possible, because Cloudflare
 * bills each row written. Nothing is stored until `write`.
 */
export class PackedMap<Value> {
  readonly #sql: SqlStorage;
  readonly #name: string;
  #values: Map<number, Value> | undefined;
  #parts = 0;
  #isChanged = false;

  constructor(sql: SqlStorage, name: string) {
    this.#sql = sql;
    this.#name = name;
  }

  /** By slot. */
  get all(): ReadonlyMap<number, Value> {
    return this.#loaded();
  }

  set(slot: number, value: Value): void {
    this.#loaded().set(slot, value);
    this.#isChanged = true;
  }

  delete(slot: number): void {
    if (this.#loaded().delete(slot)) this.#isChanged = true;
  }

  /** Stores what has changed. */
  write(): void {
    if (!this.#isChanged) return;
    const entries = [...this.#loaded()];
    this.#parts = Math.max(this.#parts, Math.ceil(entries.length / PACKED_PER_ROW));
    for (let part = 0; part < this.#parts; part++) {
      const json = JSON.stringify(entries.slice(part * PACKED_PER_ROW, (part + 1) * PACKED_PER_ROW));
      this.#sql.exec('replace into packed values (?, ?, ?)', this.#name, part, json);
    }
    this.#isChanged = false;
  }

  #loaded(): Map<number, Value> {
    if (!this.#values) {
      const rows = this.#sql.exec<{ json: string }>('select json from packed where name = ?', this.#name).toArray();
      this.#parts = rows.length;
      this.#values = new Map(rows.flatMap(({ json }) => JSON.parse(json) as [number, Value][]));
    }
    return this.#values;
  }
}
