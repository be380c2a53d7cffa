import { echo } from '../../../../protocol/api/keys/fault.ts';
import { fold } from '../../../../protocol/api/matching.ts';

// ISO 3779: 17 characters without I, O and Q, of which the last four are digits.
const VIN = /(?<![A-Za-z0-9])(?!\d{17})(?:[A-HJ-NPR-Z0-9]{13}|[a-hj-npr-z0-9]{13})\d{4}(?![A-Za-z0-9])/g;

/** The VINs that stand as words in a text, such as a file's name or a certificate's subject. */
export function vinsIn(text: string): string[] {
  return [...new Set(text.match(VIN)?.map((vin) => vin.toUpperCase()))];
}

/** Why `text` cannot be a VIN, if it cannot. The check digit is left alone, since most countries do not use one. */
export function vinDoubt(text: string): string | undefined {
  if (/^[A-HJ-NPR-Z0-9]{17}$/.test(text)) return undefined;
  const folded = fold(text);
  if (folded.length !== 17) return `${echo(text)} cannot be a VIN, which has 17 characters.`;
  const stray = /[^A-HJ-NPR-Z0-9]/u.exec(folded)?.[0];
  return stray && `${echo(text)} cannot be a VIN, which never has "${stray}".`;
}
