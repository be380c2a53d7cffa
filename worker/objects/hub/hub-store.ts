import { KINDS, type Kind } from '../../../protocol/core/ids.ts';
import { compareHeads, decodeHead, type Head } from '../../../protocol/directory/head.ts';
import { migrateReceiptRows } from '../../legacy/receipt-rows.ts';
import { ACKNOWLEDGEMENT_DELAY, CLONE_MEMORY, TIMED_PER_ACKNOWLEDGEMENT, TIMED_VERSIONS } from '../../limits.ts';
import type { Connection, Receipt } from '../../platform/contracts/hub.ts';
import { hasSlot, type SlotSet, slotSetOf } from '../../platform/contracts/slot-set.ts';
import { openTables } from '../../platform/stored-format.ts';
import { PACKED_SCHEMA, PackedMap } from './packed-map.ts';

const SCHEMA = `
  create table if not exists state (name text primary key, value) without rowid;
  ${PACKED_SCHEMA};
  create table if not exists arrivals (
    kind text, version integer, time integer not null, primary key (kind, version)
  ) without rowid;
`;

/**
 * A hub's SQLite: the newest head of each directory, which RSU holds which version, and how each is connected. Changes
 * go to memory, and are written together after {@link ACKNOWLEDGEMENT_DELAY}.
 */
export class HubStore {
  /** The hub's name. It is stored because a socket may wake the object without it. */
  readonly name: string;
  readonly #storage: DurableObjectStorage;
  readonly #heads = new Map<Kind, Head>();
  /** The version that each RSU last acknowledged, and when. */
  readonly #receipts: Record<Kind, PackedMap<[version: number, time: number]>>;
  readonly #connections: PackedMap<Connection>;
  /** When another device with the same key last took each RSU's socket. */
  readonly #clones: PackedMap<number>;
  /** The times of arrival that are not written yet, by version. */
  readonly #arrivals: Record<Kind, Map<number, number>> = { vehicle: new Map(), rsu: new Map() };
  /** The directories whose newest head is not written yet. */
  readonly #unwritten = new Set<Kind>();
  #isWriteDue = false;

  constructor(storage: DurableObjectStorage, name: string | undefined) {
    this.#storage = storage;
    const { sql } = storage;
    openTables(sql, SCHEMA);
    this.#receipts = { vehicle: new PackedMap(sql, 'vehicle'), rsu: new PackedMap(sql, 'rsu') };
    this.#connections = new PackedMap(sql, 'connections');
    this.#clones = new PackedMap(sql, 'twins');
    migrateReceiptRows(sql, (receipts) => {
      for (const { kind, slot, version, time } of receipts) this.#receipts[kind].set(slot, [version, time]);
      this.#write();
    });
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

  /**
   * Keeps `head` if it is the newest. A new version is written later, with its acknowledgements, so that no push waits
   * for the disk. If a crash loses it, the hub asks the sequencer again before it accepts a socket.
   */
  advance(head: Head): void {
    const known = this.#heads.get(head.kind);
    if (known && compareHeads(head, known) <= 0) return;
    if (known && head.keyEpoch > known.keyEpoch) this.#startEpoch(head);
    this.#heads.set(head.kind, head);
    this.#unwritten.add(head.kind);
    if (known?.keyEpoch === head.keyEpoch && head.version > known.version) this.#writeSoon();
    else this.#write();
  }

  /**
   * Notes an acknowledgement. If a crash loses it, the RSU reconnects and sends it again. `joined` is the version that
   * was the newest when the RSU connected. Versions up to that one are not timed: catching up on them says nothing
   * about how fast they spread.
   */
  record({ kind, slot, version, time }: Receipt, joined: number): void {
    const [held] = this.#receipts[kind].all.get(slot) ?? [];
    if (held === version) return;
    this.#receipts[kind].set(slot, [version, time]);
    for (let at = version; at > Math.max(held ?? 0, joined, version - TIMED_PER_ACKNOWLEDGEMENT); at--) {
      this.#arrivals[kind].set(at, time);
    }
    this.#writeSoon();
  }

  connection(slot: number): Connection | undefined {
    return this.#connections.all.get(slot);
  }

  noteConnection(slot: number, connection: Connection): void {
    this.#connections.set(slot, connection);
    this.#writeSoon();
  }

  noteClone(slot: number): void {
    this.#clones.set(slot, Date.now());
    this.#writeSoon();
  }

  /** The RSUs whose key two devices have used at once lately. */
  clones(): number[] {
    return [...this.#clones.all].flatMap(([slot, time]) => (Date.now() - time < CLONE_MEMORY ? [slot] : []));
  }

  /**
   * For an RSU whose key has left the directory: ends the suspicion of a clone and, if the slot is empty, its receipts.
   */
  forget(slot: number, isEmptied: boolean): void {
    for (const packed of [this.#clones, ...(isEmptied ? Object.values(this.#receipts) : [])]) packed.delete(slot);
    this.#writeSoon();
  }

  /** The RSUs that hold `version` or a later one. */
  holders(kind: Kind, version: number): SlotSet {
    return slotSetOf([...this.#receipts[kind].all].flatMap(([slot, [held]]) => (held >= version ? [slot] : [])));
  }

  /** The lowest version that any of these RSUs last acknowledged. */
  oldest(kind: Kind, among: SlotSet): number | null {
    let lowest: number | null = null;
    for (const [slot, [version]] of this.#receipts[kind].all)
      if (hasSlot(among, slot)) lowest = Math.min(lowest ?? version, version);
    return lowest;
  }

  /** When a version was last acknowledged by an RSU that was connected when it came. */
  arrival(kind: Kind, version: number): number | null {
    const query = 'select max(time) as time from arrivals where kind = ? and version = ?';
    return (
      this.#arrivals[kind].get(version) ??
      this.#storage.sql.exec<{ time: number | null }>(query, kind, version).one().time
    );
  }

  /** The latest receipts of these slots. */
  receipts(kind: Kind, slots: readonly number[]): Receipt[] {
    return slots.flatMap((slot) => {
      const receipt = this.#receipts[kind].all.get(slot);
      return receipt ? [{ kind, slot, version: receipt[0], time: receipt[1] }] : [];
    });
  }

  /** Under a new online key the same numbers may stand for other contents, so each RSU has to say again what it holds. */
  #startEpoch({ kind, version }: Head): void {
    for (const slot of [...this.#receipts[kind].all.keys()]) this.#receipts[kind].delete(slot);
    this.#write();
    this.#storage.sql.exec('delete from arrivals where kind = ? and version > ?', kind, version);
  }

  #writeSoon(): void {
    if (this.#isWriteDue) return;
    this.#isWriteDue = true;
    setTimeout(() => {
      this.#isWriteDue = false;
      this.#write();
    }, ACKNOWLEDGEMENT_DELAY);
  }

  #write(): void {
    const { sql } = this.#storage;
    for (const packed of [...Object.values(this.#receipts), this.#connections, this.#clones]) packed.write();
    for (const kind of KINDS) {
      if (this.#unwritten.has(kind)) sql.exec('replace into state values (?, ?)', kind, this.#heads.get(kind)?.bytes);
      this.#unwritten.delete(kind);
      for (const [version, time] of this.#arrivals[kind]) {
        sql.exec('replace into arrivals values (?, ?, ?)', kind, version, time);
        sql.exec('delete from arrivals where kind = ? and version <= ?', kind, version - TIMED_VERSIONS);
      }
      this.#arrivals[kind].clear();
    }
  }
}
