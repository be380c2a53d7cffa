import { chacha20 } from '@noble/ciphers/chacha.js';
import { sha256 } from '@noble/hashes/sha2.js';
import { utf8ToBytes } from '@noble/hashes/utils.js';
import type { Random } from '../../protocol/crypto/provider.ts';

/** Bytes that depend on the seed alone, and so keep no key secret. */
export function seededRandom(seed: number | string): Random {
  const key = sha256(utf8ToBytes(String(seed)));
  let block = 0;
  let buffer: Uint8Array = new Uint8Array();
  return (length) => {
    if (buffer.length < length) {
      const nonce = new Uint8Array(12);
      new DataView(nonce.buffer).setUint32(0, block++);
      buffer = chacha20(key, nonce, new Uint8Array(Math.max(length, 1024)));
    }
    const bytes = buffer.slice(0, length);
    buffer = buffer.subarray(length);
    return bytes;
  };
}

/** Numbers from 0 up to 1, drawn from `random` many at a time. */
export function chances(random: Random): () => number {
  let buffer = new DataView(new ArrayBuffer(0));
  let at = 0;
  return () => {
    if (at === buffer.byteLength) [buffer, at] = [new DataView(random(4096).buffer as ArrayBuffer), 0];
    at += 4;
    return buffer.getUint32(at - 4) / 2 ** 32;
  };
}
