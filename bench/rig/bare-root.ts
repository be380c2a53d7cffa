import { hash } from 'node:crypto';
import { sha256 } from '@noble/hashes/sha2.js';
import { HASH_BYTES, KEY_BYTES } from '../../protocol/core/limits.ts';

type HashInto = (input: Uint8Array, target: Buffer, start: number) => void;

/** The baseline is the faster of these. Node gives a digest several times faster as text than as a Buffer. */
export const HASHES: Record<'noble' | 'native', HashInto> = {
  noble: (input, target, start) => target.set(sha256(input), start),
  native: (input, target, start) => target.write(hash('sha256', input, 'binary'), start, 'binary'),
};

const leaf = new Uint8Array(1 + KEY_BYTES);
const empty = Uint8Array.of(0);
// One input for each depth. noble is slower on a Buffer, so each has a plain view too.
const pairs = Array.from({ length: 32 }, () => {
  const buffer = Buffer.alloc(1 + 2 * HASH_BYTES, 1);
  return { buffer, plain: new Uint8Array(buffer.buffer) };
});

/** The RFC 6962 root of `size` keys that lie side by side. It parses nothing, keeps nothing and allocates nothing. */
export function bareRoot(keys: Uint8Array, size: number, hashInto: HashInto): Buffer {
  const subtree = (first: number, count: number, depth: number, target: Buffer, start: number): void => {
    if (count === 1) {
      for (let at = 0; at < KEY_BYTES; at++) leaf[at + 1] = keys[first * KEY_BYTES + at] as number;
      hashInto(leaf[1] === 0 ? empty : leaf, target, start);
      return;
    }
    const half = 1 << (31 - Math.clz32(count - 1));
    const { buffer, plain } = pairs[depth] as (typeof pairs)[number];
    subtree(first, half, depth + 1, buffer, 1);
    subtree(first + half, count - half, depth + 1, buffer, 1 + HASH_BYTES);
    hashInto(plain, target, start);
  };
  const root = Buffer.alloc(HASH_BYTES);
  subtree(0, size, 0, root, 0);
  return root;
}
