import { bytesToHex } from '@noble/hashes/utils.js';
import { sha256 } from '../crypto/sha256.ts';
import { MAX_LABEL_LENGTH } from './limits.ts';

/** A key's fingerprint: the SHA-256 of its compressed point, in hex. It has no label, so that any tool can compute it. */
export function fingerprintOf(compressedKey: Uint8Array): string {
  return bytesToHex(sha256(compressedKey));
}

/** What stands between the groups of a plate: spaces, dashes, and the dots of any script. */
export const SEPARATOR = /[\s\p{Dash}.·•‧∙⋅・。۔٫]/u;

const IGNORED = new RegExp(String.raw`${SEPARATOR.source}|[\p{Cc}\p{Default_Ignorable_Code_Point}]`, 'gu');

// Cyrillic capitals, then Greek ones, and the Latin ones that they look like.
const FOREIGN = 'АВЕЅІЈКМНОРСТУХΑΒΕΖΗΙΚΜΝΟΡΤΥΧ';
const LATIN = 'ABESIJKMHOPCTYXABEZHIKMNOPTYX';

function inLatin(character: string): string {
  const code = character.codePointAt(0) as number;
  // Unicode keeps each script's digits in a row from zero to nine, and some such rows adjoin.
  let run = 0;
  while (/\p{Nd}/u.test(String.fromCodePoint(code - run))) run++;
  return run > 0 ? String((run - 1) % 10) : (LATIN[FOREIGN.indexOf(character)] ?? character);
}

/**
 * A label or plate as it is compared: without case, width or separators, and with Latin digits and letters for those
 * that look or count alike. Accents count, as on a plate.
 */
export function fold(text: string): string {
  // Lower case first, so that both sharp esses become SS. Upper case last, because it has one sigma and one I.
  const upper = text.normalize('NFKC').replace(IGNORED, '').toLowerCase().toUpperCase().replaceAll('I\u0307', 'I');
  // Normalising can make a text many times longer.
  const short = upper.length > MAX_LABEL_LENGTH ? [...upper].slice(0, MAX_LABEL_LENGTH).join('') : upper;
  return short.replace(/(?![0-9])\p{Nd}|[Α-Х]/gu, inLatin);
}

/** A VIN as it is compared. No VIN has I, O or Q, so each stands for the digit that it was mistaken for. */
export function foldVin(text: string): string {
  return fold(text).replaceAll('I', '1').replace(/[OQ]/g, '0');
}
