import { compress, readKey } from '../../../../protocol/api/keys/spelling.ts';
import { fold, foldVin } from '../../../../protocol/api/matching.ts';
import { packId, parseId } from '../../../../protocol/core/ids.ts';
import { attempt } from '../../../../protocol/crypto/provider.ts';
import { MIN_FINGERPRINT_DIGITS } from '../../../limits.ts';
import { fingerprintOfKey } from '../devices.ts';

/** The columns that a text is looked for in. A match in an earlier one ranks higher. */
export const FOLDED_FIELDS = ['plateFold', 'vinFold', 'labelFold'] as const;

/** Everything that a typed or pasted term could stand for. */
export interface Term {
  /** As each of {@link FOLDED_FIELDS} would hold it. */
  readonly folded: Record<(typeof FOLDED_FIELDS)[number], string>;
  /** Packed. */
  readonly id: number | undefined;
  /** A fingerprint or its start, or that of the public key which the term is. */
  readonly fingerprint: string | undefined;
}

/** Reads a term in all ways at once, since a plate can look like an ID and a VIN like a fingerprint. */
export function readTerm(text: string): Term {
  const folded = fold(text);
  const digits = folded
    .replaceAll(':', '')
    .replace(/^SHA256/, '')
    .toLowerCase();
  const key = readKey(text.trim(), {});
  const isFingerprint = /^[0-9a-f]{1,64}$/.test(digits) && digits.length >= MIN_FINGERPRINT_DIGITS;
  const typed = isFingerprint ? digits : undefined;
  const fingerprint = typeof key === 'string' ? fingerprintOfKey(compress(key)) : typed;
  const forms = { plateFold: folded, vinFold: foldVin(text), labelFold: folded };
  return { folded: forms, id: attempt(() => packId(parseId(folded))), fingerprint };
}
