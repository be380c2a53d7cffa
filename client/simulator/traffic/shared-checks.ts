import { equalBytes } from '@noble/curves/utils.js';
import { bytesToHex } from '@noble/hashes/utils.js';
import type { CryptoProvider } from '../../../protocol/crypto/provider.ts';
import { SHARED_CHECKS } from './limits.ts';

function remembering<Key, Value>(): (key: Key, work: () => Value) => Value {
  const known = new Map<Key, Value>();
  return (key, work) => {
    if (known.size >= SHARED_CHECKS) known.clear();
    const value = known.get(key) ?? work();
    known.set(key, value);
    return value;
  };
}

/** A provider for many simulated devices, which does each verification once: they all hear the same frames. */
export function sharingChecks(base: CryptoProvider): CryptoProvider {
  const commitments = remembering<bigint, { publicKey: Uint8Array; e: bigint; x: Uint8Array | undefined }>();
  const verdicts = remembering<string, boolean>();
  return {
    ...base,
    commitment(publicKey, e, s) {
      const work = (): Uint8Array | undefined => base.commitment(publicKey, e, s);
      const known = commitments(s, () => ({ publicKey: publicKey.slice(), e, x: work() }));
      return known.e === e && equalBytes(known.publicKey, publicKey) ? known.x : work();
    },
    verifyEcdsa: (...parts) => verdicts(parts.map(bytesToHex).join(), () => base.verifyEcdsa(...parts)),
  };
}
