import { p256 } from '@noble/curves/nist.js';
import { bytesToHex } from '@noble/hashes/utils.js';
import { platform } from '#platform';
import { randomScalar } from '../../../protocol/crypto/curve.ts';
import type { AuthorityKey } from '../../../protocol/crypto/ecdsa.ts';
import type { Random } from '../../../protocol/crypto/provider.ts';
import type { OnlineKeyTerms } from '../../../protocol/setup/certificate.ts';
import { certify, openCertificate } from '../../../protocol/setup/certificate.ts';
import type { OnlineSigner } from '../../../protocol/setup/online-signer.ts';

const KEPT_SIGNATURES = 64;

/** Signs with noble: WebCrypto is not repeatable, and answers on a real turn of the event loop. */
export function newKey(random: Random): AuthorityKey {
  const scalar = randomScalar(random);
  const recent = new Map<string, Uint8Array>();
  const sign = async (message: Uint8Array): Promise<Uint8Array> => {
    const name = bytesToHex(message);
    const signature = recent.get(name) ?? p256.sign(message, scalar);
    if (recent.size > KEPT_SIGNATURES) recent.clear();
    recent.set(name, signature);
    return signature;
  };
  return { publicKey: platform.crypto.secret(scalar).publicKey, sign };
}

/** A new online key that `root` has certified. */
export async function newSigner(
  root: AuthorityKey,
  terms: Omit<OnlineKeyTerms, 'onlineKey'>,
  random: Random,
): Promise<OnlineSigner> {
  const key = newKey(random);
  const certificate = await certify(root.publicKey, root, { ...terms, onlineKey: key.publicKey });
  return { key, certificate: openCertificate(certificate, platform.crypto) };
}
