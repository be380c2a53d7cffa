import { createHash } from 'node:crypto';
import { p256 } from '@noble/curves/nist.js';
import { bytesToHex, concatBytes, hexToBytes, randomBytes, utf8ToBytes } from '@noble/hashes/utils.js';
import { describe, expect, test } from 'vitest';
import { softwareKeystore } from '../../../client/device/platform/keystore.ts';
import { nativeCrypto } from '../../../client/node/native-crypto.ts';
import { defaultCrypto } from '../../../client/node/openssl-crypto.ts';
import { isPublicKey } from '../../../protocol/crypto/curve.ts';
import { importAuthorityKey } from '../../../protocol/crypto/ecdsa.ts';
import { nobleCrypto } from '../../../protocol/crypto/noble.ts';
import { commit, schnorrSign, schnorrVerify } from '../../../protocol/crypto/schnorr.ts';
import { flipBit } from '../../support/outcome.ts';

const { Fn } = p256.Point;
const d = hexToBytes('5202a3d8acaf6909d12c9a774cd886f9fba61137ffd3e8e76aed363fb47ac492');
const c = hexToBytes('de7e0e5e663f24183414b7c72f24546b81e9e5f410bebf26f3ca5fa82f5192c8');
const e = 'd7fb8135d8ea45e8fb3c9059f146e2630ef4bd51c4006a92edb4c8b0849963fb';
const s = 'b46d1525379e02e232d97928265b7254ea2ed97813454388c1a08f62dccd70b3';
const abc = utf8ToBytes('abc');
const publicKey = p256.getPublicKey(d);
const OFF_CURVE = hexToBytes(`02${'00'.repeat(31)}01`);

describe.each([
  ['noble', nobleCrypto],
  ['native', nativeCrypto],
  ['default', defaultCrypto()],
])('the %s provider', (_, crypto) => {
  test('signs and verifies the known answer', () => {
    const signed = schnorrSign(d, commit(crypto, c), abc);
    expect(bytesToHex(signed.signature)).toBe(e + s);
    expect(schnorrVerify(crypto, publicKey, abc, hexToBytes(e + s))).toEqual(p256.getPublicKey(c).slice(1));
  });

  test('refuses the known answer with any bit of signature or key changed', () => {
    for (let bit = 0; bit < 512; bit += 7) {
      expect(schnorrVerify(crypto, publicKey, abc, flipBit(hexToBytes(e + s), bit))).toBeUndefined();
      expect(schnorrVerify(crypto, flipBit(publicKey, bit % 264), abc, hexToBytes(e + s))).toBeUndefined();
    }
  });

  test('refuses e ≡ 0, s = 0, s = n and a commitment at infinity', () => {
    const [zero, order] = ['00'.repeat(32), Fn.ORDER.toString(16)];
    for (const signature of [zero + s, order + s, e + zero, e + order]) {
      expect(schnorrVerify(crypto, publicKey, abc, hexToBytes(signature))).toBeUndefined();
    }
    expect(crypto.commitment(publicKey, 5n, Fn.mul(5n, Fn.fromBytes(d)))).toBeUndefined();
  });

  test('finds the commitment when the addition in it is a doubling', () => {
    const expected = p256.getPublicKey(Fn.toBytes(Fn.mul(10n, Fn.fromBytes(d)))).slice(1);
    expect(crypto.commitment(publicKey, 5n, Fn.neg(Fn.mul(5n, Fn.fromBytes(d))))).toEqual(expected);
  });

  test('agrees no secret with a point that is off the curve, uncompressed or at infinity', () => {
    for (const peer of [OFF_CURVE, p256.getPublicKey(d, false), new Uint8Array(33), Uint8Array.of(0)]) {
      expect(crypto.secret(c).agree(peer)).toBeUndefined();
    }
  });

  test("verifies WebCrypto's ECDSA with either sign of s, and nothing else", async () => {
    const signature = await (await importAuthorityKey(d)).sign(abc);
    const mirrored = concatBytes(signature.slice(0, 32), Fn.toBytes(Fn.neg(Fn.fromBytes(signature.slice(32)))));
    expect([signature, mirrored].map((one) => crypto.verifyEcdsa(publicKey, abc, one))).toEqual([true, true]);
    expect(crypto.verifyEcdsa(publicKey, utf8ToBytes('abd'), signature)).toBe(false);
    expect(crypto.verifyEcdsa(OFF_CURVE, abc, signature)).toBe(false);
    expect(crypto.verifyEcdsa(publicKey, abc, new Uint8Array(64))).toBe(false);
    expect(crypto.verifyEcdsa(publicKey, abc, concatBytes(signature, Uint8Array.of(0)))).toBe(false);
    expect(crypto.verifyEcdsa(publicKey, abc, signature.slice(0, 63))).toBe(false);
  });

  test('verifies ECDSA whose r and s start with zeros or a high bit', () => {
    // A key can be worked out for any signature, which gives values that signing would take for ever to hit.
    const edges = [5n, 0x85n, 2n ** 247n + 5n, 2n ** 248n + 5n, 2n ** 255n + 5n];
    for (const edge of edges) {
      let r = edge;
      while (!isPublicKey(concatBytes(Uint8Array.of(2), Fn.toBytes(r)))) r++;
      for (const other of edges) {
        const signature = new p256.Signature(r, other, 0);
        const key = p256.recoverPublicKey(signature.toBytes('recovered'), abc);
        expect(crypto.verifyEcdsa(key, abc, signature.toBytes('compact')), `${r} ${other}`).toBe(true);
      }
    }
  });
});

test('the keystore never uses a commitment twice, with or without a stock', async () => {
  const keystore = softwareKeystore(d, nativeCrypto, randomBytes);
  await keystore.prepare(20);
  const signatures = await Promise.all(Array.from({ length: 60 }, () => keystore.sign(abc)));
  expect(new Set(signatures.map(({ commitment }) => bytesToHex(commitment))).size).toBe(60);
  for (const { signature, commitment } of signatures) {
    expect(bytesToHex(signature.slice(0, 32))).toBe(createHash('sha256').update(commitment).update(abc).digest('hex'));
    expect(schnorrVerify(nativeCrypto, publicKey, abc, signature)).toEqual(commitment);
  }
});
