import { base64urlnopad } from '@scure/base';
import { SakmpError } from './errors.ts';

/** Bytes as they travel in JSON, headers and secrets: base64url without padding. */
export function toText(bytes: Uint8Array): string {
  return base64urlnopad.encode(bytes);
}

/** The inverse of {@link toText}. The error names `what` but never repeats the text, which may be a secret. */
export function fromText(text: string, what: string): Uint8Array {
  try {
    return base64urlnopad.decode(text);
  } catch {
    throw new SakmpError(
      'malformed',
      `This is not a valid ${what}: it is not base64url. Check that it was copied whole.`,
    );
  }
}
