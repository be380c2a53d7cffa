import { copyBytes } from '../../../protocol/core/bytes.ts';
import { SakmpError } from '../../../protocol/core/errors.ts';

/** An ECDSA key on P-256 that cannot be copied. It signs only when the device gets a new key. */
export interface Anchor {
  /** A SEC1 point, compressed or not. */
  readonly publicKey: Uint8Array;
  /** ECDSA over the SHA-256 of `message`, as `r ‖ s` or in DER. `signal` fires when the device stops waiting. */
  sign(message: Uint8Array, signal?: AbortSignal): Promise<Uint8Array>;
  /** Where a PKCS#11 anchor is. The storage remembers it, and on Node a device then finds the anchor by itself. */
  readonly uri?: string;
  /** A text that changes when the PIN may have. After `wrong-pin`, the schedule leaves the anchor alone until it does. */
  pinStamp?(): Promise<string>;
}

// Taken from the global, whose types are Node's or the DOM's.
type WebKey = Parameters<typeof crypto.subtle.sign>[1];

/** An anchor on a WebCrypto key pair whose private half is not extractable. Keep the pair, in IndexedDB for instance. */
export async function webCryptoAnchor(pair: {
  readonly privateKey: WebKey;
  readonly publicKey: WebKey;
}): Promise<Anchor> {
  const { privateKey, publicKey } = pair;
  const { name, namedCurve } = (privateKey?.algorithm ?? {}) as { name?: string; namedCurve?: string };
  if (name !== 'ECDSA' || namedCurve !== 'P-256' || privateKey.extractable || !privateKey.usages.includes('sign')) {
    throw new SakmpError(
      'invalid-key',
      "An anchor is an ECDSA pair on P-256 that signs and is not extractable. Make it with generateKey(…, false, ['sign']).",
    );
  }
  return {
    publicKey: new Uint8Array(await crypto.subtle.exportKey('raw', publicKey)),
    sign: async (message) =>
      new Uint8Array(await crypto.subtle.sign({ name: 'ECDSA', hash: 'SHA-256' }, privateKey, copyBytes(message))),
  };
}
