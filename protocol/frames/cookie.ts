import { utf8ToBytes } from '@noble/hashes/utils.js';
import { Writer } from '../core/bytes.ts';
import type { KeySource } from '../crypto/kdf.ts';
import { readFrame, startFrame, tagOf } from './frame.ts';

/** The size of a cookie, which is always the end of the frame that echoes it. */
export const COOKIE_BYTES = 16;

/** The cookie of one address in one period. Only the holder of `secret` can make or check it. */
export function cookieFor(secret: KeySource, address: string, period: number): Uint8Array {
  const context = new Writer().u48(period).bytes(utf8ToBytes(address)).transient();
  return secret.derive('cookie', context).slice(0, COOKIE_BYTES);
}

/** The frame that hands a cookie to the sender of `request`. */
export function createCookie(request: Uint8Array, cookie: Uint8Array): Uint8Array {
  return startFrame('cookie').u32(tagOf(request)).bytes(cookie).finish();
}

/** The cookie in such a frame. */
export function consumeCookie(frame: Uint8Array): Uint8Array {
  return readFrame(frame, (reader) => reader.pass(4).bytes(COOKIE_BYTES));
}
