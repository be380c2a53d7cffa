import type { Reader } from '../core/bytes.ts';
import { BUCKET_SLOTS, KEY_BYTES } from '../core/limits.ts';
import { leafHash, rootOfSlots } from './merkle.ts';

/**
 * 64 slots, the same in memory, on disk and on the wire: a bitmap of the live slots (slot 0 is the low bit of byte 0),
 * then their keys. A bucket is never changed in place.
 */
export type Bucket = Uint8Array;

const BITMAP_BYTES = BUCKET_SLOTS / 8;

/** A bucket with no live slot. */
export const EMPTY_BUCKET: Bucket = new Uint8Array(BITMAP_BYTES);

/** How many buckets a directory of `size` slots has. */
export function bucketCount(size: number): number {
  return Math.ceil(size / BUCKET_SLOTS);
}

/** How many slots of bucket `index` are given out in a directory of `size` slots. */
export function slotsInBucket(index: number, size: number): number {
  return Math.min(BUCKET_SLOTS, size - index * BUCKET_SLOTS);
}

function isLive(bucket: Bucket, offset: number): boolean {
  return (((bucket[offset >>> 3] as number) >>> (offset & 7)) & 1) === 1;
}

const BITS_SET = Uint8Array.from({ length: 256 }, (_, byte) => byte.toString(2).replaceAll('0', '').length);

function liveBefore(bytes: Uint8Array, offset: number, start = 0): number {
  let count = 0;
  for (let at = start, left = offset; left > 0; at++, left -= 8) {
    count += BITS_SET[(bytes[at] as number) & (left < 8 ? (1 << left) - 1 : 255)] as number;
  }
  return count;
}

/** The length of the bucket that starts at `start` in `bytes`. */
export function bucketLength(bytes: Uint8Array, start: number): number {
  return BITMAP_BYTES + liveBefore(bytes, BUCKET_SLOTS, start) * KEY_BYTES;
}

/** The key in one slot of a bucket, as a view of it. */
export function keyInBucket(bucket: Bucket, offset: number): Uint8Array | undefined {
  if (!isLive(bucket, offset)) return undefined;
  const start = BITMAP_BYTES + liveBefore(bucket, offset) * KEY_BYTES;
  return bucket.subarray(start, start + KEY_BYTES);
}

/** The slots that hold a key in `before` and none in `after`. */
export function emptiedSlots(before: Bucket, after: Bucket): number[] {
  const offsets: number[] = [];
  for (let at = 0; at < BITMAP_BYTES; at++) {
    const emptied = (before[at] as number) & ~(after[at] as number);
    for (let bit = 0; emptied >>> bit; bit++) if ((emptied >>> bit) & 1) offsets.push(8 * at + bit);
  }
  return offsets;
}

/** The bucket that results when the slots in `keys` are set or emptied. */
export function bucketWith(bucket: Bucket, keys: ReadonlyMap<number, Uint8Array | undefined>): Bucket {
  let length = bucket.length;
  for (const [offset, key] of keys) length += (Number(!!key) - Number(isLive(bucket, offset))) * KEY_BYTES;
  const next = new Uint8Array(length);
  next.set(bucket.subarray(0, BITMAP_BYTES));
  let [read, written] = [BITMAP_BYTES, BITMAP_BYTES];
  for (const offset of [...keys.keys()].sort((a, b) => a - b)) {
    const start = BITMAP_BYTES + liveBefore(bucket, offset) * KEY_BYTES;
    if (start > read) next.set(bucket.subarray(read, start), written);
    written += start - read;
    read = isLive(bucket, offset) ? start + KEY_BYTES : start;
    const [key, bits, bit] = [keys.get(offset), next[offset >>> 3] as number, 1 << (offset & 7)];
    next[offset >>> 3] = key ? bits | bit : bits & ~bit;
    if (!key) continue;
    next.set(key, written);
    written += KEY_BYTES;
  }
  next.set(bucket.subarray(read), written);
  return next;
}

/** The leaf hashes of the first `slots` slots. */
export function bucketLeaves(bucket: Bucket, slots: number): Uint8Array[] {
  return Array.from({ length: slots }, (_, offset) => leafHash(keyInBucket(bucket, offset)));
}

/** The Merkle root of the first `slots` slots, of which there is at least one. */
export function bucketRoot(bucket: Bucket, slots: number): Uint8Array {
  let rank = 0;
  return rootOfSlots(bucket, slots, (offset) => (isLive(bucket, offset) ? BITMAP_BYTES + rank++ * KEY_BYTES : -1));
}

/** Reads a bucket of which `slots` slots are given out, as a view of the input. */
export function readBucket(reader: Reader, slots: number): Bucket {
  const start = reader.offset;
  const bitmap = reader.bytes(BITMAP_BYTES);
  const live = liveBefore(bitmap, BUCKET_SLOTS);
  // The root does not cover slots beyond the size, so a key there would be believed without proof.
  if (slots < BUCKET_SLOTS && live !== liveBefore(bitmap, slots))
    reader.fail('a bucket has a key beyond the last slot');
  reader.bytes(live * KEY_BYTES);
  return reader.since(start);
}
