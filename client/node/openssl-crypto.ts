import { createRequire } from 'node:module';
import { p256 } from '@noble/curves/nist.js';
import { bytesToHex, hexToBytes } from '@noble/hashes/utils.js';
import { copyBytes } from '../../protocol/core/bytes.ts';
import { SakmpError } from '../../protocol/core/errors.ts';
import { attempt, type CryptoProvider } from '../../protocol/crypto/provider.ts';
import { isScalar, writeScalar } from '../../protocol/crypto/scalar.ts';
import { nativeCrypto } from './native-crypto.ts';
import { bindOpenSsl, type Library, type OpenSsl } from './openssl.ts';

const { Fn } = p256.Point;

/** The provider on these bindings. ECDSA stays with `node:crypto`, which has no detour there. */
function providerOn(openssl: OpenSsl): CryptoProvider {
  const [first, second] = [new Uint8Array(Fn.BYTES), new Uint8Array(Fn.BYTES)];
  return {
    name: 'openssl',
    secret(scalar) {
      const k = copyBytes(scalar);
      const publicKey = isScalar(k) && openssl.multiply(k);
      if (!publicKey) throw new SakmpError('invalid-key', 'A private key is 32 bytes, from 1 to the order of P-256.');
      return {
        publicKey,
        agree(peer) {
          const shared = openssl.multiply(k, peer);
          const x = shared?.slice(1);
          shared?.fill(0);
          return x;
        },
      };
    },
    commitment(publicKey, e, s) {
      if (!Fn.isValidNot0(e) || !Fn.isValidNot0(s)) return undefined;
      return openssl.combine(writeScalar(s, first), writeScalar(Fn.ORDER - e, second), publicKey)?.slice(1);
    },
    verifyEcdsa: nativeCrypto.verifyEcdsa,
    seal: (key, nonce, plaintext, associated) => openssl.gcm(true, key, nonce, plaintext, associated) as Uint8Array,
    open: (key, nonce, sealed, associated) => attempt(() => openssl.gcm(false, key, nonce, sealed, associated)),
    hashChain: openssl.hashChain,
    hmacInto: openssl.hmacInto,
  };
}

/** What other implementations give for the calls in {@link knowsAnswers}. */
const ANSWERS = [
  '026ff03b949241ce1dadd43519e6960e0a85b41a69a05c328103aa2bce1594ca16',
  '489b7d3981c48bf53d6007123ebef4db2c8ced456c787747e2e158f35c9beab6',
  '12e0476cb12267d7f8a628c8057ab1c0404b0b457223ad3d63bcbceafade042c',
  '04d5ca4a49ea494230e4cfb8696201973c7bbf9f3d',
  '0303030303',
  '1357aa3706ec2833185e95392980d6b73293069fad4874bee5e01abe11458275',
  '70331aed02c9a493914b4f5bc19b23d610812c4e08219c1d822f1fb55686b338',
];

/** Whether every operation gives its known answer, and refuses what it must. */
function knowsAnswers(crypto: CryptoProvider): boolean {
  const [key, nonce, text] = [new Uint8Array(32).fill(1), new Uint8Array(12).fill(2), new Uint8Array(5).fill(3)];
  const { publicKey, agree } = crypto.secret(key);
  const sealed = crypto.seal(key, nonce, text, nonce);
  const [links, mac] = [new Uint8Array(96), new Uint8Array(32)];
  crypto.hmacInto?.(key, text, mac);
  crypto.hashChain?.(key.subarray(16), links);
  const answers = [
    publicKey,
    agree(publicKey),
    crypto.commitment(publicKey, Fn.ORDER / 3n, Fn.ORDER / 5n),
    sealed,
    crypto.open(key, nonce, sealed, nonce),
    links.subarray(64),
    mac,
  ];
  const refusals = [
    agree(hexToBytes(`02${'00'.repeat(31)}01`)),
    crypto.commitment(publicKey, 1n, Fn.fromBytes(key)),
    crypto.open(key, nonce, sealed, text),
  ];
  return answers.every((answer, at) => answer && bytesToHex(answer) === ANSWERS[at]) && !refusals.some(Boolean);
}

/** The provider on the OpenSSL in the library that `load` gives, unless anything about it fails. */
export function loadOpenSsl(load: () => Library): CryptoProvider | undefined {
  return attempt(() => {
    const crypto = providerOn(bindOpenSsl(load()));
    return knowsAnswers(crypto) ? crypto : undefined;
  });
}

let chosen: CryptoProvider | undefined;

/**
 * The provider that devices on Node use by default: `openssl` if koffi loads and the known answers come out, and
 * otherwise `node:crypto`, which `SAKMP_NO_OPENSSL=1` also forces. The first call decides.
 */
export function defaultCrypto(): CryptoProvider {
  if (chosen) return chosen;
  const isAllowed = ['', '0'].includes(process.env.SAKMP_NO_OPENSSL ?? '');
  const ownProcess = (): Library => createRequire(import.meta.url)('koffi').load(null);
  chosen = (isAllowed && loadOpenSsl(ownProcess)) || nativeCrypto;
  return chosen;
}
