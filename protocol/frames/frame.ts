import { decode, Reader, Writer } from '../core/bytes.ts';
import { SakmpError } from '../core/errors.ts';
import { FRESHNESS, MAX_FRAME_BYTES } from './limits.ts';

/** The second byte of a frame is its position here. */
export const FRAME_TYPES = [
  'hello',
  'challenge',
  'response',
  'confirm',
  'cookie',
  'message',
  'receipt',
  'close',
  'attach',
  'attached',
  'fetch',
  'fetched',
  'broadcast',
  'announce',
  'group',
  'beacon',
  'want',
  'bulletin',
  'pass-broadcast',
] as const;

/** What a frame is. */
export type FrameType = (typeof FRAME_TYPES)[number];

/** The version and the type. */
export const HEADER_BYTES = 2;
/** The header and the tag by which the receiver finds its state. */
export const TAGGED_BYTES = HEADER_BYTES + 4;

/** The nonce of every key that seals only once. */
export const ZERO_NONCE: Uint8Array = new Uint8Array(12);

/** Starts a frame. */
export function startFrame(type: FrameType): Writer {
  return Writer.versioned().oneOf(FRAME_TYPES, type);
}

/** The type of a frame, once its size and version are found in order. */
export function frameType(frame: Uint8Array): FrameType {
  if (frame.length > MAX_FRAME_BYTES)
    throw new SakmpError('too-large', `A frame has at most ${MAX_FRAME_BYTES} bytes.`);
  return new Reader(frame, 'frame').version().oneOf(FRAME_TYPES);
}

/** Reads all that follows the header. */
export function readFrame<T>(frame: Uint8Array, read: (reader: Reader) => T): T {
  return decode(frame.subarray(HEADER_BYTES), 'frame', read);
}

/** The tag that follows the header. */
export function tagOf(frame: Uint8Array): number {
  return new Reader(frame, 'frame').pass(HEADER_BYTES).u32();
}

/** Whether a sealed or signed time is within the freshness window of the receiver's clock. */
export function isFresh(time: number, now: number): boolean {
  return Math.abs(now - time) <= FRESHNESS;
}
