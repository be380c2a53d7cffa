import {
  createCipheriv,
  createDecipheriv,
  createECDH,
  createPublicKey,
  createSecretKey,
  ECDH,
  type KeyObject,
  verify,
} from 'node:crypto';
import { p256 } from '@noble/curves/nist.js';
import { copyBytes, Writer } from '../../protocol/core/bytes.ts';
import { KEY_BYTES, SIGNATURE_BYTES } from '../../protocol/core/limits.ts';
import { attempt, type CryptoProvider, TAG_BYTES } from '../../protocol/crypto/provider.ts';

const CURVE = 'prime256v1';
const { Point } = p256;
const { Fn } = Point;

/** For the public scalars of a verification. */
const verifying = createECDH(CURVE);

function multiplier(scalar: Uint8Array, ecdh: ECDH): ECDH {
  ecdh.setPrivateKey(scalar);
  return ecdh;
}

// OpenSSL checks each point that it gives or takes, so noble need not check them again.
function toPoint(uncompressed: Buffer): InstanceType<typeof Point> {
  const coordinate = (start: number): bigint => BigInt(`0x${uncompressed.toString('hex', start, start + 32)}`);
  return Point.fromAffine({ x: coordinate(1), y: coordinate(33) });
}

function toBytes(prefix: string, ...numbers: bigint[]): Buffer {
  return Buffer.from(prefix + numbers.map((number) => number.toString(16).padStart(64, '0')).join(''), 'hex');
}

/** The same memory without Buffer's own `slice`, which would not copy. */
function plain({ buffer, byteOffset, length }: Buffer): Uint8Array {
  return new Uint8Array(buffer, byteOffset, length);
}

/** A compressed point as an uncompressed one. Throws if it is not on the curve. */
export function decompress(key: Uint8Array): Buffer {
  return ECDH.convertKey(key, CURVE, undefined, undefined, 'uncompressed') as Buffer;
}

// Importing a key costs more than verifying with it, and nearly every signature is by the same online key.
let lastVerifier: { key: Buffer; object: KeyObject } | undefined;

function verifierFor(key: Uint8Array): KeyObject {
  if (!lastVerifier?.key.equals(key)) {
    const point = decompress(key);
    const jwk = { kty: 'EC', crv: 'P-256', x: point.toString('base64url', 1, 33), y: point.toString('base64url', 33) };
    lastVerifier = { key: Buffer.from(key), object: createPublicKey({ key: jwk, format: 'jwk' }) };
  }
  return lastVerifier.object;
}

/** `r ‖ s` as DER. Node and noble can both do this, for a tenth of the verification's cost or more. */
function toDer(signature: Uint8Array): Uint8Array {
  const writer = new Writer().u8(0x30).u8(0);
  for (const end of [SIGNATURE_BYTES / 2, SIGNATURE_BYTES]) {
    let start = end - SIGNATURE_BYTES / 2;
    while (start < end - 1 && signature[start] === 0) start++;
    const sign = (signature[start] as number) >>> 7;
    writer.u8(0x02).u8(sign + end - start);
    if (sign) writer.u8(0);
    writer.bytes(signature.subarray(start, end));
  }
  const der = writer.transient();
  der[1] = der.length - 2;
  return der;
}

/** The provider on `node:crypto`, which is the default on Node where OpenSSL cannot be called directly. */
export const nativeCrypto: CryptoProvider = {
  name: 'node:crypto',
  secret(scalar) {
    const ecdh = multiplier(scalar, createECDH(CURVE));
    return {
      publicKey: copyBytes(ecdh.getPublicKey(null, 'compressed')),
      agree: (peer) => (peer.length === KEY_BYTES ? attempt(() => copyBytes(ecdh.computeSecret(peer))) : undefined),
    };
  },

  // OpenSSL offers no s·G − e·P, but only its x is needed, and x(s·G − e·P) = x(e·(P − (s/e)·G)): an ECDH.
  commitment: (publicKey, e, s) =>
    attempt(() => {
      const offset = toPoint(multiplier(toBytes('', Fn.div(s, e)), verifying).getPublicKey());
      const base = toPoint(decompress(publicKey)).subtract(offset);
      if (base.is0()) return undefined;
      const { x, y } = base.toAffine();
      return copyBytes(multiplier(toBytes('', e), verifying).computeSecret(toBytes('04', x, y)));
    }),

  verifyEcdsa: (publicKey, message, signature) =>
    signature.length === SIGNATURE_BYTES &&
    (attempt(() => verify('sha256', message, verifierFor(publicKey), toDer(signature))) ?? false),

  // Given raw bytes, Node 24 spends several times the cipher's cost on finding out that they are no key object.
  seal(key, nonce, plaintext, associated) {
    const cipher = createCipheriv('aes-256-gcm', createSecretKey(key), nonce).setAAD(associated);
    return plain(Buffer.concat([cipher.update(plaintext), cipher.final(), cipher.getAuthTag()]));
  },

  open: (key, nonce, sealed, associated) =>
    attempt(() => {
      const decipher = createDecipheriv('aes-256-gcm', createSecretKey(key), nonce, { authTagLength: TAG_BYTES });
      decipher.setAAD(associated).setAuthTag(sealed.subarray(-TAG_BYTES));
      const plaintext = decipher.update(sealed.subarray(0, -TAG_BYTES));
      decipher.final();
      return plain(plaintext);
    }),
};
