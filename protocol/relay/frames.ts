import { SakmpError } from '../core/errors.ts';
import { MAX_DOWNLOAD_BYTES } from '../core/limits.ts';
import { COOKIE_BYTES } from '../frames/cookie.ts';
import { readFrame, startFrame } from '../frames/frame.ts';
import { RELAY_CHUNK_BYTES } from '../frames/limits.ts';

const DOCUMENTS = ['trust', 'delta', 'piece'] as const;

/** A request for one chunk of the trust document, or of a delta or piece of the RSU directory. */
export interface Fetch {
  readonly tag: number;
  readonly document: (typeof DOCUMENTS)[number];
  /** The version that a delta starts from, a piece's index, or 0. */
  readonly argument: number;
  /** 0 for the first chunk. Later ones name the edition that it gave, so that a heartbeat cannot come between. */
  readonly edition: number;
  readonly chunk: number;
}

/** The answer to a fetch. */
export interface Fetched {
  readonly tag: number;
  /** 0 if there is no such document or edition. */
  readonly edition: number;
  /** The size of the whole document. */
  readonly total: number;
  readonly bytes: Uint8Array;
}

/** A fetch frame up to its cookie. */
export function encodeFetch({ tag, document, argument, edition, chunk }: Fetch): Uint8Array {
  return startFrame('fetch').u32(tag).oneOf(DOCUMENTS, document).u48(argument).u32(edition).u16(chunk).finish();
}

/** Decodes a whole fetch frame. */
export function decodeFetch(frame: Uint8Array): Fetch {
  return readFrame(frame.subarray(0, -COOKIE_BYTES), (reader) => ({
    tag: reader.u32(),
    document: reader.oneOf(DOCUMENTS),
    argument: reader.u48(),
    edition: reader.u32(),
    chunk: reader.u16(),
  }));
}

/** A fetched frame. */
export function encodeFetched({ tag, edition, total, bytes }: Fetched): Uint8Array {
  return startFrame('fetched').u32(tag).u32(edition).u32(total).bytes(bytes).finish();
}

/** The inverse of {@link encodeFetched}. */
export function decodeFetched(frame: Uint8Array): Fetched {
  return readFrame(frame, (reader) => ({
    tag: reader.u32(),
    edition: reader.u32(),
    total: reader.u32(),
    bytes: reader.rest(),
  }));
}

/** Decodes the answer to a fetch of `chunk`, and refuses one of the wrong size. */
export function consumeFetched(frame: Uint8Array, chunk: number): Fetched {
  const fetched = decodeFetched(frame);
  const expected = Math.max(0, Math.min(RELAY_CHUNK_BYTES, fetched.total - chunk * RELAY_CHUNK_BYTES));
  if (fetched.total > MAX_DOWNLOAD_BYTES || fetched.bytes.length !== expected) {
    throw new SakmpError('malformed', 'A relayed chunk has the wrong size.');
  }
  return fetched;
}
