import { compareHeads, decodeHead, type Head } from '../../protocol/directory/head.ts';
import { KINDS, type Kind } from '../../protocol/ids.ts';
import { ACKNOWLEDGEMENT_DELAY, TIMED_PER_ACKNOWLEDGEMENT, TIMED_VERSIONS } from '../limits.ts';
import { openTables } from '../platform/stored-format.ts';
import type { Receipt } from './contract.ts';
import { hasSlot, type SlotSet, slotSetOf } from './slots.ts';

const SCHEMA = `
  create table if not exists state (name text primary key, value) without rowid;
  create table if not exists acknowledgements (
    kind text, slot integer, version integer not null, time integer not null, primary key (kind, slot)
  ) without rowid;
  create table if not exists arrivals (
    kind text, version integer, time integer not null, primary key (kind, version)
  ) without rowid;
`;

/** A hub's SQLite: the newest head of each directory, and which RSU holds which version. */
export class Ledger {
  /** The hub's name. It is stored because a socket may wake the object without it. */
  readonly name: string;
  readonly #storage: DurableObjectStorage;
  readonly #heads = new Map<Kind, Head>();
  /** Each RSU's latest receipt, with the version that was the newest when it connected. */
  readonly #unwritten = new Map<string, Receipt & { readonly joined: number }>();

  constructor(storage: DurableObjectStorage, name: string | undefined) {
    this.#storage = storage;
    const { sql } = storage;
    openTables(sql, SCHEMA);
    if (name) sql.exec("insert or ignore into state values ('name', ?)", name);
    this.name = sql.exec<{ value: string }>("select value from state where name = 'name'").one().value;
    for (const { value } of sql.exec<{ value: ArrayBuffer }>(
      "select value from state where name in ('vehicle', 'rsu')",
    )) {
      const head = decodeHead(new Uint8Array(value));
      this.#heads.set(head.kind, head);
    }
  }

  /** The newest head that this hub has seen. */
  head(kind: Kind): Head | undefined {
    return this.#heads.get(kind);
  }

  /** Keeps `head` if it is the newest. False if a newer one is known. */
  advance(head: Head): boolean {
    const known = this.#heads.get(head.kind);
    const order = known ? compareHeads(head, known) : 1;
    if (known && head.keyEpoch > known.keyEpoch) this.#startEpoch(head);
    if (order > 0) {
      this.#storage.sql.exec('replace into state values (?, ?)', head.kind, head.bytes);
      this.#heads.set(head.kind, head);
    }
    return order >= 0;
  }

  /** Notes a receipt, to be written with its neighbours. If a crash loses it, the RSU reconnects and says it again. */
  record(receipt: Receipt, joined: number): void {
    if (this.#unwritten.size === 0) setTimeout(() => this.#write(), ACKNOWLEDGEMENT_DELAY);
    this.#unwritten.set(`${receipt.kind}/${receipt.slot}`, { ...receipt, joined });
  }

  /** Drops the receipts of an RSU that has left the directory. */
  forget(slot: number): void {
    for (const kind of KINDS) {
      this.#unwritten.delete(`${kind}/${slot}`);
      this.#storage.sql.exec('delete from acknowledgements where kind = ? and slot = ?', kind, slot);
    }
  }

  /** The RSUs that hold `version` or a later one. */
  holders(kind: Kind, version: number): SlotSet {
    this.#write();
    const query = 'select slot from acknowledgements where kind = ? and version >= ?';
    return slotSetOf(Array.from(this.#storage.sql.exec<{ slot: number }>(query, kind, version), ({ slot }) => slot));
  }

  /** The lowest version that any of these RSUs last acknowledged. */
  oldest(kind: Kind, among: SlotSet): number | null {
    this.#write();
    let lowest: number | null = null;
    const query = 'select slot, version from acknowledgements where kind = ?';
    for (const { slot, version } of this.#storage.sql.exec<{ slot: number; version: number }>(query, kind)) {
      if (hasSlot(among, slot)) lowest = Math.min(lowest ?? version, version);
    }
    return lowest;
  }

  /** When a version was last acknowledged by an RSU that was connected when it came. */
  arrival(kind: Kind, version: number): number | null {
    this.#write();
    const query = 'select max(time) as time from arrivals where kind = ? and version = ?';
    return this.#storage.sql.exec<{ time: number | null }>(query, kind, version).one().time;
  }

  /** The latest receipts of `count` slots from `first` on. */
  receipts(kind: Kind, first: number, count: number): Receipt[] {
    this.#write();
    const query = 'select * from acknowledgements where kind = ? and slot >= ? and slot < ?';
    return this.#storage.sql.exec<Pick<Receipt, keyof Receipt>>(query, kind, first, first + count).toArray();
  }

  /** Under a new online key the same numbers may stand for other contents, so each RSU has to say again what it holds. */
  #startEpoch({ kind, version }: Head): void {
    this.#write();
    this.#storage.sql.exec('delete from acknowledgements where kind = ?', kind);
    this.#storage.sql.exec('delete from arrivals where kind = ? and version > ?', kind, version);
  }

  #write(): void {
    const { sql } = this.#storage;
    const arrivals = new Map<string, Receipt>();
    for (const receipt of this.#unwritten.values()) {
      const { kind, slot, version, time, joined } = receipt;
      const query = 'select max(version) as held from acknowledgements where kind = ? and slot = ?';
      const { held } = sql.exec<{ held: number | null }>(query, kind, slot).one();
      if (held === version) continue;
      sql.exec('replace into acknowledgements values (?, ?, ?, ?)', kind, slot, version, time);
      // What an RSU catches up on after it connects says nothing about how fast those versions spread.
      for (let at = version; at > Math.max(held ?? 0, joined, version - TIMED_PER_ACKNOWLEDGEMENT); at--) {
        const name = `${kind}/${at}`;
        if (time > (arrivals.get(name)?.time ?? 0)) arrivals.set(name, { ...receipt, version: at });
      }
    }
    this.#unwritten.clear();
    for (const { kind, version, time } of arrivals.values()) {
      sql.exec('replace into arrivals values (?, ?, ?)', kind, version, time);
      sql.exec('delete from arrivals where kind = ? and version <= ?', kind, version - TIMED_VERSIONS);
    }
  }
}
