import { copyBytes, Reader, Writer } from '../../../../../protocol/core/bytes.ts';
import { HASH_BYTES, PIECE_SLOTS } from '../../../../../protocol/core/limits.ts';
import type { Entry } from '../../../../../protocol/directory/change.ts';
import { demandRoot } from '../../../../../protocol/directory/delta.ts';
import type { Head } from '../../../../../protocol/directory/head.ts';
import { decodePiece, pieceCount } from '../../../../../protocol/directory/piece.ts';
import { planUpdate } from '../../../../../protocol/directory/tree.ts';
import { paceFor } from '../pace.ts';
import { Block } from './block.ts';
import type { Journal } from './journal.ts';
import { DEFERRAL } from './limits.ts';
import { entriesByBlock, PackedTree } from './packed-tree.ts';

// A list of the blocks' roots lets a large directory open without hashing its keys. The list is not trusted: it must lead
// to the signed root, and each block to its root in the list before anything is read from it.

/** The list for a tree at `version`. */
export function encodeRoots(tree: PackedTree, version: number): Uint8Array {
  return tree.blocks.reduce((writer, { root }) => writer.bytes(root), new Writer().u48(version)).finish();
}

/** A tree of deferred blocks, with the blocks that the journal changes, and those that are newer than the list. */
export interface Deferred {
  readonly tree: PackedTree;
  readonly changed: Set<number>;
  readonly unlisted: Set<number>;
}

/** Opens what the pieces and the journal hold by way of a list. Throws if that does not lead to the root of `head`. */
export async function openByRoots(
  list: Uint8Array,
  { base, changes, last }: Journal,
  head: Head,
  read: (index: number) => Promise<Uint8Array>,
): Promise<Deferred> {
  demandRoot(head, last.size, last.root, 'journal');
  const reader = new Reader(list, 'list of roots');
  const since = reader.u48() - base.version;
  const pace = paceFor(head.size);
  const entries = await entriesByBlock(changes, pace);
  const unlisted = new Set((await entriesByBlock(changes.slice(Math.max(0, since)), pace)).keys());
  const blocks: Block[] = [];
  for (let first = 0, count = pieceCount(head.size); first < count; first += DEFERRAL.reads) {
    const indices = Array.from({ length: Math.min(DEFERRAL.reads, count - first) }, (_, at) => first + at);
    const pieces = await Promise.all(indices.map((index) => (index < pieceCount(base.size) ? read(index) : undefined)));
    for (const index of indices) {
      const build = builder(pieces[index - first], entries.get(index));
      const root = reader.remaining > 0 ? copyBytes(reader.bytes(HASH_BYTES)) : undefined;
      const isListed = root && !unlisted.has(index);
      blocks.push(
        isListed ? Block.deferred(Math.min(PIECE_SLOTS, head.size - index * PIECE_SLOTS), root, build) : build(),
      );
      await pace(isListed ? 1 : 2 * PIECE_SLOTS);
    }
  }
  const tree = new PackedTree(blocks);
  demandRoot(head, tree.size, tree.root, 'stored directory');
  return { tree, changed: new Set(entries.keys()), unlisted };
}

/** Apart from the loop, so that it keeps no other piece alive. */
function builder(piece: Uint8Array | undefined, entries: readonly Entry[] | undefined): () => Block {
  return () => {
    const block = piece ? Block.fromPiece(decodePiece(piece)) : Block.EMPTY;
    return entries ? block.with(planUpdate(block, entries)) : block;
  };
}
