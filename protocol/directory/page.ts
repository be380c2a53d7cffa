import type { Reader } from '../bytes.ts';
import { KEY_BYTES, PAGE_SLOTS } from '../limits.ts';
import { leafHash, rootOfSlots } from './merkle.ts';

/**
 * 64 slots, the same in memory, on disk and on the wire: a bitmap of the live slots (slot 0 is the low bit of byte 0),
 * then their keys. A page is never changed in place.
 */
export type Page = Uint8Array;

const BITMAP_BYTES = PAGE_SLOTS / 8;

/** A page with no live slot. */
export const EMPTY_PAGE: Page = new Uint8Array(BITMAP_BYTES);

/** How many pages a directory of `size` slots has. */
export function pageCount(size: number): number {
  return Math.ceil(size / PAGE_SLOTS);
}

/** How many slots of page `index` are given out in a directory of `size` slots. */
export function slotsInPage(index: number, size: number): number {
  return Math.min(PAGE_SLOTS, size - index * PAGE_SLOTS);
}

function isLive(page: Page, offset: number): boolean {
  return (((page[offset >>> 3] as number) >>> (offset & 7)) & 1) === 1;
}

const BITS_SET = Uint8Array.from({ length: 256 }, (_, byte) => byte.toString(2).replaceAll('0', '').length);

function liveBefore(bytes: Uint8Array, offset: number, start = 0): number {
  let count = 0;
  for (let at = start, left = offset; left > 0; at++, left -= 8) {
    count += BITS_SET[(bytes[at] as number) & (left < 8 ? (1 << left) - 1 : 255)] as number;
  }
  return count;
}

/** The length of the page that starts at `start` in `bytes`. */
export function pageLength(bytes: Uint8Array, start: number): number {
  return BITMAP_BYTES + liveBefore(bytes, PAGE_SLOTS, start) * KEY_BYTES;
}

/** The key in one slot of a page, as a view of it. */
export function keyInPage(page: Page, offset: number): Uint8Array | undefined {
  if (!isLive(page, offset)) return undefined;
  const start = BITMAP_BYTES + liveBefore(page, offset) * KEY_BYTES;
  return page.subarray(start, start + KEY_BYTES);
}

/** The slots that hold a key in `before` and none in `after`. */
export function emptiedSlots(before: Page, after: Page): number[] {
  const offsets: number[] = [];
  for (let at = 0; at < BITMAP_BYTES; at++) {
    const emptied = (before[at] as number) & ~(after[at] as number);
    for (let bit = 0; emptied >>> bit; bit++) if ((emptied >>> bit) & 1) offsets.push(8 * at + bit);
  }
  return offsets;
}

/** The page that results when the slots in `keys` are set or emptied. */
export function pageWith(page: Page, keys: ReadonlyMap<number, Uint8Array | undefined>): Page {
  let length = page.length;
  for (const [offset, key] of keys) length += (Number(!!key) - Number(isLive(page, offset))) * KEY_BYTES;
  const next = new Uint8Array(length);
  next.set(page.subarray(0, BITMAP_BYTES));
  let [read, written] = [BITMAP_BYTES, BITMAP_BYTES];
  for (const offset of [...keys.keys()].sort((a, b) => a - b)) {
    const start = BITMAP_BYTES + liveBefore(page, offset) * KEY_BYTES;
    if (start > read) next.set(page.subarray(read, start), written);
    written += start - read;
    read = isLive(page, offset) ? start + KEY_BYTES : start;
    const [key, bits, bit] = [keys.get(offset), next[offset >>> 3] as number, 1 << (offset & 7)];
    next[offset >>> 3] = key ? bits | bit : bits & ~bit;
    if (!key) continue;
    next.set(key, written);
    written += KEY_BYTES;
  }
  next.set(page.subarray(read), written);
  return next;
}

/** The leaf hashes of the first `slots` slots. */
export function pageLeaves(page: Page, slots: number): Uint8Array[] {
  return Array.from({ length: slots }, (_, offset) => leafHash(keyInPage(page, offset)));
}

/** The Merkle root of the first `slots` slots, of which there is at least one. */
export function pageRoot(page: Page, slots: number): Uint8Array {
  let rank = 0;
  return rootOfSlots(page, slots, (offset) => (isLive(page, offset) ? BITMAP_BYTES + rank++ * KEY_BYTES : -1));
}

/** Reads a page of which `slots` slots are given out, as a view of the input. */
export function readPage(reader: Reader, slots: number): Page {
  const start = reader.offset;
  const bitmap = reader.bytes(BITMAP_BYTES);
  const live = liveBefore(bitmap, PAGE_SLOTS);
  // The root does not cover slots beyond the size, so a key there would be believed without proof.
  if (slots < PAGE_SLOTS && live !== liveBefore(bitmap, slots)) reader.fail('a page has a key beyond the last slot');
  reader.bytes(live * KEY_BYTES);
  return reader.since(start);
}
