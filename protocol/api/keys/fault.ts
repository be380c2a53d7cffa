import type { ErrorCode } from '../../core/errors.ts';
import { MAX_ECHO_LENGTH } from '../limits.ts';

/** Why a row or a key cannot be used. `cause` is whole sentences, with the remedy. */
export class Fault {
  readonly code: ErrorCode;
  readonly cause: string;

  // Not an Error: a file may have a million bad rows, and a stack trace for each would take seconds.
  constructor(code: ErrorCode, cause: string) {
    this.code = code;
    this.cause = cause;
  }
}

/** A value for a message. A long one might be a secret, so only its length is given. */
export function echo(value: string): string {
  return value.length <= MAX_ECHO_LENGTH ? `"${value}"` : `(${value.length} characters)`;
}

/** The fault of a row with a private key. Like every message here, it repeats none of it. */
export const PRIVATE_KEY = new Fault(
  'private-key',
  'It holds a private key, which was not sent anywhere. Give only public keys, and make this device a new key pair: ' +
    'whoever has seen the file can pass for it.',
);

/** The fault of a value that has a private key's form, and nothing to show what else it is. */
export function likePrivateKey(what: string): Fault {
  const cause = `The ${what} has 32 bytes, as a private key does, so it was not sent anywhere.`;
  return new Fault('private-key', `${cause} A public key has 33 or 65. If it is private, make a new key pair.`);
}
