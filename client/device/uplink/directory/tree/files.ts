import { concatBytes } from '@noble/hashes/utils.js';
import { SakmpError } from '../../../../../protocol/core/errors.ts';
import type { Kind } from '../../../../../protocol/core/ids.ts';
import { PIECE_SLOTS } from '../../../../../protocol/core/limits.ts';
import { attempt } from '../../../../../protocol/crypto/provider.ts';
import { demandRoot, encodeDelta } from '../../../../../protocol/directory/delta.ts';
import { decodeHead, type Head } from '../../../../../protocol/directory/head.ts';
import { decodePiece, encodePiece, pieceCount } from '../../../../../protocol/directory/piece.ts';
import type { Certificate } from '../../../../../protocol/setup/certificate.ts';
import { JOURNAL_BYTES_PER_PIECE, JOURNAL_BYTES_PER_SLOT, MIN_JOURNAL_BYTES } from '../../limits.ts';
import { onlyDamage, readRecord, writeRecord } from '../../storage/records.ts';
import type { Storage } from '../../storage/storage.ts';
import { paceFor } from '../pace.ts';
import { rank } from '../succession.ts';
import { Block } from './block.ts';
import { type Journal, journalFrame, readJournal } from './journal.ts';
import { DEFERRAL } from './limits.ts';
import { PackedTree } from './packed-tree.ts';
import { encodeRoots, openByRoots } from './roots.ts';

/** A directory's contents with the head that signs them. */
export interface DirectoryCopy {
  readonly tree: PackedTree;
  readonly head: Head;
}

/** What was found on disk. A head without a tree means damage: only a head at least as new may follow. */
export interface Found {
  readonly head: Head | undefined;
  readonly tree: PackedTree | undefined;
  readonly damaged: boolean;
  /** Whether blocks of the tree are still to be checked. */
  readonly isDeferred?: boolean;
}

/** For one snapshot under way, the blocks whose pieces are on disk. */
export type Staging = (Block | undefined)[];

/** A journal on its way into the pieces: those left to write, and the frames that the next journal starts with. */
interface Fold {
  readonly pieces: number[];
  readonly frames: Uint8Array[];
}

/**
 * One directory on disk: a file for each piece, a journal of the deltas since, and the last head accepted. A snapshot
 * fills the next generation of pieces, which takes over when its journal is written. Calls must not overlap.
 */
export class DirectoryFiles {
  readonly #storage: Storage;
  readonly #prefix: string;
  #generation = 0;
  /** Undefined while the journal lacks something that is in use, so that nothing may be appended to it. */
  #journalBytes: number | undefined;
  /** The pieces that the journal changes. */
  #changed = new Set<number>();
  /** The blocks that differ from the stored list of roots, or undefined if there is none that fits the journal. */
  #unlisted: Set<number> | undefined;
  #fold: Fold | undefined;
  /** Pieces that the fold may write, as earned by the bytes stored. */
  #credit = 0;
  #staging: Staging | undefined;
  #swept = false;

  constructor(storage: Storage, kind: Kind) {
    this.#storage = storage;
    this.#prefix = `${kind}s`;
  }

  /** Reads the directory and checks its root against the newest head on disk. The caller verifies that head. */
  async load(certificate: Certificate | undefined): Promise<Found> {
    const record = await readRecord(this.#storage, `${this.#prefix}.head`).catch(onlyDamage);
    const recorded = record instanceof Uint8Array ? attempt(() => decodeHead(record)) : undefined;
    const journals = (await this.#list()).filter(({ part }) => part === 'journal');
    this.#generation = Math.max(0, ...journals.map(({ generation }) => generation));
    const bytes = await this.#storage.read(this.#name('journal')).catch(() => undefined);
    const journal = bytes && (await readJournal(bytes));
    if (!journal) return { head: recorded, tree: undefined, damaged: record !== undefined || journals.length > 0 };
    // Only the record shows that the journal was not cut between two frames. A crash in the first store leaves none.
    if (!recorded) {
      const isFirstStore = record === undefined && this.#generation === 1 && journal.changes.length === 0;
      return { head: journal.last, tree: undefined, damaged: !isFirstStore };
    }

    // A crash can leave the journal ahead of the record. Behind it, the journal may lack a revocation, and fails below.
    const head = rank(recorded, journal.last, certificate) >= 0 ? recorded : journal.last;
    const deferred = await this.#openDeferred(journal, head).catch(() => undefined);
    const tree = deferred ?? (await this.#replay(journal, head).catch(() => undefined));
    if (tree) {
      // A frame appended after a torn one would never be read. If the cut fails, the next store writes a new journal.
      const cut = journal.sound.length < bytes.length ? this.#writeJournal(journal.sound) : undefined;
      this.#journalBytes = cut ? undefined : bytes.length;
      await cut?.catch(() => undefined);
      // This version is about to be acknowledged, so it must no longer rest on the journal alone.
      if (head !== recorded) await this.#writeHead(head).catch(() => undefined);
      await this.#listRoots({ tree, head }).catch(() => undefined);
    }
    return { head, tree, damaged: !tree, isDeferred: !!deferred };
  }

  /** Stores the step from `before` to `copy`, which `changes` make. With none it stores a heartbeat. */
  async store(before: PackedTree, copy: DirectoryCopy, changes: readonly Uint8Array[]): Promise<void> {
    for (const index of copy.tree.blocksUnlike(before.blocks)) {
      this.#changed.add(index);
      this.#unlisted?.add(index);
    }
    const length = this.#journalBytes;
    if (length === undefined) {
      await this.#continueFold(this.#startFold(copy.head), copy, Infinity);
    } else if (changes.length > 0) {
      const frame = journalFrame(encodeDelta(copy.head, changes));
      this.#journalBytes = undefined;
      await this.#storage.append(this.#name('journal'), frame);
      this.#journalBytes = length + frame.length;
      this.#fold?.frames.push(frame);
      this.#credit = Math.ceil(frame.length / JOURNAL_BYTES_PER_PIECE);
    }
    await this.#writeHead(copy.head);
  }

  /**
   * After a store that failed: keeps a restart from using the older version that is on disk. The newer head alone does
   * that. Where not even it fits, the journal goes, which takes no room. A later store writes a new one.
   */
  async disown(head: Head): Promise<void> {
    if (this.#journalBytes !== undefined) return;
    await this.#writeHead(head).catch(async () => {
      for (const { name, part } of await this.#list()) if (part === 'journal') await this.#storage.remove(name);
      await this.#writeHead(head);
    });
  }

  /** Stores a finished snapshot in place of the directory. */
  replace(copy: DirectoryCopy, staging: Staging): Promise<void> {
    this.#changed = new Set(copy.tree.blocksUnlike(staging === this.#staging ? staging : []));
    this.#generation++;
    this.#journalBytes = this.#fold = this.#staging = undefined;
    this.#swept = false;
    return this.store(copy.tree, copy, []);
  }

  /** After a store that succeeded: removes other generations, and folds a little of a long journal. */
  async tidy(copy: DirectoryCopy): Promise<void> {
    if (!this.#swept) {
      for (const { name, generation } of await this.#list()) {
        // The count starts again when the journal is lost, which leaves higher numbers behind too.
        if (generation < this.#generation || generation > this.#generation + 1) await this.#storage.remove(name);
      }
      this.#swept = true;
    }
    const limit = Math.max(MIN_JOURNAL_BYTES, copy.head.size * JOURNAL_BYTES_PER_SLOT);
    const fold = this.#fold ?? ((this.#journalBytes ?? 0) > limit ? this.#startFold(copy.head) : undefined);
    if (fold) await this.#continueFold(fold, copy, Math.max(1, this.#credit));
    this.#credit = 0;
    await this.#listRoots(copy);
  }

  /** Makes the next start hash everything, and so find the damage that a deferred block has shown. */
  forgetRoots(): Promise<void> {
    this.#unlisted = undefined;
    return this.#storage.remove(`${this.#prefix}.roots`);
  }

  /** Starts a snapshot. Only the latest to start uses the disk, so two of them never mix their pieces. */
  startSnapshot(): Staging {
    this.#staging = [];
    return this.#staging;
  }

  /** A piece that an earlier snapshot left behind. It is not verified. */
  async staged(staging: Staging, index: number): Promise<Uint8Array | undefined> {
    return staging === this.#staging ? this.#storage.read(this.#name(index, 1)).catch(() => undefined) : undefined;
  }

  /** Keeps a verified piece. If that fails the snapshot carries on in memory, and `replace` writes the piece. */
  async stage(staging: Staging, index: number, bytes: Uint8Array, block: Block): Promise<void> {
    if (staging !== this.#staging) return;
    staging[index] = await this.#storage.write(this.#name(index, 1), bytes).then(
      () => block,
      () => undefined,
    );
  }

  /** Keeps the first fork of each key epoch. More would prove nothing new, and a thief could fill the disk. */
  async keepFork(held: Head, other: Head): Promise<void> {
    const name = `${this.#prefix}.fork-${held.keyEpoch}`;
    if ((await readRecord(this.#storage, name).catch(onlyDamage)) instanceof Uint8Array) return;
    await writeRecord(this.#storage, name, concatBytes(held.bytes, other.bytes));
  }

  /** The RSU directory says whether this device itself is revoked, and is relayed, so it is always checked whole. */
  #defers({ kind, size }: Head): boolean {
    return kind === 'vehicle' && size > DEFERRAL.fromSlots;
  }

  async #openDeferred(journal: Journal, head: Head): Promise<PackedTree | undefined> {
    const list = this.#defers(head) && (await readRecord(this.#storage, `${this.#prefix}.roots`));
    if (!list) return undefined;
    const { tree, changed, unlisted } = await openByRoots(list, journal, head, (index) => this.#piece(index));
    [this.#changed, this.#unlisted] = [changed, unlisted];
    return tree;
  }

  // A crash before this write costs one slow start at most.
  async #listRoots({ tree, head }: DirectoryCopy): Promise<void> {
    const isGoodEnough = this.#unlisted && this.#unlisted.size <= Math.ceil(tree.blocks.length * DEFERRAL.staleShare);
    if (isGoodEnough || !this.#defers(head)) return;
    await writeRecord(this.#storage, `${this.#prefix}.roots`, encodeRoots(tree, head.version));
    this.#unlisted = new Set();
  }

  async #piece(index: number): Promise<Uint8Array> {
    const bytes = await this.#storage.read(this.#name(index));
    if (bytes) return bytes;
    throw new SakmpError('storage-damaged', `Piece ${index} of the stored directory is missing.`);
  }

  async #replay({ base, changes }: Journal, head: Head): Promise<PackedTree> {
    const pace = paceFor(head.size);
    const blocks: Block[] = [];
    // Pieces beyond these are wholly in the journal.
    for (let index = 0; index < pieceCount(base.size); index++) {
      blocks.push(Block.fromPiece(decodePiece(await this.#piece(index))));
      await pace(2 * PIECE_SLOTS);
    }
    const tree = await new PackedTree(blocks).apply(changes, pace);
    demandRoot(head, tree.size, tree.root, 'stored directory');
    this.#changed = new Set(tree.blocksUnlike(blocks));
    return tree;
  }

  #startFold(head: Head): Fold {
    const pieces = [...new Set([...this.#changed, ...(this.#fold?.pieces ?? [])])];
    this.#changed = new Set();
    // The next journal will not say what has changed since the list.
    this.#unlisted = undefined;
    this.#fold = { pieces, frames: [journalFrame(encodeDelta(head, []))] };
    return this.#fold;
  }

  // A crash in here leaves pieces that are newer than the journal's start, which replaying it puts right.
  async #continueFold({ pieces, frames }: Fold, { tree, head }: DirectoryCopy, most: number): Promise<void> {
    for (let written = 0; written < most && pieces.length > 0; written++) {
      const index = pieces.at(-1) as number;
      await this.#storage.write(this.#name(index), encodePiece(tree, head, index));
      pieces.pop();
    }
    if (pieces.length > 0) return;
    await this.#writeJournal(concatBytes(...frames));
    this.#fold = undefined;
  }

  #writeHead(head: Head): Promise<void> {
    return writeRecord(this.#storage, `${this.#prefix}.head`, head.bytes);
  }

  async #writeJournal(bytes: Uint8Array): Promise<void> {
    await this.#storage.write(this.#name('journal'), bytes);
    this.#journalBytes = bytes.length;
  }

  #name(part: number | 'journal', generationsAhead = 0): string {
    return `${this.#prefix}.${this.#generation + generationsAhead}.${part}`;
  }

  async #list(): Promise<{ name: string; generation: number; part: string }[]> {
    return (await this.#storage.list()).flatMap((name) => {
      const [, prefix, generation, part] = /^(\w+)\.(\d{1,9})\.(\d+|journal)$/.exec(name) ?? [];
      return prefix === this.#prefix && part ? [{ name, generation: Number(generation), part }] : [];
    });
  }
}
