import { bytesToHex } from '@noble/hashes/utils.js';
import { sha256 } from '../crypto/sha256.ts';
import { MAX_LABEL_LENGTH } from './limits.ts';

/** A key's fingerprint: the SHA-256 of its compressed point, in hex. It has no label, so that any tool can compute it. */
export function fingerprintOf(compressedKey: Uint8Array): string {
  return bytesToHex(sha256(compressedKey));
}

const IGNORED = /[\s\p{Dash}\p{Cc}\p{Default_Ignorable_Code_Point}]/gu;

/** A label, VIN or plate as it is compared: without case, width, spaces or dashes. Accents count, as on a plate. */
export function fold(text: string): string {
  // Lower case first, so that both sharp esses become SS. Upper case last, because it has one sigma and one I.
  const upper = text.normalize('NFKC').replace(IGNORED, '').toLowerCase().toUpperCase().replaceAll('I\u0307', 'I');
  // Normalising can make a text many times longer.
  return upper.length > MAX_LABEL_LENGTH ? [...upper].slice(0, MAX_LABEL_LENGTH).join('') : upper;
}
