import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { copyFileSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Worker } from 'node:worker_threads';
import { p256 } from '@noble/curves/nist.js';
import { hkdf } from '@noble/hashes/hkdf.js';
import { sha256 } from '@noble/hashes/sha2.js';
import { concatBytes, hexToBytes, randomBytes } from '@noble/hashes/utils.js';
import { buildSync } from 'esbuild';
import * as fc from 'fast-check';
import koffi from 'koffi';
import { afterEach, describe, expect, onTestFinished, test } from 'vitest';
import { nativeCrypto } from '../../../client/node/native-crypto.ts';
import { loadOpenSsl } from '../../../client/node/openssl-crypto.ts';
import { extractSecret, KeySource } from '../../../protocol/crypto/kdf.ts';
import { labelled } from '../../../protocol/crypto/labels.ts';
import { nobleCrypto } from '../../../protocol/crypto/noble.ts';
import { hashChain } from '../../../protocol/key-derivation/hash-chain.ts';
import { flipBit } from '../../support/outcome.ts';
import { newPair } from '../../support/road.ts';

const { Fn, Fp } = p256.Point;
const library = koffi.load(null);
const peekError = library.func('unsigned long ERR_peek_error()');
const openssl = loadOpenSsl(() => library);
const bytes = (length) => fc.uint8Array({ minLength: length, maxLength: length });
const scalar = fc.oneof(fc.bigInt({ min: 1n, max: Fn.ORDER - 1n }), fc.constantFrom(1n, 2n, 2n ** 64n, Fn.ORDER - 1n));
const [key, nonce, text] = [new Uint8Array(32).fill(7), new Uint8Array(12).fill(8), new Uint8Array(69).fill(9)];
const publicKey = p256.getPublicKey(key);

/** What all three providers give, which must be the same. OpenSSL's queue is read before `node:crypto` can clear it. */
function agreed(use) {
  const ours = use(openssl);
  expect(peekError()).toBe(0);
  expect([use(nobleCrypto), use(nativeCrypto)]).toEqual([ours, ours]);
  return ours;
}

/** The real library, with each call passing through `around`. */
const through = (around) => () => ({
  func(definition) {
    const [call, [, name]] = [library.func(definition), /(\w+)\(/.exec(definition)];
    return (...values) => around(name, values, call);
  },
});

const listeners = process.listeners('exit');
afterEach(() => {
  for (const listener of process.rawListeners('exit')) {
    if (!listeners.includes(listener.listener ?? listener)) listener();
  }
});

describe('the three providers', () => {
  test('give the same keys, shared secrets and commitments', () => {
    const property = fc.property(scalar, scalar, scalar, (a, b, x) => {
      const peer = p256.getPublicKey(Fn.toBytes(b));
      const [, shared] = agreed((crypto) => {
        const secret = crypto.secret(Fn.toBytes(a));
        // The second commitment is from the kept point.
        return [secret.publicKey, secret.agree(peer), crypto.commitment(peer, a, x), crypto.commitment(peer, x, a)];
      });
      expect(shared).toHaveLength(32);
    });
    fc.assert(property, { numRuns: 60 });
  });

  test('take and refuse the same random points', () => {
    const property = fc.property(fc.constantFrom(2, 3), bytes(32), (prefix, x) => {
      const peer = Uint8Array.of(prefix, ...x);
      agreed((crypto) => [crypto.secret(key).agree(peer), crypto.commitment(peer, 3n, 4n)]);
    });
    fc.assert(property, { numRuns: 60 });
  });

  test('refuse infinity, x ≥ p, every bad prefix and every wrong length', () => {
    const x = (value) => hexToBytes(`02${value.toString(16).padStart(64, '0')}`);
    // 0 and 5 are on the curve, so only the range check refuses them with p added.
    for (const value of [0n, 5n]) expect(agreed((crypto) => crypto.commitment(x(value), 3n, 4n))).toHaveLength(32);
    const prefixes = Array.from({ length: 256 }, (_, prefix) => publicKey.with(0, prefix)).toSpliced(2, 2);
    const lengths = [0, 1, 32, 34, 64, 65, 66, 5000].map((length) =>
      concatBytes(publicKey, new Uint8Array(length)).slice(0, length),
    );
    const infinity = [Uint8Array.of(0), new Uint8Array(33)];
    const secrets = new Map([openssl, nobleCrypto, nativeCrypto].map((crypto) => [crypto, crypto.secret(key)]));
    for (const peer of [...infinity, x(Fp.ORDER), x(Fp.ORDER + 5n), x(2n ** 256n - 1n), ...prefixes, ...lengths]) {
      expect(agreed((crypto) => secrets.get(crypto).agree(peer))).toBeUndefined();
      expect(agreed((crypto) => crypto.commitment(peer, 3n, 4n))).toBeUndefined();
    }
    expect(agreed((crypto) => crypto.commitment(publicKey, 1n, Fn.fromBytes(key)))).toBeUndefined();
  });

  test('walk the same hash chains, and write nothing outside them', () => {
    const property = fc.property(bytes(16), bytes(32), fc.nat(200), (salt, first, count) => {
      const walked = agreed((crypto) => {
        const memory = concatBytes(nonce, first, new Uint8Array(32 * count), nonce);
        (crypto.hashChain ?? hashChain)(salt, memory.subarray(nonce.length, -nonce.length));
        return memory;
      });
      let link = first;
      for (let left = count; left > 0; left--) link = sha256(concatBytes(salt, link));
      expect(walked.slice(-44)).toEqual(concatBytes(link, nonce));
    });
    fc.assert(property);
  });

  test("derive the same keys, which are HKDF's, and none after a wipe", () => {
    const length = fc.oneof(fc.nat(200), fc.constantFrom(2047, 2048, 5000));
    const property = fc.property(bytes(32), bytes(32), length, (salt, shared, count) => {
      const part = randomBytes(count);
      const derived = agreed((crypto) => {
        const source = new KeySource(extractSecret(salt, shared, crypto), key, crypto);
        const { input, derive } = source.series('session', part, nonce.length);
        input.set(nonce);
        const keys = [derive().slice(), source.derive('session', part, nonce)];
        source.wipe();
        expect(derive).toThrow(/wiped/);
        return keys;
      });
      const expected = hkdf(sha256, shared, salt, labelled('session', key, part, nonce), 32);
      expect(derived).toEqual([expected, expected]);
    });
    fc.assert(property);
  });

  test('seal alike at any length, and open nothing that is altered or cut short', () => {
    const length = fc.oneof(fc.nat(100), fc.constantFrom(2047, 2048, 2049, 4096, 5000));
    const property = fc.property(bytes(32), bytes(12), length, length, fc.nat(), (key, nonce, one, other, bit) => {
      const [text, header] = [randomBytes(one + 3).subarray(3), randomBytes(other)];
      const sealed = agreed((crypto) => crypto.seal(key, nonce, text, header));
      const cut = [0, 4, 12, sealed.length - 1].map((length) => sealed.slice(0, length));
      for (const bad of [flipBit(sealed, bit % (8 * sealed.length)), ...cut]) {
        expect(agreed((crypto) => crypto.open(key, nonce, bad, header))).toBeUndefined();
      }
      expect(agreed((crypto) => crypto.open(key, nonce, sealed, concatBytes(header, nonce)))).toBeUndefined();
      expect(agreed((crypto) => crypto.open(key, nonce, sealed, header))).toEqual(text);
    });
    fc.assert(property);
  });
});

describe('the openssl provider', () => {
  const refusal = (code) => expect.objectContaining({ code });

  test('refuses scalars out of range, and keys and nonces of a wrong length', () => {
    const order = hexToBytes(Fn.ORDER.toString(16));
    for (const bad of [new Uint8Array(32), order, key.slice(1), new Uint8Array(33).fill(1)]) {
      expect(() => openssl.secret(bad)).toThrow(refusal('invalid-key'));
    }
    for (const bad of [0n, -1n, Fn.ORDER, 2n ** 256n]) {
      expect([openssl.commitment(publicKey, bad, 1n), openssl.commitment(publicKey, 1n, bad)]).toEqual([
        undefined,
        undefined,
      ]);
    }
    for (const [salt, links] of [
      [key, key],
      [key.slice(16), nonce],
    ]) {
      expect(() => openssl.hashChain(salt, links)).toThrow(refusal('invalid-argument'));
    }
    expect(() => openssl.hmacInto(nonce, text, new Uint8Array(32))).toThrow(refusal('invalid-argument'));
    const sealed = openssl.seal(key, nonce, text, text);
    for (const [badKey, badNonce] of [
      [key.slice(16), nonce],
      [text, nonce],
      [key, nonce.slice(1)],
      [key, text],
    ]) {
      expect(() => openssl.seal(badKey, badNonce, text, text)).toThrow(refusal('invalid-argument'));
      expect(openssl.open(badKey, badNonce, sealed, text)).toBeUndefined();
    }
    expect(openssl.open(key, nonce, sealed, text)).toEqual(text);
  });

  test("never takes one key's kept point for another's, however many come", () => {
    const keys = Array.from({ length: 2100 }, (_, at) => openssl.secret(Fn.toBytes(BigInt(at + 1))).publicKey);
    for (const at of [...keys.keys(), 0, 2099]) {
      // s·G − P is G.
      expect(openssl.commitment(keys[at], 1n, BigInt(at + 2)).join()).toBe(keys[0].slice(1).join());
    }
  });

  test('frees all that it makes, wipes its buffers and gives no result, whichever call fails', () => {
    const [live, buffers, flagged, numbers] = [new Set(), new Set(), new Set(), new Set()];
    let [countdown, hasFailed, product] = [Infinity, false, []];
    const crypto = loadOpenSsl(
      through((name, values, call) => {
        if (name.endsWith('_free')) live.delete(values[0]);
        else if (name === 'BN_set_flags') flagged.add(values[1] === 4 && values[0]);
        else if (!/clear/.test(name) && countdown-- === 0) {
          hasFailed = true;
          return /new|bin2bn/.test(name) ? null : 0;
        }
        if (name === 'BN_bin2bn') numbers.add(values[2]);
        for (const value of values) if (value instanceof Uint8Array && value.length > 16) buffers.add(value);
        if (name === 'EC_POINT_mul') product = values;
        const result = call(...values);
        if (/new|fetch/.test(name)) live.add(result);
        return result;
      }),
    );
    // This keeps the key's point.
    crypto.commitment(publicKey, 3n, 4n);
    const lasting = live.size;
    crypto.commitment(publicKey.with(0, 9), 3n, 4n);
    const [secret, sealed] = [crypto.secret(key), crypto.seal(key, nonce, text, text)];
    const operations = [
      () => crypto.secret(key).publicKey,
      () => secret.agree(publicKey),
      () => crypto.commitment(publicKey, 3n, 4n),
      () => crypto.seal(key, nonce, text, text),
      () => crypto.open(key, nonce, sealed, text),
      () => crypto.hashChain(key.slice(16), new Uint8Array(96)) ?? true,
      () => crypto.hmacInto(key, text, new Uint8Array(32)) ?? true,
    ];
    for (const operation of operations) {
      for (let failing = 0, isLast = false; !isLast; failing++) {
        [countdown, hasFailed] = [failing, false];
        let result: unknown;
        try {
          result = operation();
        } catch (error) {
          expect(error.code).toBe('internal');
        }
        isLast = !hasFailed;
        expect(result === undefined).toBe(hasFailed);
        expect([live.size, peekError(), [...buffers].some((buffer) => buffer.some(Boolean))]).toEqual([
          lasting,
          0,
          false,
        ]);
      }
    }
    // Every scalar is marked for constant time, and that of an agreement is gone with its point when the call returns.
    expect(flagged).toEqual(numbers);
    countdown = Infinity;
    secret.agree(publicKey);
    expect(library.func('int BN_is_zero(void *)')([...numbers][0])).toBe(1);
    const compare = library.func('int EC_POINT_cmp(void *, void *, void *, void *)');
    const generator = library.func('void *EC_GROUP_get0_generator(void *)')(product[0]);
    expect(compare(product[0], product[1], generator, null)).toBe(0);
    process.rawListeners('exit').at(-1)();
    expect(live.size).toBe(0);
  });

  test.each([
    ['lacks a function', () => ({ func: (definition) => library.func(definition.replace('EC_POINT_mul', 'absent')) })],
    ['has another curve', through((name, values, call) => (name.includes('by_curve') ? call(714) : call(...values)))],
    [
      'has another cipher',
      through((_, values, call) => call(...values.map((one) => (one === 'AES-256-GCM' ? 'AES-128-GCM' : one)))),
    ],
    ['takes any tag', through((name, values, call) => call(...values) || Number(name === 'EVP_CipherFinal_ex') || 0)],
  ])('is not used if the library %s', (_, load) => {
    expect(loadOpenSsl(load)).toBeUndefined();
  });

  test('is the default, and talks to devices on the other providers', async () => {
    const { road, rsu, car } = await newPair({ car: { crypto: nobleCrypto } });
    expect([rsu.cryptoProvider, car.cryptoProvider]).toEqual(['openssl', 'noble']);
    const [near] = await road.connect(car, rsu);
    const heard = rsu.once('message');
    await road.air.until(near.send('hello'));
    expect((await heard).text).toBe('hello');
  });
});

describe('in a program of its own', () => {
  const path = (relative) => fileURLToPath(new URL(relative, import.meta.url));
  const probe = path('openssl-probe.ts');
  const run = (node, file, env) => {
    const options = { env: { PATH: process.env.PATH, ...env }, encoding: 'utf8' };
    return execFileSync('sh', ['-c', '"$0" "$1" 2>&1', node, file], options).trim();
  };

  test('it loads only when it is asked for, says nothing, and can be switched off', () => {
    expect(run(process.execPath, probe)).toBe('openssl');
    expect(run(process.execPath, probe, { SAKMP_NO_OPENSSL: '1' })).toBe('node:crypto');
  });

  test('it runs in several threads at once', async () => {
    const workers = Array.from({ length: 3 }, () => new Worker(probe));
    const names = Promise.all(workers.map((worker) => once(worker, 'message')));
    expect((await Promise.all(workers.map((worker) => once(worker, 'exit')))).flat()).toEqual([0, 0, 0]);
    expect((await names).flat()).toEqual(['openssl', 'openssl', 'openssl']);
  });

  test("it runs on the system's Node, and gives way to node:crypto where koffi is absent", () => {
    const [near, far] = [path('../../../node_modules/.probe-'), join(tmpdir(), 'sakmp-')].map((at) => mkdtempSync(at));
    onTestFinished(() => {
      for (const folder of [near, far]) rmSync(folder, { recursive: true });
    });
    const [withKoffi, without] = [join(near, 'probe.mjs'), join(far, 'probe.mjs')];
    const banner = { js: "const require = process.getBuiltinModule('module').createRequire(import.meta.url);" };
    buildSync({ entryPoints: [probe], outfile: withKoffi, bundle: true, platform: 'node', format: 'esm', banner });
    copyFileSync(withKoffi, without);
    const PATH = process.env.PATH.replaceAll(/[^:]*node_modules[^:]*:/g, '');
    expect([run('node', withKoffi, { PATH }), run('node', without, { PATH })]).toEqual(['openssl', 'node:crypto']);
  });
});
