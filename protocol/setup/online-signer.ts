import { equalBytes } from '@noble/curves/utils.js';
import { decode, Writer } from '../core/bytes.ts';
import { SakmpError } from '../core/errors.ts';
import { fromText, toText } from '../core/text.ts';
import { randomScalar } from '../crypto/curve.ts';
import { type AuthorityKey, importAuthorityKey } from '../crypto/ecdsa.ts';
import { nobleCrypto } from '../crypto/noble.ts';
import { attempt, type Random } from '../crypto/provider.ts';
import { type Certificate, certify, type OnlineKeyTerms, openCertificate } from './certificate.ts';

/** The online key with its certificate: all that a deployed RTA needs to sign heads and parameters. */
export interface OnlineSigner {
  readonly key: AuthorityKey;
  readonly certificate: Certificate;
}

/**
 * Makes an online key, has the root certify it, and returns both as one secret. They travel together so that a
 * rotation is a single step, with no moment at which the key and the certificate disagree.
 */
export async function issueOnlineKey(
  rootChain: Uint8Array,
  root: AuthorityKey,
  terms: Omit<OnlineKeyTerms, 'onlineKey'>,
  random: Random,
): Promise<string> {
  const scalar = randomScalar(random);
  const certificate = await certify(rootChain, root, { ...terms, onlineKey: nobleCrypto.secret(scalar).publicKey });
  return toText(Writer.versioned().bytes(scalar).bytes(certificate).finish());
}

/** Opens what {@link issueOnlineKey} returned. */
export async function openOnlineSigner(secret: string): Promise<OnlineSigner> {
  const what = 'online key secret';
  const { scalar, certificate } = decode(fromText(secret.trim(), what), what, (reader) => ({
    scalar: reader.version().bytes(32),
    certificate: openCertificate(reader.rest(), nobleCrypto),
  }));
  const publicKey = attempt(() => nobleCrypto.secret(scalar).publicKey);
  if (!publicKey || !equalBytes(publicKey, certificate.onlineKey)) {
    throw new SakmpError('invalid-key', 'The online key does not match its certificate. Set the secret again, whole.');
  }
  return { key: await importAuthorityKey(scalar), certificate };
}
