import { EMPTY } from '../core/bytes.ts';
import { BUCKET_SLOTS, HASH_BYTES, KEY_BYTES } from '../core/limits.ts';
import { sha256, sha256Into } from '../crypto/sha256.ts';

// RFC 6962 hashing. Pairing each level from the left and moving an odd last node up unchanged gives the same tree as
// the RFC's recursive split, and lets a change touch one node on each level.

const leafInput = new Uint8Array(1 + KEY_BYTES);
const nodeInput = new Uint8Array(1 + 2 * HASH_BYTES).fill(1, 0, 1);
/** One level of a bucket, laid out as the inputs of its parents, so that each hash is written where it is read. */
const pairs = new Uint8Array((BUCKET_SLOTS / 2) * nodeInput.length).fill(1);
const PAIRS = Array.from({ length: BUCKET_SLOTS / 2 }, (_, pair) =>
  pairs.subarray(pair * nodeInput.length, (pair + 1) * nodeInput.length),
);
const placeOf = (node: number): number => node * HASH_BYTES + (node >>> 1) + 1;
const EMPTY_LEAF = sha256(Uint8Array.of(0));

/** The root of a directory with no slots. */
export const EMPTY_ROOT: Uint8Array = sha256(EMPTY);

/** The hash of a slot. An empty slot is the leaf with no bytes. */
export function leafHash(key: Uint8Array | undefined): Uint8Array {
  if (!key) return EMPTY_LEAF;
  leafInput.set(key, 1);
  return sha256(leafInput);
}

/** The parent of two nodes, or `left` itself when it is the odd one out. */
export function parentHash(left: Uint8Array, right: Uint8Array | undefined): Uint8Array {
  if (!right) return left;
  nodeInput.set(left, 1);
  nodeInput.set(right, 1 + HASH_BYTES);
  return sha256(nodeInput);
}

/** The level above `nodes`. */
export function parentLevel(nodes: readonly Uint8Array[]): Uint8Array[] {
  const parents: Uint8Array[] = [];
  for (let index = 0; index < nodes.length; index += 2) {
    parents.push(parentHash(nodes[index] as Uint8Array, nodes[index + 1]));
  }
  return parents;
}

/** The root over one level of nodes. */
export function rootOf(nodes: readonly Uint8Array[]): Uint8Array {
  let level = nodes;
  while (level.length > 1) level = parentLevel(level);
  return level[0] ?? EMPTY_ROOT;
}

/**
 * The root over `count` slots, at most a bucket, which is where nearly all of a directory's hashing is done. `keyStart` is
 * asked for each slot in turn, and gives where its key starts in `keys`, or −1 if it has none.
 */
export function rootOfSlots(keys: Uint8Array, count: number, keyStart: (slot: number) => number): Uint8Array {
  for (let slot = 0; slot < count; slot++) {
    const start = keyStart(slot);
    if (start < 0) {
      pairs.set(EMPTY_LEAF, placeOf(slot));
      continue;
    }
    for (let at = 0; at < KEY_BYTES; at++) leafInput[1 + at] = keys[start + at] as number;
    sha256Into(leafInput, pairs, placeOf(slot));
  }
  for (let width = count; width > 1; width = (width + 1) >>> 1) {
    const last = width >>> 1;
    for (let pair = 0; pair < last; pair++) sha256Into(PAIRS[pair] as Uint8Array, pairs, placeOf(pair));
    if (width % 2 === 1) pairs.copyWithin(placeOf(last), placeOf(width - 1), placeOf(width - 1) + HASH_BYTES);
  }
  return pairs.slice(placeOf(0), placeOf(0) + HASH_BYTES);
}

/** Where the siblings of node `index` among `count` are, from its own level up. */
export function siblingsOf(index: number, count: number): { level: number; index: number }[] {
  const siblings: { level: number; index: number }[] = [];
  for (let level = 0, at = index, width = count; width > 1; level++, at >>>= 1, width = Math.ceil(width / 2)) {
    if ((at ^ 1) < width) siblings.push({ level, index: at ^ 1 });
  }
  return siblings;
}

/** The root that `path` leads to from `hash`, which is node `index` among `count`. */
export function climb(hash: Uint8Array, index: number, count: number, path: readonly Uint8Array[]): Uint8Array {
  return siblingsOf(index, count).reduce((node, sibling, step) => {
    const other = path[step] as Uint8Array;
    return sibling.index % 2 === 1 ? parentHash(node, other) : parentHash(other, node);
  }, hash);
}
