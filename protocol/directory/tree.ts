import { SakmpError } from '../core/errors.ts';
import { BUCKET_SLOTS, MAX_SLOTS } from '../core/limits.ts';
import {
  type Bucket,
  bucketCount,
  bucketRoot,
  bucketWith,
  EMPTY_BUCKET,
  keyInBucket,
  slotsInBucket,
} from './bucket.ts';
import type { Entry } from './change.ts';
import { EMPTY_ROOT, parentHash, siblingsOf } from './merkle.ts';

/** A directory as the sequencer's SQLite and a device's memory both keep it: buckets, and hashes from bucket level up. */
export interface Tree {
  /** Slots given out, live or empty. */
  readonly size: number;
  bucket(index: number): Bucket;
  /** Level 0 holds each bucket's root. Level n + 1 has half as many nodes, rounded up, until there is one. */
  node(level: number, index: number): Uint8Array;
}

/** What some entries do to a tree. Nothing has changed until the holder of the tree writes this into it. */
export interface TreeUpdate {
  readonly size: number;
  readonly root: Uint8Array;
  readonly buckets: ReadonlyMap<number, Bucket>;
  /** For each level, its changed nodes by index. */
  readonly levels: readonly ReadonlyMap<number, Uint8Array>[];
}

/** The key in a slot, or undefined if the slot is empty or not given out. */
export function keyAt(tree: Tree, slot: number): Uint8Array | undefined {
  return slot < tree.size ? keyInBucket(tree.bucket(Math.floor(slot / BUCKET_SLOTS)), slot % BUCKET_SLOTS) : undefined;
}

/** The Merkle root. */
export function treeRoot(tree: Tree): Uint8Array {
  return tree.size === 0 ? EMPTY_ROOT : tree.node(32 - Math.clz32(bucketCount(tree.size) - 1), 0);
}

/** The siblings from node `index` of `level` up to the root. */
export function pathFrom(tree: Tree, level: number, index: number): Uint8Array[] {
  const width = Math.ceil(bucketCount(tree.size) / 2 ** level);
  return siblingsOf(index, width).map((sibling) => tree.node(level + sibling.level, sibling.index));
}

/** Works out the effect of `entries`, in order, reading only the buckets that they touch and the paths above them. */
export function planUpdate(tree: Tree, entries: Iterable<Entry>): TreeUpdate {
  let size = tree.size;
  const touched = new Map<number, Map<number, Uint8Array | undefined>>();
  for (const { slot, key } of entries) {
    if (slot > size || slot >= MAX_SLOTS) {
      throw new SakmpError('malformed', `A change sets slot ${slot} of a directory that has only ${size} slots.`);
    }
    if (slot === size) size++;
    const index = Math.floor(slot / BUCKET_SLOTS);
    touched.set(index, (touched.get(index) ?? new Map()).set(slot % BUCKET_SLOTS, key));
  }
  const buckets = new Map<number, Bucket>();
  let changed = new Map<number, Uint8Array>();
  for (const [index, keys] of touched) {
    const bucket = bucketWith(index < bucketCount(tree.size) ? tree.bucket(index) : EMPTY_BUCKET, keys);
    buckets.set(index, bucket);
    changed.set(index, bucketRoot(bucket, slotsInBucket(index, size)));
  }
  if (buckets.size === 0) return { size, root: treeRoot(tree), buckets, levels: [] };

  const levels = [changed];
  for (let level = 0, width = bucketCount(size); width > 1; level++, width = Math.ceil(width / 2)) {
    const below = changed;
    const node = (index: number): Uint8Array => below.get(index) ?? tree.node(level, index);
    changed = new Map();
    for (const index of below.keys()) {
      const left = index & ~1;
      if (changed.has(left / 2)) continue;
      changed.set(left / 2, parentHash(node(left), left + 1 < width ? node(left + 1) : undefined));
    }
    levels.push(changed);
  }
  return { size, root: changed.get(0) as Uint8Array, buckets, levels };
}
