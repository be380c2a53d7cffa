import { equalBytes } from '@noble/curves/utils.js';
import { concatBytes } from '@noble/hashes/utils.js';
import { SakmpError } from '../../../../../protocol/core/errors.ts';
import {
  BUCKET_SLOTS,
  HASH_BYTES,
  PIECE_BUCKETS,
  PIECE_LEVEL,
  PIECE_SLOTS,
} from '../../../../../protocol/core/limits.ts';
import { attempt } from '../../../../../protocol/crypto/provider.ts';
import {
  type Bucket,
  bucketCount,
  bucketLength,
  EMPTY_BUCKET,
  emptiedSlots,
} from '../../../../../protocol/directory/bucket.ts';
import { parentLevel } from '../../../../../protocol/directory/merkle.ts';
import { checkPiece, type Piece } from '../../../../../protocol/directory/piece.ts';
import { type Tree, type TreeUpdate, treeRoot } from '../../../../../protocol/directory/tree.ts';
import { SEGMENT_BUCKETS } from '../../limits.ts';

const NODES = 2 * PIECE_BUCKETS;

function nodeOffset(level: number, index: number): number {
  return (NODES - (NODES >>> level) + index) * HASH_BYTES;
}

/** Segment `at` of a block of `size` slots. */
function segmentOf(at: number, size: number, bucket: (index: number) => Bucket): Uint8Array {
  const buckets: Bucket[] = [];
  const end = Math.min((at + 1) * SEGMENT_BUCKETS, bucketCount(size));
  for (let index = at * SEGMENT_BUCKETS; index < end; index++) buckets.push(bucket(index));
  return concatBytes(...buckets);
}

interface Contents {
  readonly segments: readonly Uint8Array[];
  readonly nodes: Uint8Array;
}

/**
 * The slots of one piece as a tree of their own, which never changes. Buckets share a few buffers and all hashes one,
 * because an object for each would cost several bytes an entry.
 */
export class Block implements Tree {
  /** A block with no slots. */
  static readonly EMPTY: Block = new Block(0, { segments: [], nodes: new Uint8Array(NODES * HASH_BYTES) });

  readonly size: number;
  readonly root: Uint8Array;
  /** Until a deferred block is checked, how to build it; and undefined once that has given the wrong root. */
  #contents: Contents | (() => Block) | undefined;

  private constructor(size: number, contents: Contents | (() => Block), root?: Uint8Array) {
    this.size = size;
    this.#contents = contents;
    this.root = root ?? treeRoot(this).slice();
  }

  /** A block of which only the root is known to be right. Whatever first reads it has it built and checked. */
  static deferred(size: number, root: Uint8Array, build: () => Block): Block {
    return new Block(size, build, root);
  }

  /** Whether the contents lead to the root, which a deferred block finds out now. */
  check(): boolean {
    if (typeof this.#contents === 'function') {
      const built = attempt(this.#contents);
      this.#contents = built?.size === this.size && equalBytes(built.root, this.root) ? built.#contents : undefined;
    }
    return this.#contents !== undefined;
  }

  get #checked(): Contents {
    if (this.check()) return this.#contents as Contents;
    throw new SakmpError('storage-damaged', 'A piece of the stored directory is damaged. Sync, and check the disk.');
  }

  /** Checks a piece against its own head and keeps the bucket roots which that took. */
  static fromPiece(piece: Piece): Block {
    const nodes = new Uint8Array(NODES * HASH_BYTES);
    for (let level = 0, hashes = checkPiece(piece); level <= PIECE_LEVEL; level++, hashes = parentLevel(hashes)) {
      for (const [index, hash] of hashes.entries()) nodes.set(hash, nodeOffset(level, index));
    }
    const size = Math.min(PIECE_SLOTS, piece.head.size - piece.index * PIECE_SLOTS);
    const segments = Array.from({ length: Math.ceil(bucketCount(size) / SEGMENT_BUCKETS) }, (_, at) =>
      segmentOf(at, size, (index) => piece.buckets[index] as Bucket),
    );
    return new Block(size, { segments, nodes });
  }

  bucket(index: number): Bucket {
    const segment = this.#checked.segments[Math.floor(index / SEGMENT_BUCKETS)] as Uint8Array;
    let start = 0;
    for (let before = index % SEGMENT_BUCKETS; before > 0; before--) start += bucketLength(segment, start);
    return segment.subarray(start, start + bucketLength(segment, start));
  }

  node(level: number, index: number): Uint8Array {
    const offset = nodeOffset(level, index);
    return this.#checked.nodes.subarray(offset, offset + HASH_BYTES);
  }

  /** The slots that hold a key here and none in `later`. A damaged block has never given out a key. */
  emptiedIn(later: Block): number[] {
    const slots: number[] = [];
    if (!this.check()) return slots;
    for (let index = 0; index < bucketCount(this.size); index++) {
      const at = Math.floor(index / SEGMENT_BUCKETS);
      if (this.#checked.segments[at] === later.#checked.segments[at]) continue;
      const after = index < bucketCount(later.size) ? later.bucket(index) : EMPTY_BUCKET;
      for (const offset of emptiedSlots(this.bucket(index), after)) slots.push(index * BUCKET_SLOTS + offset);
    }
    return slots;
  }

  /** The block after an update that was planned on this one. */
  with({ size, root, buckets, levels }: TreeUpdate): Block {
    const nodes = this.#checked.nodes.slice();
    for (let level = 0; level <= PIECE_LEVEL; level++) {
      // Above a short block's own top, its root is the odd node that moves up unchanged.
      for (const [index, hash] of levels[level] ?? [[0, root] as const]) nodes.set(hash, nodeOffset(level, index));
    }
    const segments = [...this.#checked.segments];
    for (const changed of buckets.keys()) {
      const at = Math.floor(changed / SEGMENT_BUCKETS);
      if (segments[at] !== this.#checked.segments[at]) continue;
      segments[at] = segmentOf(at, size, (index) => buckets.get(index) ?? this.bucket(index));
    }
    return new Block(size, { segments, nodes });
  }
}
