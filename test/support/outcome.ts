import { SakmpError } from '../../protocol/core/errors.ts';

function codeOfError(error) {
  if (error instanceof SakmpError) return error.code;
  throw error;
}

/** The code that `action` throws, or 'accepted'. Any other kind of error fails the test. */
export function codeOf(action) {
  try {
    action();
    return 'accepted';
  } catch (error) {
    return codeOfError(error);
  }
}

/** The same for a promise. */
export function rejectionOf(promise) {
  return promise.then(() => 'accepted', codeOfError);
}

/** A copy of `bytes` with one bit changed. */
export function flipBit(bytes, bit) {
  const copy = new Uint8Array(bytes);
  copy[bit >>> 3] ^= 1 << (bit & 7);
  return copy;
}
