import { p256 } from '@noble/curves/nist.js';

// noble converts by way of hex, which costs more than the arithmetic of a signature.

/** The size of a scalar or a coordinate. */
export const SCALAR_BYTES = 32;

const bytes = new Uint8Array(SCALAR_BYTES);
const words = new DataView(bytes.buffer);

/** The big-endian number in the 32 bytes from `start` on. */
export function scalarAt(source: Uint8Array, start = 0): bigint {
  for (let at = 0; at < SCALAR_BYTES; at++) bytes[at] = source[start + at] as number;
  const high = (words.getBigUint64(0) << 64n) | words.getBigUint64(8);
  const low = (words.getBigUint64(16) << 64n) | words.getBigUint64(24);
  bytes.fill(0);
  return (high << 128n) | low;
}

/** Writes a public number below 2²⁵⁶ to `target` from `start` on. */
export function writeScalar(value: bigint, target: Uint8Array, start = 0): Uint8Array {
  words.setBigUint64(0, value >> 192n);
  words.setBigUint64(8, value >> 128n);
  words.setBigUint64(16, value >> 64n);
  words.setBigUint64(24, value);
  target.set(bytes, start);
  return target;
}

/** Whether these are 32 bytes, from 1 to n − 1. */
export function isScalar(candidate: Uint8Array): boolean {
  return candidate.length === SCALAR_BYTES && p256.Point.Fn.isValidNot0(scalarAt(candidate));
}
