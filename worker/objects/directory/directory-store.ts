import { bytesToHex, randomBytes } from '@noble/hashes/utils.js';
import type { Kind } from '../../../protocol/core/ids.ts';
import { BUCKET_SLOTS, NONCE_BYTES } from '../../../protocol/core/limits.ts';
import type { Bucket } from '../../../protocol/directory/bucket.ts';
import { type DirectoryState, decodeHead, type Head } from '../../../protocol/directory/head.ts';
import type { Tree } from '../../../protocol/directory/tree.ts';
import { type UnlistedChange, unlistedChangesIn } from '../../legacy/unlisted-changes.ts';
import { KEPT_CHANGES } from '../../limits.ts';
import { openTables } from '../../platform/stored-format.ts';
import { BulletinStore, type NumberedPage } from './bulletin-store.ts';
import type { Draft } from './draft.ts';

// The table `pages` holds the tree's buckets. The pages of bulletins are in `bulletins`.
const SCHEMA = `
  create table if not exists state (name text primary key, value) without rowid;
  create table if not exists pages (position integer primary key, bytes blob not null);
  create table if not exists nodes (
    level integer, position integer, hash blob not null, primary key (level, position)
  ) without rowid;
  create table if not exists versions (
    version integer primary key, size integer not null, root blob not null, chain blob not null,
    time integer not null, count integer not null, change blob not null
  );
  create table if not exists generations (slot integer primary key, version integer not null);
  create table if not exists hubs (name text primary key, version integer not null, head blob not null) without rowid;
`;

type Name =
  'kind' | 'identity' | 'head' | 'floor' | 'halted' | 'pruned' | 'paged' | 'edition' | 'parameters' | 'pass-secret';

/** An encoded change, and the number of its entries. */
interface Signed {
  readonly count: number;
  readonly change: Uint8Array;
}

/**
 * One directory in the SQLite of a sequencer or a read replica: the tree, its newest head, every signed change, and the
 * bulletin pages. To change it, apply changes to a `Draft` on top of it, get a signed head for the result, and `commit`
 * both. `reset` and `clear` empty it.
 */
export class DirectoryStore implements Tree {
  readonly kind: Kind;
  /** A random name, made with the storage. By it D1 can tell this sequencer from one that has lost its storage. */
  readonly identity: string;
  readonly pages: BulletinStore;
  readonly #storage: DurableObjectStorage;
  /** A cache of the newest small changes, by version. Every sync asks for them, and Cloudflare bills each row read. */
  readonly #kept = new Map<number, Signed>();
  #head: Head | undefined;
  #floor: Head | undefined;

  /** `name` is the object's, which is its kind. It is stored because an alarm may wake the object without it. */
  constructor(storage: DurableObjectStorage, name: string | undefined) {
    this.#storage = storage;
    openTables(storage.sql, SCHEMA);
    this.pages = new BulletinStore(storage.sql);
    if (this.#get('identity') === null) {
      this.#set('kind', name ?? null);
      this.#set('identity', bytesToHex(randomBytes(NONCE_BYTES)));
    }
    this.kind = this.#get('kind') as Kind;
    this.identity = this.#get('identity') as string;
    [this.#head, this.#floor] = (['head', 'floor'] as const).map((name) => {
      const bytes = this.#get(name) as ArrayBuffer | null;
      return bytes ? decodeHead(new Uint8Array(bytes)) : undefined;
    });
  }

  /** The tree is always in the state that this head signs. */
  get head(): Head | undefined {
    return this.#head;
  }

  /** The newest head that was known at the last rebuild. The log that is replayed must lead through it. */
  get floor(): Head | undefined {
    return this.#floor;
  }

  /** The head, unless a rebuild has yet to reach `floor`. Until then the tree holds keys that were revoked later. */
  get published(): Head | undefined {
    return (this.#head?.version ?? 0) >= (this.#floor?.version ?? 0) ? this.#head : undefined;
  }

  /** A random name that changes whenever the store is emptied. A replica that sees another one empties itself too. */
  get incarnation(): string {
    return (this.#get('edition') as string | null) ?? this.identity;
  }

  /** The version up to which removed keys are listed on bulletin pages. */
  get listedVersion(): number {
    return Number(this.#get('paged'));
  }

  /** The parameter sets in force, as D1 last had them. Only the RSU directory keeps them. */
  get parameters(): string[] | undefined {
    return this.#get('parameters')?.toString().split(' ');
  }

  set parameters(encoded: string[]) {
    this.#set('parameters', encoded.join(' '));
  }

  /** The secret behind pseudonyms, with its key epoch. Only the vehicle directory keeps it. */
  get passSecret(): string | undefined {
    return this.#get('pass-secret')?.toString();
  }

  set passSecret(record: string) {
    this.#set('pass-secret', record);
  }

  /** The version that last gave a slot's vehicle new pseudonyms, or 0. They are derived from this number. */
  generation(slot: number): number {
    const query = 'select version from generations where slot = ?';
    return this.#storage.sql.exec<{ version: number }>(query, slot).toArray()[0]?.version ?? 0;
  }

  /** When the registry was last pruned. */
  get pruned(): number {
    return Number(this.#get('pruned'));
  }

  set pruned(time: number) {
    this.#set('pruned', time);
  }

  /** Why the last drain refused to sign. */
  get halted(): string | null {
    return this.#get('halted') as string | null;
  }

  set halted(reason: string | null) {
    this.#set('halted', reason);
  }

  get size(): number {
    return this.#head?.size ?? 0;
  }

  bucket(index: number): Bucket {
    return this.#bytes('select bytes from pages where position = ?', index);
  }

  node(level: number, index: number): Uint8Array {
    return this.#bytes('select hash as bytes from nodes where level = ? and position = ?', level, index);
  }

  /** The slots that hold a key, as a `SlotSet`. Each bucket starts with its part of that bitmap. */
  liveSlots(): Uint8Array {
    const width = BUCKET_SLOTS / 8;
    const bitmap = new Uint8Array(Math.ceil(this.size / BUCKET_SLOTS) * width);
    const query = `select position, substr(bytes, 1, ${width}) as bits from pages`;
    for (const { position, bits } of this.#storage.sql.exec<{ position: number; bits: ArrayBuffer }>(query)) {
      bitmap.set(new Uint8Array(bits), position * width);
    }
    return bitmap;
  }

  /** The salt of a signed version, in hex. */
  salt(version: number): string {
    return bytesToHex(
      this.#bytes(`select substr(change, 1, ${NONCE_BYTES}) as bytes from versions where version = ?`, version),
    );
  }

  /** The directory as it was at a signed version. */
  stateAt(version: number): DirectoryState {
    const { size, root, chain, time } = this.#storage.sql
      .exec<{ size: number; root: ArrayBuffer; chain: ArrayBuffer; time: number }>(
        'select size, root, chain, time from versions where version = ?',
        version,
      )
      .one();
    return { kind: this.kind, version, size, root: new Uint8Array(root), chain: new Uint8Array(chain), time };
  }

  /** The signed changes that no bulletin page lists. There are none unless release 0.1.0 has signed here. */
  unlistedChanges(): Iterable<UnlistedChange> {
    const listed = this.listedVersion;
    return listed === (this.#head?.version ?? 0) ? [] : unlistedChangesIn(this.#storage.sql, this.kind, listed);
  }

  /** The encoded changes after version `from`, as many as have at most `maxEntries` entries together. */
  changesAfter(from: number, maxEntries: number): Uint8Array[] {
    const changes: Uint8Array[] = [];
    let entries = 0;
    for (const { count, change } of this.#versionsAfter(from)) {
      entries += count;
      if (entries > maxEntries) break;
      changes.push(change);
    }
    return changes;
  }

  /** Stores a draft with its head and pages, all or nothing. No answer leaves the object until that is durable. */
  commit(draft: Draft, head: Head, pages: readonly NumberedPage[]): void {
    const { sql } = this.#storage;
    this.#transact(() => {
      this.pages.add(pages);
      if (this.listedVersion !== head.version) this.#set('paged', head.version);
      for (const [index, bucket] of draft.buckets) sql.exec('replace into pages values (?, ?)', index, bucket);
      for (const row of draft.generations) sql.exec('replace into generations values (?, ?)', ...row);
      draft.levels.forEach((nodes, level) => {
        for (const [index, hash] of nodes) sql.exec('replace into nodes values (?, ?, ?)', level, index, hash);
      });
      for (const { state, count, change } of draft.versions) {
        const { version, size, root, chain, time } = state.version === head.version ? head : state;
        sql.exec('insert into versions values (?, ?, ?, ?, ?, ?, ?)', version, size, root, chain, time, count, change);
      }
      this.#set('head', head.bytes);
    });
    for (const { state } of draft.versions) this.#kept.delete(state.version - KEPT_CHANGES.versions);
    this.#head = head;
  }

  /** Forgets the tree and the changes, to replay a log that must pass through `floor`, and subscribes `hubs`. */
  reset(floor: Head, hubs: readonly { name: string; head: Head }[]): void {
    const { sql } = this.#storage;
    this.#transact(() => {
      this.clear(bytesToHex(randomBytes(NONCE_BYTES)));
      sql.exec('update hubs set version = min(version, ?)', floor.version);
      for (const { name, head } of hubs)
        sql.exec('replace into hubs values (?, ?, ?)', name, Math.min(head.version, floor.version), head.bytes);
      this.#set('floor', floor.bytes);
    });
    this.#floor = floor;
  }

  /** Forgets the tree, the changes and the bulletin pages, and starts another incarnation. */
  clear(incarnation: string): void {
    for (const table of ['pages', 'nodes', 'versions', 'bulletins', 'generations'])
      this.#storage.sql.exec(`delete from ${table}`);
    for (const name of ['head', 'paged'] as const) this.#set(name, null);
    this.#set('edition', incarnation);
    this.pages.forget();
    this.#kept.clear();
    this.#head = undefined;
  }

  *#versionsAfter(from: number): Generator<Signed> {
    const newest = this.#head?.version ?? 0;
    const older = Math.max(from, newest - KEPT_CHANGES.versions);
    if (older > from) yield* this.#storedVersions(from, older);
    for (let version = older + 1; version <= newest; version++) {
      const signed = this.#kept.get(version) ?? [...this.#storedVersions(version - 1, version)][0];
      if (!signed) return;
      if (signed.count <= KEPT_CHANGES.entries) this.#kept.set(version, signed);
      yield signed;
    }
  }

  *#storedVersions(after: number, last: number): Generator<Signed> {
    const query = 'select count, change from versions where version > ? and version <= ? order by version';
    for (const { count, change } of this.#storage.sql.exec<{ count: number; change: ArrayBuffer }>(query, after, last))
      yield { count, change: new Uint8Array(change) };
  }

  #transact(write: () => void): void {
    const head = this.#head;
    try {
      this.#storage.transactionSync(write);
    } catch (error) {
      this.pages.forget();
      this.#head = head;
      throw error;
    }
  }

  #bytes(query: string, ...bindings: number[]): Uint8Array {
    return new Uint8Array(this.#storage.sql.exec<{ bytes: ArrayBuffer }>(query, ...bindings).one().bytes);
  }

  #get(name: Name): SqlStorageValue {
    return this.#storage.sql.exec('select value from state where name = ?', name).toArray()[0]?.value ?? null;
  }

  #set(name: Name, value: Uint8Array | string | number | null): void {
    this.#storage.sql.exec('replace into state values (?, ?)', name, value);
  }
}
