import { createHash, createHmac } from 'node:crypto';
import { bytesToHex } from '@noble/hashes/utils.js';
import * as fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { seededRandom } from '../../../client/simulator/random.ts';
import { decode } from '../../../protocol/core/bytes.ts';
import { toPlace } from '../../../protocol/core/place.ts';
import { choosePool, encodeChoice, readChoice } from '../../../protocol/key-derivation/choice.ts';
import { KeyPool } from '../../../protocol/key-derivation/pool.ts';
import { createParameters, encodeParameters, readParameters } from '../../../protocol/setup/parameters.ts';
import { codeOf } from '../../support/outcome.ts';

// The reference below is the paper read literally, with BigInt and node:crypto, and shares no code with the SDK.
const sha = (...parts) => createHash('sha256').update(Buffer.concat(parts)).digest();
const label = (name, authority) =>
  Buffer.concat([Buffer.of(8 + name.length), Buffer.from(`sakmp/1/${name}`), authority]);
const xor = (...keys) => keys.reduce((a, b) => a.map((byte, at) => byte ^ b[at]));
const modulo = (bytes, m) => Number(BigInt(`0x${bytesToHex(bytes)}`) % BigInt(m));

function equation4({ authority, initiator, responder }, solution) {
  const seed = Buffer.concat([initiator.nonce, responder.nonce, Buffer.of(0, 0, 0, 7)]);
  const axes = ['chain-x', 'chain-y', 'chain-z'].map((name, axis) => {
    const salt = sha(label(name, authority)).subarray(0, 16);
    let value = seed;
    for (let times = 0; times < solution[axis] + 1; times++) value = sha(salt, value);
    return value;
  });
  return xor(...axes);
}

function orderedTriples(count) {
  const triples = [];
  for (let p = 0; p < count; p++) {
    for (let q = p + 1; q < count; q++) {
      for (let r = q + 1; r < count; r++)
        triples.push([p, q, r], [p, r, q], [q, p, r], [q, r, p], [r, p, q], [r, q, p]);
    }
  }
  return triples;
}

function newSeed(name, parameterChoice, options) {
  const random = seededRandom(name);
  const parameters = createParameters(1, random, parameterChoice);
  return {
    authority: random(32),
    secret: random(32),
    parameters,
    choice: choosePool(parameters, options),
    initiatorId: 'V-7',
    initiator: { nonce: random(16), place: toPlace({ lat: -33.86, lon: 151.2, alt: 40 }) },
    responder: { nonce: random(16), place: toPlace({ lat: -33.861, lon: 151.203 }) },
  };
}

const keyIds = (pool) => Array.from({ length: pool.size }, (_, keyId) => keyId);

describe('solutions', () => {
  test('each lies in its three planes', () => {
    const shape = fc.record({ m: fc.constantFrom(251, 4999, 65521), planes: fc.integer({ min: 3, max: 12 }) });
    const property = fc.property(fc.nat(), shape, (name, choice) => {
      const seed = newSeed(name, choice);
      const { m, planes, grid } = seed.parameters;
      const cell = ({ place }) => [Math.floor(place.east / grid), Math.floor(place.north / grid), place.up];
      const nonces = [seed.initiator.nonce, seed.responder.nonce];
      const third = [...nonces, sha(label('nonce-point', seed.authority), ...nonces)].map((bytes) => modulo(bytes, m));
      const points = [cell(seed.initiator), cell(seed.responder), third];
      const pool = new KeyPool(seed);
      const residues = orderedTriples(planes.length).flatMap((triple, keyId) => {
        const [x, y, z] = pool.solution(keyId);
        return triple.map((index, at) => {
          const [{ a, b }, [i, j, k]] = [planes[index], points[at]];
          return Math.abs((z - k + a * (y - j) + b * (x - i)) % m);
        });
      });
      expect(residues).toEqual(Array(3 * pool.size).fill(0));
    });
    fc.assert(property, { numRuns: 30 });
  });

  test('every triple of new parameters is regular, by the full 3 × 3 determinant', () => {
    for (let name = 0; name < 40; name++) {
      const { planes, m } = createParameters(1, seededRandom(name), { m: 251, planes: 16 });
      const singular = orderedTriples(16).filter((triple) => {
        const [p, q, r] = triple.map((index) => planes[index]);
        return (p.b * (q.a - r.a) - p.a * (q.b - r.b) + (q.b * r.a - q.a * r.b)) % m === 0;
      });
      expect(singular).toEqual([]);
    }
  });

  test('parameters with distinct constants but a singular triple are refused', () => {
    const set = createParameters(1, seededRandom(1), { planes: 3 });
    const read = (planes) => codeOf(() => decode(encodeParameters({ ...set, planes }), 'parameters', readParameters));
    expect(read(set.planes)).toBe('accepted');
    expect(read([1, 3, 5].map((a) => ({ a, b: a + 1 })))).toBe('malformed');
  });

  test.each([{ m: 5000 }, { m: 7 }, { planes: 2 }, { planes: 17 }, { num: 5000 }, { num: 1.5 }])(
    'parameters %o cannot be made',
    (choice) => expect(codeOf(() => createParameters(1, seededRandom(1), choice))).toBe('invalid-argument'),
  );
});

describe('keys', () => {
  test('all 720 raw keys are equation 4 done literally', () => {
    const seed = newSeed('literal');
    const pool = new KeyPool(seed);
    expect(pool.size).toBe(720);
    for (const keyId of keyIds(pool).reverse()) {
      const reduced = pool.solution(keyId).map((value) => value % 100);
      expect(bytesToHex(pool.rawKey([keyId]))).toBe(bytesToHex(equation4(seed, reduced)));
    }
  });

  test('so are the keys of the unreduced form', () => {
    const seed = newSeed('unreduced', { planes: 4 }, { num: 'unreduced' });
    const pool = new KeyPool(seed);
    expect(Math.max(...keyIds(pool).flatMap((keyId) => pool.solution(keyId)))).toBeGreaterThan(4000);
    for (const keyId of keyIds(pool)) {
      expect(bytesToHex(pool.rawKey([keyId]))).toBe(bytesToHex(equation4(seed, pool.solution(keyId))));
    }
  });

  test('a traffic key is HKDF-Expand of the secret over raw key, key ID and lane', () => {
    const seed = newSeed('traffic');
    const pool = new KeyPool({ ...seed, secret: seed.secret.slice() });
    const info = Buffer.concat([
      label('traffic-key', seed.authority),
      Buffer.alloc(12),
      pool.rawKey([700]),
      Buffer.of(2, 188, 11),
    ]);
    expect(bytesToHex(pool.trafficKey(700, 11))).toBe(
      createHmac('sha256', seed.secret).update(info).update('\x01').digest('hex'),
    );
  });

  test('traffic keys all differ even when raw keys repeat', () => {
    const pool = new KeyPool(newSeed('repeats', { num: 2 }));
    expect(new Set(keyIds(pool).map((keyId) => bytesToHex(pool.rawKey([keyId])))).size).toBe(8);
    const keys = keyIds(pool).flatMap((keyId) => [0, 1].map((lane) => bytesToHex(pool.trafficKey(keyId, lane))));
    expect(new Set(keys).size).toBe(1440);
  });

  test('a composite key is equation 5 through the KDF, in any order of its IDs', () => {
    const seed = newSeed('composite');
    const pool = new KeyPool({ ...seed, secret: seed.secret.slice() });
    const raw = xor(
      ...[3, 17, 600].map((keyId) =>
        equation4(
          seed,
          pool.solution(keyId).map((value) => value % 100),
        ),
      ),
    );
    const info = Buffer.concat([label('composite-key', seed.authority), raw, Buffer.of(0, 3, 0, 17, 2, 88, 1)]);
    expect(bytesToHex(pool.compositeKey([600, 3, 17]))).toBe(
      createHmac('sha256', seed.secret).update(info).digest('hex'),
    );
    for (const ids of [[], [3], [3, 3], [3, 720], [3, -1], [3, 1.5]]) {
      expect(codeOf(() => pool.compositeKey(ids))).toBe('invalid-argument');
    }
  });

  test('a wiped pool gives no key, and its secret is zero', () => {
    const seed = newSeed('wipe');
    const pool = new KeyPool(seed);
    pool.wipe();
    expect(seed.secret).toEqual(new Uint8Array(32));
    expect(codeOf(() => pool.trafficKey(0, 0))).toBe('session-closed');
  });
});

describe("the initiator's choice", () => {
  const parameters = createParameters(1, seededRandom(1), { planes: 4, minNum: 50, maxNum: 200, minTriples: 2 });
  const triples = [
    [3, 2, 1],
    [0, 1, 2],
    [0, 1, 3],
  ];

  test("three of four triples give the paper's 18 keys, and travel as a bitmap", () => {
    const choice = choosePool(parameters, { triples, num: 64 });
    expect(new KeyPool({ ...newSeed(1), parameters, choice }).size).toBe(18);
    expect(encodeChoice(parameters, choice)).toEqual(Uint8Array.of(0, 64, 0b1011));
    expect(decode(Uint8Array.of(0, 64, 0b1011), 'choice', (reader) => readChoice(reader, parameters))).toEqual(choice);
  });

  test.each([
    { num: 49 },
    { num: 201 },
    { num: 'unreduced' },
    { triples: [triples[0]] },
    { triples: [...triples, [0, 1, 4]] },
    { triples: [...triples, [1, 1, 2]] },
    { triples: [...triples, [2, 1, 0]] },
  ])('%j is refused', (options) => expect(codeOf(() => choosePool(parameters, options))).toBe('invalid-argument'));

  test("the responder holds a choice to the RTA's bounds too", () => {
    const read = (...bytes) =>
      codeOf(() => decode(Uint8Array.from(bytes), 'choice', (reader) => readChoice(reader, parameters)));
    expect([read(0, 201, 15), read(0, 64, 1), read(0, 64, 31)]).toEqual([
      'invalid-argument',
      'invalid-argument',
      'malformed',
    ]);
  });
});
