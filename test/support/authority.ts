import { randomBytes } from '@noble/hashes/utils.js';
import { DAY } from '../../protocol/core/limits.ts';
import { randomScalar } from '../../protocol/crypto/curve.ts';
import { importAuthorityKey } from '../../protocol/crypto/ecdsa.ts';
import { issueOnlineKey, openOnlineSigner } from '../../protocol/setup/online-signer.ts';

/** A new root with a certified online key. `issue` certifies another online key under the same root. */
export async function newAuthority(random = (length) => randomBytes(length)) {
  const root = await importAuthorityKey(randomScalar(random));
  const issue = async (terms = {}) => {
    const all = { keyEpoch: 1, expires: Date.now() + 3650 * DAY, ...terms };
    const secret = await issueOnlineKey(root.publicKey, root, all, random);
    return { secret, signer: await openOnlineSigner(secret) };
  };
  const { secret, signer } = await issue();
  return { root, secret, signer, issue, authority: signer.certificate.authority };
}
