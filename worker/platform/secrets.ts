import { equalBytes } from '@noble/curves/utils.js';
import { bytesToHex, randomBytes, utf8ToBytes } from '@noble/hashes/utils.js';
import { HASH_BYTES } from '../../protocol/core/limits.ts';
import { toText } from '../../protocol/core/text.ts';
import { labelledHash } from '../../protocol/crypto/labels.ts';

/** 256 random bits. The prefix lets people and secret scanners tell what they have found. */
export function newSecret(purpose: 'operator' | 'link' | 'session'): string {
  return `sakmp_${purpose}_${toText(randomBytes(HASH_BYTES))}`;
}

/** What D1 holds in place of a secret. A fast hash is enough, because nobody chose the secret. */
export function secretHash(authority: Uint8Array, secret: string): string {
  return bytesToHex(labelledHash('operator-secret', authority, utf8ToBytes(secret)));
}

/** The CSRF token that goes with a cookie or an Access token. It follows from that secret, and does not give it away. */
export function csrfToken(authority: Uint8Array, secret: string): string {
  return toText(labelledHash('csrf', authority, utf8ToBytes(secret)));
}

/** Compares in a time that does not tell where two texts differ. */
export function isSameSecret(one: string, other: string): boolean {
  return equalBytes(utf8ToBytes(one), utf8ToBytes(other));
}
