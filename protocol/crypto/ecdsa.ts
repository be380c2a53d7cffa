import { p256 } from '@noble/curves/nist.js';
import { copyBytes } from '../core/bytes.ts';
import { toText } from '../core/text.ts';

/** An ECDSA key: a root or online key of the RTA, or a device's anchor. */
export interface AuthorityKey {
  /** Compressed, 33 bytes. */
  readonly publicKey: Uint8Array;
  /** ECDSA with SHA-256, as `r ‖ s`. */
  sign(message: Uint8Array): Promise<Uint8Array>;
}

/** Hands a private scalar to WebCrypto, which signs with it from then on. */
export async function importAuthorityKey(scalar: Uint8Array): Promise<AuthorityKey> {
  const point = p256.getPublicKey(scalar, false);
  const jwk = { kty: 'EC', crv: 'P-256', d: toText(scalar), x: toText(point.slice(1, 33)), y: toText(point.slice(33)) };
  const key = await crypto.subtle.importKey('jwk', jwk, { name: 'ECDSA', namedCurve: 'P-256' }, false, ['sign']);
  return {
    publicKey: p256.getPublicKey(scalar),
    sign: async (message) =>
      new Uint8Array(await crypto.subtle.sign({ name: 'ECDSA', hash: 'SHA-256' }, key, copyBytes(message))),
  };
}
