import { decode, Reader, Writer } from '../core/bytes.ts';
import { MAX_GAPS } from '../core/limits.ts';
import { sha256 } from '../crypto/sha256.ts';
import { HEADER_BYTES, readFrame, startFrame } from '../frames/frame.ts';
import { MAX_FRAME_BYTES } from '../frames/limits.ts';
import type { List, PageContent } from './bulletin.ts';
import { LISTS } from './bulletin.ts';

// How devices find out which of them lacks pages. Neither frame names anyone, and neither is trusted.

/** A range of marks: after `from`, up to `to`. */
export interface Gap {
  readonly from: number;
  readonly to: number;
}

/** How far a holder is in one list. */
export interface Progress {
  /** The end and the date of its newest page, or 0. */
  readonly to: number;
  readonly time: number;
  /** What it lacks before that and can still matter, newest first. */
  readonly gaps: readonly Gap[];
}

/** How far a holder is in every list. */
export interface Want {
  /** Of the certificate that it holds. */
  readonly keyEpoch: number;
  readonly lists: Readonly<Record<List, Progress>>;
}

const DIGEST_BYTES = 4;
const GAP_BYTES = 12;
/** The size of a want frame with no gaps. */
export const MIN_WANT_BYTES = HEADER_BYTES + 1 + 4 + LISTS.length * 13;

/** A value for each list. */
export function byList<Value>(make: (list: List) => Value): Record<List, Value> {
  return { rsus: make('rsus'), revocations: make('revocations'), retirements: make('retirements') };
}

/** A want as it stands in its frame and in a sync. */
export function encodeWant({ keyEpoch, lists }: Want): Uint8Array {
  const writer = new Writer().u32(keyEpoch);
  for (const { to, time, gaps } of LISTS.map((list) => lists[list])) {
    writer.u48(to).u48(time).u8(gaps.length);
    for (const gap of gaps) writer.u48(gap.from).u48(gap.to);
  }
  return writer.finish();
}

/** The inverse of {@link encodeWant}. */
export function decodeWant(bytes: Uint8Array): Want {
  return decode(bytes, 'want', (reader) => ({
    keyEpoch: reader.u32(),
    lists: byList(() => {
      const [to, time, count] = [reader.u48(), reader.u48(), reader.u8()];
      if (count > MAX_GAPS) reader.fail(`it names ${count} gaps`);
      return { to, time, gaps: Array.from({ length: count }, () => ({ from: reader.u48(), to: reader.u48() })) };
    }),
  }));
}

/** What a beacon says of a want: enough to tell whether two holders are equally far. */
export function digestOf(want: Want): number {
  return new Reader(sha256(encodeWant(want)).subarray(0, DIGEST_BYTES), 'digest').u32();
}

/** `isDirect` says that the sender cannot broadcast, and so may not hear broadcasts either. */
export function createBeacon(isDirect: boolean, digest: number): Uint8Array {
  return startFrame('beacon').flag(isDirect).u32(digest).finish();
}

/** The inverse of {@link createBeacon}. */
export function consumeBeacon(frame: Uint8Array): { isDirect: boolean; digest: number } {
  return readFrame(frame, (reader) => ({ isDirect: reader.flag(), digest: reader.u32() }));
}

/** A want frame of at most `room` bytes. Without room for its gaps, it asks for all that follows the oldest. */
export function createWant(isDirect: boolean, want: Want, room = MAX_FRAME_BYTES): Uint8Array {
  const gaps = LISTS.reduce((count, list) => count + want.lists[list].gaps.length, 0);
  const folded = (list: List): Progress => {
    const { to, time, gaps } = want.lists[list];
    return { to: gaps.at(-1)?.from ?? to, time, gaps: [] };
  };
  const fitting = MIN_WANT_BYTES + gaps * GAP_BYTES <= room ? want : { ...want, lists: byList(folded) };
  return startFrame('want').flag(isDirect).bytes(encodeWant(fitting)).finish();
}

/** The inverse of {@link createWant}. */
export function consumeWant(frame: Uint8Array): { isDirect: boolean; want: Want } {
  return readFrame(frame, (reader) => ({ isDirect: reader.flag(), want: decodeWant(reader.rest()) }));
}

/** Whether a holder that has come this far lacks something on `page`. */
export function lacks({ to, time, gaps }: Progress, page: PageContent): boolean {
  return (
    page.to > to || (page.to === to && page.time > time) || gaps.some((gap) => page.from < gap.to && page.to > gap.from)
  );
}

/** Whether the holder of `other` may have a page that the holder of `own` lacks. */
export function mayHelp(other: Want, own: Want): boolean {
  return LISTS.some((list) => {
    const [theirs, { to, time, gaps }] = [other.lists[list], own.lists[list]];
    return theirs.to > to || (theirs.to === to && theirs.time > time) || gaps.some((gap) => theirs.to > gap.from);
  });
}
