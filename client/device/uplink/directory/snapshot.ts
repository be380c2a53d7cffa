import { equalBytes } from '@noble/curves/utils.js';
import { SakmpError } from '../../../../protocol/core/errors.ts';
import { PIECE_SLOTS } from '../../../../protocol/core/limits.ts';
import { attempt } from '../../../../protocol/crypto/provider.ts';
import { decodeDelta, demandRoot } from '../../../../protocol/directory/delta.ts';
import type { Head } from '../../../../protocol/directory/head.ts';
import { decodePiece, type Piece, pieceCount } from '../../../../protocol/directory/piece.ts';
import { SNAPSHOT_PASSES } from '../limits.ts';
import { paceFor } from './pace.ts';
import type { Replica } from './replica.ts';
import type { DirectorySource } from './source.ts';
import { continuation, onlyMisfit, sameState } from './succession.ts';
import { Block } from './tree/block.ts';
import type { DirectoryCopy, Staging } from './tree/files.ts';
import { PackedTree } from './tree/packed-tree.ts';

/** A piece that was checked against its own verified head. */
interface Part {
  readonly head: Head;
  readonly block: Block;
}

function pieceAt(index: number, bytes: Uint8Array): Piece {
  const piece = decodePiece(bytes);
  if (piece.index !== index) {
    throw new SakmpError('malformed', `This source sent piece ${piece.index} in place of piece ${index}. Sync again.`);
  }
  return piece;
}

/** One attempt to fetch a whole directory from one source. What it fetched stays on disk for the next attempt. */
export class Snapshot {
  readonly #replica: Replica;
  readonly #source: DirectorySource;
  readonly #asked: Head | undefined;
  readonly #staging: Staging;
  /** Most pieces carry the same head, whose signature then needs no second check. */
  #admitted: Head | undefined;

  constructor(replica: Replica, source: DirectorySource) {
    this.#replica = replica;
    this.#source = source;
    this.#asked = replica.floor;
    this.#staging = replica.files.startSnapshot();
  }

  /** Brings the replica to a version that the source holds, unless something newer arrives meanwhile. */
  async take(): Promise<void> {
    let parts: Part[] | undefined;
    for (let pass = 0; pass < SNAPSHOT_PASSES; pass++) {
      parts = await this.#collect(parts);
      if (!parts) return;
      const copy = await this.#join(parts).catch(onlyMisfit);
      if (copy) return this.#replica.replace(copy, this.#staging, this.#asked);
    }
    throw new SakmpError(
      'delta-gap',
      `This source sends pieces of the ${this.#replica.kind} directory from different versions, and no changes that ` +
        'join them. Sync again, or from another source.',
    );
  }

  /**
   * A part for every piece, or undefined if the snapshot is no longer needed. The first pass takes what is on disk;
   * a later one keeps only those `earlier` parts that are of the version which the source holds now.
   */
  async #collect(earlier: readonly Part[] | undefined): Promise<Part[] | undefined> {
    const parts: Part[] = [];
    for (let index = 0, count = 1; index < count; index++) {
      const [first, old] = [parts[0], earlier?.[index]];
      let part = earlier ? undefined : await this.#resume(index);
      if (first && old && sameState(old.head, first.head)) part = old;
      part ??= await this.#fetch(index);
      if (!part) return undefined;
      parts.push(part);
      count = Math.max(count, pieceCount(part.head.size));
      await paceFor(part.head.size)(2 * PIECE_SLOTS);
    }
    return parts;
  }

  async #resume(index: number): Promise<Part | undefined> {
    const replica = this.#replica;
    const bytes = await replica.exclusively(() => replica.files.staged(this.#staging, index));
    if (!bytes) return undefined;
    const part = attempt(() => {
      const piece = pieceAt(index, bytes);
      replica.verify(piece.head);
      return replica.follows(piece.head) ? { head: piece.head, block: Block.fromPiece(piece) } : undefined;
    });
    this.#staging[index] = part?.block;
    return part;
  }

  async #fetch(index: number): Promise<Part | undefined> {
    const replica = this.#replica;
    const bytes = await this.#source.piece(replica.kind, index);
    const piece = pieceAt(index, bytes);
    const { head } = piece;
    if (!this.#admitted || !equalBytes(head.bytes, this.#admitted.bytes)) {
      if (!(await replica.exclusively(() => replica.admit(head, this.#asked)))) return undefined;
      this.#admitted = head;
    }
    const block = Block.fromPiece(piece);
    if (replica.copy && sameState(replica.copy.head, head)) {
      await replica.apply({ from: head.version, changes: [], head }, this.#asked);
      return undefined;
    }
    await replica.exclusively(() => replica.files.stage(this.#staging, index, bytes, block));
    return { head, block };
  }

  /** Applies the changes since the oldest part. No root can be checked until the newest is reached, but the chain can. */
  async #join(parts: readonly Part[]): Promise<DirectoryCopy | undefined> {
    const heads = parts.map((part) => part.head).sort((a, b) => a.version - b.version || b.time - a.time);
    const newest = heads.at(-1) as Head;
    const pace = paceFor(newest.size);
    let head = heads[0] as Head;
    let tree = new PackedTree(parts.map((part) => part.block));
    while (head.version < newest.version) {
      const bytes = await this.#source.delta(this.#replica.kind, head.version);
      if (!bytes) return undefined;
      const delta = decodeDelta(bytes);
      this.#replica.verify(delta.head);
      const { changes } = await continuation(head, delta, pace);
      if (changes.length === 0) return undefined;
      tree = await tree.apply(changes, pace);
      head = delta.head;
    }
    demandRoot(head, tree.size, tree.root, 'snapshot');
    return { tree, head };
  }
}
