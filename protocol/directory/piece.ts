import { decode, Writer } from '../core/bytes.ts';
import { HASH_BYTES, PIECE_BUCKETS, PIECE_LEVEL, PIECE_SLOTS } from '../core/limits.ts';
import { type Bucket, bucketCount, bucketRoot, readBucket, slotsInBucket } from './bucket.ts';
import { demandRoot } from './delta.ts';
import { type Head, readHead } from './head.ts';
import { climb, rootOf, siblingsOf } from './merkle.ts';
import { pathFrom, type Tree } from './tree.ts';

/**
 * 4,096 slots of a snapshot with the head that was current when they were read and the path to its root. Pieces of
 * different versions make a whole directory once the changes since the oldest of them are applied on top.
 */
export interface Piece {
  readonly head: Head;
  readonly index: number;
  readonly buckets: readonly Bucket[];
  readonly path: readonly Uint8Array[];
}

/** How many pieces a directory of `size` slots has. An empty one has a piece with no buckets, which carries its head. */
export function pieceCount(size: number): number {
  return Math.max(1, Math.ceil(size / PIECE_SLOTS));
}

function bucketsOf(index: number, size: number): number[] {
  const first = index * PIECE_BUCKETS;
  return Array.from({ length: Math.min(PIECE_BUCKETS, bucketCount(size) - first) }, (_, offset) => first + offset);
}

/** Piece `index` of a tree, which must be in the state that `head` signs. */
export function encodePiece(tree: Tree, head: Head, index: number): Uint8Array {
  const writer = Writer.versioned().bytes(head.bytes).u32(index);
  for (const bucket of bucketsOf(index, tree.size)) writer.bytes(tree.bucket(bucket));
  for (const hash of pathFrom(tree, PIECE_LEVEL, index)) writer.bytes(hash);
  return writer.finish();
}

/** Decodes a piece, whose buckets are views of `bytes`. Nothing in it is verified yet. */
export function decodePiece(bytes: Uint8Array): Piece {
  return decode(bytes, 'snapshot piece', (reader) => {
    const head = readHead(reader.version());
    const index = reader.u32();
    if (index >= pieceCount(head.size)) reader.fail(`its directory has no piece ${index}`);
    const buckets = bucketsOf(index, head.size).map((bucket) => readBucket(reader, slotsInBucket(bucket, head.size)));
    const path = siblingsOf(index, pieceCount(head.size)).map(() => reader.bytes(HASH_BYTES));
    return { head, index, buckets, path };
  });
}

/** Checks a piece against its head, which the caller has verified, and returns its buckets' roots for reuse. */
export function checkPiece({ head, index, buckets, path }: Piece): Uint8Array[] {
  const roots = buckets.map((bucket, at) => bucketRoot(bucket, slotsInBucket(index * PIECE_BUCKETS + at, head.size)));
  demandRoot(head, head.size, climb(rootOf(roots), index, pieceCount(head.size), path), 'snapshot piece');
  return roots;
}
