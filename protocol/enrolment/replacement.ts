import { decode, Writer } from '../core/bytes.ts';
import { SakmpError } from '../core/errors.ts';
import { KEY_BYTES, SIGNATURE_BYTES } from '../core/limits.ts';
import type { CryptoProvider } from '../crypto/provider.ts';
import { type Signer, signAs, verifyFrom } from '../crypto/schnorr.ts';

/** A new key, with its own signature that it succeeds `oldKey`. No other device can claim the key with it. */
export async function signReplacement(next: Signer, authority: Uint8Array, oldKey: Uint8Array): Promise<Uint8Array> {
  const { signature } = await signAs(next, 'key-replacement', authority, oldKey);
  return Writer.versioned().bytes(next.publicKey).bytes(signature).finish();
}

/** Checks what {@link signReplacement} made, and gives the new key, which is then also known to be on the curve. */
export function openReplacement(
  bytes: Uint8Array,
  authority: Uint8Array,
  oldKey: Uint8Array,
  crypto: CryptoProvider,
): Uint8Array {
  const { key, signature } = decode(bytes, 'key replacement', (reader) => ({
    key: reader.version().bytes(KEY_BYTES),
    signature: reader.bytes(SIGNATURE_BYTES),
  }));
  if (verifyFrom(crypto, key, 'key-replacement', authority, oldKey, signature)) return key;
  throw new SakmpError('bad-signature', 'The new key did not sign that it replaces this one. Sign with the new key.');
}
