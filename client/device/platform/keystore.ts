import { copyBytes } from '../../../protocol/core/bytes.ts';
import { randomScalar } from '../../../protocol/crypto/curve.ts';
import type { CryptoProvider, Random } from '../../../protocol/crypto/provider.ts';
import { type Commitment, commit, type Signer, schnorrSign } from '../../../protocol/crypto/schnorr.ts';

/** Holds a device's private key, which never leaves it. No stock module signs this way; for those there is `Anchor`. */
export interface Keystore extends Signer {
  /** Makes commitments ahead until `count` are in stock. Called in idle time; `sign` must also work without it. */
  prepare?(count: number): Promise<void>;
}

/** A keystore in process memory. Commitments are never written anywhere, so a restart cannot reuse one. */
export function softwareKeystore(privateKey: Uint8Array, crypto: CryptoProvider, random: Random): Keystore {
  const d = copyBytes(privateKey);
  const stock: Commitment[] = [];
  const fresh = (): Commitment => commit(crypto, randomScalar(random));
  return {
    publicKey: crypto.secret(d).publicKey,
    async prepare(count) {
      while (stock.length < count) stock.push(fresh());
    },
    async sign(message) {
      for (;;) {
        const commitment = stock.pop() ?? fresh();
        const signed = schnorrSign(d, commitment, message);
        commitment.c.fill(0);
        if (signed) return signed;
      }
    },
  };
}
