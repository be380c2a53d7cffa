import { decode, Writer } from '../bytes.ts';
import { HASH_BYTES, PIECE_LEVEL, PIECE_PAGES, PIECE_SLOTS } from '../limits.ts';
import { demandRoot } from './delta.ts';
import { type Head, readHead } from './head.ts';
import { climb, rootOf, siblingsOf } from './merkle.ts';
import { type Page, pageCount, pageRoot, readPage, slotsInPage } from './page.ts';
import { pathFrom, type Tree } from './tree.ts';

/**
 * 4,096 slots of a snapshot with the head that was current when they were read and the path to its root. Pieces of
 * different versions make a whole directory once the changes since the oldest of them are applied on top.
 */
export interface Piece {
  readonly head: Head;
  readonly index: number;
  readonly pages: readonly Page[];
  readonly path: readonly Uint8Array[];
}

/** How many pieces a directory of `size` slots has. An empty one has a piece with no pages, which carries its head. */
export function pieceCount(size: number): number {
  return Math.max(1, Math.ceil(size / PIECE_SLOTS));
}

function pagesOf(index: number, size: number): number[] {
  const first = index * PIECE_PAGES;
  return Array.from({ length: Math.min(PIECE_PAGES, pageCount(size) - first) }, (_, offset) => first + offset);
}

/** Piece `index` of a tree, which must be in the state that `head` signs. */
export function encodePiece(tree: Tree, head: Head, index: number): Uint8Array {
  const writer = Writer.versioned().bytes(head.bytes).u32(index);
  for (const page of pagesOf(index, tree.size)) writer.bytes(tree.page(page));
  for (const hash of pathFrom(tree, PIECE_LEVEL, index)) writer.bytes(hash);
  return writer.finish();
}

/** Decodes a piece, whose pages are views of `bytes`. Nothing in it is verified yet. */
export function decodePiece(bytes: Uint8Array): Piece {
  return decode(bytes, 'snapshot piece', (reader) => {
    const head = readHead(reader.version());
    const index = reader.u32();
    if (index >= pieceCount(head.size)) reader.fail(`its directory has no piece ${index}`);
    const pages = pagesOf(index, head.size).map((page) => readPage(reader, slotsInPage(page, head.size)));
    const path = siblingsOf(index, pieceCount(head.size)).map(() => reader.bytes(HASH_BYTES));
    return { head, index, pages, path };
  });
}

/** Checks a piece against its head, which the caller has verified, and returns its pages' roots for reuse. */
export function checkPiece({ head, index, pages, path }: Piece): Uint8Array[] {
  const roots = pages.map((page, at) => pageRoot(page, slotsInPage(index * PIECE_PAGES + at, head.size)));
  demandRoot(head, head.size, climb(rootOf(roots), index, pieceCount(head.size), path), 'snapshot piece');
  return roots;
}
