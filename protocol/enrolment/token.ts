import { equalBytes } from '@noble/curves/utils.js';
import { decode, Writer } from '../core/bytes.ts';
import { SakmpError } from '../core/errors.ts';
import { KINDS, type Kind } from '../core/ids.ts';
import { HASH_BYTES, NONCE_BYTES } from '../core/limits.ts';
import { fromText, toText } from '../core/text.ts';
import { labelledHash } from '../crypto/labels.ts';

/** A one-time permission to enrol. It also tells the device which authority to pin. */
export interface EnrolmentToken {
  readonly kind: Kind;
  readonly authority: Uint8Array;
  /** 16 random bytes. */
  readonly secret: Uint8Array;
}

// The prefix lets people and secret scanners recognise a token, and keeps it from starting with a dash.
const PREFIX = 'sakmp_enrol_';
const CHECKSUM_BYTES = 4;

/** What the RTA stores in place of a token. */
export function tokenHash({ kind, authority, secret }: EnrolmentToken): Uint8Array {
  return labelledHash('token', authority, Uint8Array.of(KINDS.indexOf(kind)), secret);
}

/** A token as text. Its checksum lets a device tell a typing error from another authority. */
export function encodeToken(token: EnrolmentToken): string {
  const writer = Writer.versioned().oneOf(KINDS, token.kind).bytes(token.authority).bytes(token.secret);
  return PREFIX + toText(writer.bytes(tokenHash(token).subarray(0, CHECKSUM_BYTES)).finish());
}

/** The inverse of {@link encodeToken}. White space around the text is ignored. */
export function decodeToken(text: string): EnrolmentToken {
  const what = 'enrolment token';
  const trimmed = text.trim();
  if (!trimmed.startsWith(PREFIX)) {
    throw new SakmpError(
      'malformed',
      `This is not an ${what}: those start with ${PREFIX}. Make one with "sakmp token create".`,
    );
  }
  return decode(fromText(trimmed.slice(PREFIX.length), what), what, (reader) => {
    const token = {
      kind: reader.version().oneOf(KINDS),
      authority: reader.bytes(HASH_BYTES),
      secret: reader.bytes(NONCE_BYTES),
    };
    if (!equalBytes(reader.bytes(CHECKSUM_BYTES), tokenHash(token).subarray(0, CHECKSUM_BYTES))) {
      reader.fail('its checksum is wrong, so copy it again');
    }
    return token;
  });
}
