import { SakmpError } from '../../../../../protocol/core/errors.ts';
import { BUCKET_SLOTS, PIECE_BUCKETS, PIECE_LEVEL, PIECE_SLOTS } from '../../../../../protocol/core/limits.ts';
import type { Bucket } from '../../../../../protocol/directory/bucket.ts';
import type { Change, Entry } from '../../../../../protocol/directory/change.ts';
import { parentHash } from '../../../../../protocol/directory/merkle.ts';
import { planUpdate, type Tree } from '../../../../../protocol/directory/tree.ts';
import type { Pace } from '../pace.ts';
import { Block } from './block.ts';

/** The entries of `changes` for each block that they touch, with their slots counted from its start. */
export async function entriesByBlock(changes: readonly Change[], pace: Pace): Promise<Map<number, Entry[]>> {
  const byBlock = new Map<number, Entry[]>();
  for (const { entries } of changes) {
    for (const { slot, key } of entries) {
      const index = Math.floor(slot / PIECE_SLOTS);
      if (!byBlock.has(index)) byBlock.set(index, []);
      byBlock.get(index)?.push({ slot: slot % PIECE_SLOTS, key });
    }
    await pace(entries.length);
  }
  return byBlock;
}

/**
 * A directory in a device's memory. It never changes: applying a delta gives a new tree that shares every untouched
 * block, so the scratch state is free to drop and takes one assignment to adopt.
 */
export class PackedTree implements Tree {
  readonly size: number;
  readonly root: Uint8Array;
  readonly blocks: readonly Block[];
  /** The blocks' roots, then each level above them. */
  readonly #levels: (readonly Uint8Array[])[];

  /** Takes over from `earlier` every hash whose children are the same. */
  constructor(blocks: readonly Block[], earlier?: PackedTree) {
    this.blocks = blocks;
    this.size = blocks.reduce((sum, block) => sum + block.size, 0);
    const known = earlier ? earlier.#levels : [];
    let nodes = blocks.map((block) => block.root);
    this.#levels = [nodes];
    for (let level = 0; nodes.length > 1; level++) {
      const parents: Uint8Array[] = [];
      for (let left = 0; left < nodes.length; left += 2) {
        const same = known[level]?.[left] === nodes[left] && known[level]?.[left + 1] === nodes[left + 1];
        const kept = same ? known[level + 1]?.[left / 2] : undefined;
        parents.push(kept ?? parentHash(nodes[left] as Uint8Array, nodes[left + 1]));
      }
      nodes = parents;
      this.#levels.push(nodes);
    }
    this.root = nodes[0] as Uint8Array;
  }

  bucket(index: number): Bucket {
    return (this.blocks[index >>> PIECE_LEVEL] as Block).bucket(index % PIECE_BUCKETS);
  }

  node(level: number, index: number): Uint8Array {
    if (level >= PIECE_LEVEL) return this.#levels[level - PIECE_LEVEL]?.[index] as Uint8Array;
    const width = PIECE_BUCKETS >>> level;
    return (this.blocks[Math.floor(index / width)] as Block).node(level, index % width);
  }

  /**
   * The tree after `changes`. An entry sets its slot outright, so a block that already has some of the changes ends
   * up the same: that is what joins pieces of different versions, from a snapshot or from the disk.
   */
  async apply(changes: readonly Change[], pace: Pace): Promise<PackedTree> {
    const blocks = [...this.blocks];
    for (const [index, entries] of await entriesByBlock(changes, pace)) {
      if (index > blocks.length) throw new SakmpError('malformed', 'A change sets a slot far beyond the last one.');
      const block = blocks[index] ?? Block.EMPTY;
      const update = planUpdate(block, entries);
      blocks[index] = block.with(update);
      await pace(update.buckets.size * 2 * BUCKET_SLOTS);
    }
    return new PackedTree(blocks, this);
  }

  /** The indices of the blocks that are not the very ones in `others`. */
  blocksUnlike(others: readonly (Block | undefined)[]): number[] {
    const unlike: number[] = [];
    for (let index = 0; index < this.blocks.length; index++)
      if (this.blocks[index] !== others[index]) unlike.push(index);
    return unlike;
  }

  /** The slots that hold a key here and none in `later`. */
  async emptiedIn(later: PackedTree, pace: Pace): Promise<number[]> {
    const slots: number[] = [];
    for (const index of this.blocksUnlike(later.blocks)) {
      const emptied = (this.blocks[index] as Block).emptiedIn(later.blocks[index] ?? Block.EMPTY);
      for (const slot of emptied) slots.push(index * PIECE_SLOTS + slot);
      await pace(PIECE_BUCKETS);
    }
    return slots;
  }
}
