import { SakmpError } from '../../../../protocol/core/errors.ts';
import { MAX_DOCUMENT_BYTES, MEBIBYTE, READ_BYTES } from '../limits.ts';

/** A file: a browser's `File`, or a stream of bytes such as Node's. It is read once. */
export type ByteSource = Blob | AsyncIterable<Uint8Array>;

async function* chunksOf(source: ByteSource): AsyncGenerator<Uint8Array> {
  if (Symbol.asyncIterator in source) return yield* source;
  for (let at = 0; at < source.size; at += READ_BYTES) {
    yield new Uint8Array(await source.slice(at, at + READ_BYTES).arrayBuffer());
  }
}

/** A file in pieces of a bounded size. `onBytes` hears the size of each. */
export async function* piecesOf(source: ByteSource, onBytes?: (bytes: number) => void): AsyncGenerator<Uint8Array> {
  for await (const chunk of chunksOf(source)) {
    for (let at = 0; at < chunk.length; at += READ_BYTES) {
      const piece = chunk.subarray(at, at + READ_BYTES);
      onBytes?.(piece.length);
      yield piece;
    }
  }
}

/** Reads until the pieces have this length, and gives those with the whole stream, to be read from its start. */
export async function peek<Piece extends { length: number }>(
  pieces: AsyncGenerator<Piece>,
  length: number,
): Promise<{ first: Piece[]; all: AsyncGenerator<Piece> }> {
  const first: Piece[] = [];
  for (let total = 0; total < length; ) {
    const { done, value } = await pieces.next();
    if (done) break;
    first.push(value);
    total += value.length;
  }
  async function* all(): AsyncGenerator<Piece> {
    yield* first;
    yield* pieces;
  }
  return { first, all: all() };
}

/** All the pieces of a file that has to be held whole, such as `a workbook`. */
export async function whole<Piece extends { length: number }>(
  pieces: AsyncGenerator<Piece>,
  what: string,
): Promise<Piece[]> {
  const { first } = await peek(pieces, MAX_DOCUMENT_BYTES + 1);
  if (first.reduce((sum, { length }) => sum + length, 0) <= MAX_DOCUMENT_BYTES) return first;
  const limit = `${MAX_DOCUMENT_BYTES / MEBIBYTE} MiB`;
  throw new SakmpError('too-large', `This file is over the ${limit} that ${what} may have. Split it, or give CSV.`);
}
