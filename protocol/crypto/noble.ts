import { gcm } from '@noble/ciphers/aes.js';
import { p256 } from '@noble/curves/nist.js';
import { KEY_BYTES } from '../core/limits.ts';
import { attempt, type CryptoProvider } from './provider.ts';

const { Point } = p256;

/** The pure JavaScript provider, which runs everywhere. */
export const nobleCrypto: CryptoProvider = {
  name: 'noble',
  secret: (scalar) => ({
    publicKey: p256.getPublicKey(scalar),
    agree: (peer) =>
      peer.length === KEY_BYTES ? attempt(() => p256.getSharedSecret(scalar, peer).slice(1)) : undefined,
  }),

  commitment(publicKey, e, s) {
    const P = attempt(() => Point.fromBytes(publicKey));
    // Everything here is public, so the faster variable-time multiplication is safe.
    const C = P && Point.BASE.multiplyUnsafe(s).subtract(P.multiplyUnsafe(e));
    return C && !C.is0() ? Point.Fp.toBytes(C.x) : undefined;
  },

  verifyEcdsa: (publicKey, message, signature) =>
    attempt(() => p256.verify(signature, message, publicKey, { lowS: false })) ?? false,

  seal: (key, nonce, plaintext, associated) => gcm(key, nonce, associated).encrypt(plaintext),

  open: (key, nonce, sealed, associated) => attempt(() => gcm(key, nonce, associated).decrypt(sealed)),
};
