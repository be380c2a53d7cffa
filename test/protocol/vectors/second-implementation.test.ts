import { describe, expect, test } from 'vitest';
import vectors from '../../../docs/verification/vectors.json' with { type: 'json' };
import {
  authorityOf,
  bytes,
  cat,
  commitment,
  defaultChoice,
  frame,
  id,
  merkleRoot,
  place,
  protocol,
  publicKey,
  schnorr,
  sized,
  uint,
} from './second-implementation.ts';

const { keys, conversation } = vectors;
const hex = (x) => x.toString('hex');
const mapValues = (object, change) => Object.fromEntries(Object.entries(object).map(([k, v]) => [k, change(v)]));

const p = protocol(bytes(vectors.authority), vectors.time);
const trust = p.trust(bytes(vectors.trust.document));
const kinds = ['vehicles', 'rsus'];

function device(name, step) {
  const { id: text, privateKey, publicKey: key, position } = keys[name];
  const random = mapValues(step?.random[name] ?? {}, bytes);
  return { id: id(text), d: bytes(privateKey), key: bytes(key), place: place(position), ...random };
}

const history = kinds.map((name, kind) => {
  let held = p.emptyDirectory(kind);
  return vectors.directories[name].versions.map(({ delta }) => {
    held = p.applyDelta(trust, held, bytes(delta));
    return held;
  });
});

function proofOf(text) {
  const kind = text[0] === 'R' ? 1 : 0;
  const { head } = vectors.directories[kinds[kind]].versions.at(-1);
  return p.proofOf(history[kind].at(-1).slots, bytes(head), Number(text.slice(2)));
}

const I = device('vehicle', conversation.handshake);
const R = device('rsu', conversation.handshake);
const choice = defaultChoice(trust.parameters);
const handshake = p.exchange(trust, I, R, 0, cat(uint(4, 0), choice), cat([0], R.N, R.place));
const pool = p.pool(trust.parameters, choice, handshake.inside.secret, I, R);

describe('a second implementation agrees with the vectors', () => {
  test('keys and primitives', () => {
    for (const pair of Object.values(keys)) expect(hex(publicKey(bytes(pair.privateKey)))).toBe(pair.publicKey);
    expect(hex(authorityOf(bytes(keys.root.publicKey)))).toBe(vectors.authority);
    const { label, x, k, L, H, KDF, bareSchnorr } = vectors.primitives;
    expect([p.L(label, bytes(x)), p.H(label, bytes(x)), p.KDF(bytes(k), label, bytes(x))].map(hex)).toEqual([
      L,
      H,
      KDF,
    ]);
    const { d, c, M, signature } = mapValues(bareSchnorr, bytes);
    expect(hex(schnorr(d, c, M))).toBe(bareSchnorr.signature);
    expect(hex(commitment(publicKey(d), M, signature))).toBe(bareSchnorr.commitment);
  });

  test('trust', () => {
    expect(trust.parameters).toEqual(vectors.trust.parameters);
    expect(hex(trust.online)).toBe(keys.online.publicKey);
    const later = p.trust(bytes(vectors.trust.afterRotations));
    expect(later.roots.map(hex)).toEqual([keys.root.publicKey, keys.nextRoot.publicKey]);
    expect(hex(later.online)).toBe(keys.nextOnline.publicKey);
  });

  test.each(kinds)('the directory of %s', (name) => {
    const kind = kinds.indexOf(name);
    const { versions, heartbeat, piece } = vectors.directories[name];
    for (const [i, { delta, ...expected }] of versions.entries()) {
      const { version, slots, chain } = history[kind][i];
      const head = hex(bytes(delta).subarray(1, 191));
      expect({ version, size: slots.length, root: hex(merkleRoot(slots)), chain: hex(chain), head }).toEqual(expected);
    }
    const last = history[kind].at(-1);
    expect(p.applyDelta(trust, last, bytes(heartbeat)).version).toBe(last.version);
    expect(p.piece(trust, kind, bytes(piece)).map(hex)).toEqual(last.slots.map(hex));
  });

  test.each(vectors.proofs)('the proof that $id is $status', (proof) => {
    expect(p.keyProof(trust, id(proof.id), bytes(proof.bytes)).status).toBe(proof.status);
    expect(hex(proofOf(proof.id))).toBe(proof.bytes);
  });

  test('enrolment', () => {
    const { secret, token, method, path, body, nonce, c, authorization } = vectors.enrolment;
    expect(p.token(0, bytes(secret))).toBe(token);
    expect(JSON.parse(body)).toEqual({ token });
    expect(p.authorization(I.d, bytes(c), bytes(nonce), method, path, body)).toBe(authorization);
  });

  const steps = {
    handshake({ result }) {
      expect(hex(pool.name)).toBe(result.poolName);
      expect(hex(pool.compositeKey([3, 17, 600]))).toBe(result.compositeKey);
      return handshake.frames;
    },
    messageToRsu: ({ result }) => [pool.sealed(5, I, 0, p.time, [128], result.text), pool.sealed(6, R, 0, [0])],
    messageToVehicle: ({ result }) => [pool.sealed(5, R, 0, p.time, [0], result.text)],
    attested(step) {
      const { text, evidence } = step.result;
      const [sent, received] = ['vehicle', 'rsu'].map((name, direction) => {
        const { d, c } = device(name, step);
        const attestation = cat([direction], I.id, R.id, pool.name, uint(2, 1), p.time, sized(cat(text)));
        const signature = p.sign(d, c, 'evidence', attestation);
        const whole = cat([1], sized(trust.certificate), sized(proofOf(keys[name].id)), attestation, signature);
        expect(hex(whole)).toBe(evidence[direction]);
        return signature;
      });
      return [pool.sealed(5, I, 1, p.time, [129, 3], sent, text), pool.sealed(6, R, 1, [0], received)];
    },
    close: () => [pool.sealed(7, I, 0, [0])],
    keyRequest(step) {
      const { id: wanted, status, key } = step.result;
      const proof = proofOf(wanted);
      expect(p.keyProof(trust, id(wanted), proof)).toEqual({ status, key: bytes(key) });
      return p.exchange(trust, device('vehicle', step), device('rsu', step), 1, id(wanted), cat([0], proof)).frames;
    },
    broadcast: (step) => [
      frame(13, proofOf(keys.vehicle.id)),
      p.signed(I.d, device('vehicle', step).c, 'broadcast', frame(12, I.id, p.time, step.result.text)),
    ],
  };

  test.each(Object.keys(conversation))('the frames of %s', (name) => {
    expect(steps[name](conversation[name]).map(hex)).toEqual(conversation[name].frames);
  });

  test('inside the handshake', () => {
    expect(mapValues(handshake.inside, hex)).toEqual(vectors.insideHandshake);
  });

  test.each(vectors.pools)('the pool of $size keys', (expected) => {
    const made = p.pool(trust.parameters, bytes(expected.choice), handshake.inside.secret, I, R);
    expect(made.size).toBe(expected.size);
    for (const { keyId, ...key } of expected.keys) {
      expect({
        solution: made.solution(keyId),
        raw: hex(made.raw(keyId)),
        trafficKeyOfLane10: hex(made.trafficKey(keyId, 10)),
      }).toEqual(key);
    }
  });

  test('handover', () => {
    const v = vectors.handover;
    const vehicle = { id: id(v.vehicle), tag: uint(4, v.tag_I), N: bytes(v.N_I), place: I.place };
    const next = { id: id(v.nextRsu), tag: uint(4, v.tag_R), N: bytes(v.N_R), place: R.place };
    expect(v).toMatchObject(mapValues(p.attachment(bytes(v.seed), vehicle, next), hex));
  });

  test('group', () => {
    const v = vectors.group;
    const roster = v.roster.map((member) => ({ id: id(member.id), key: bytes(member.key) }));
    const group = { ...v, secret: bytes(v.secret), roster };
    expect(hex(p.groupFrame(group, I, bytes(v.salt), 0, v.text, bytes(v.c)))).toBe(v.signed);
    expect(hex(p.groupFrame(group, I, bytes(v.salt), 1, v.text))).toBe(v.forgeable);
  });

  test('report', () => {
    const v = vectors.report;
    const reason = ['bad-signature', 'out-of-range', 'misbehaviour'].indexOf(v.reason);
    const at = cat([1], uint(4, v.place.north), uint(4, v.place.east), uint(2, v.place.up));
    const report = cat([1], id(v.reporter), id(v.subject), [reason], uint(6, v.time), at, [0]);
    expect(hex(p.signed(R.d, bytes(v.c), 'report', report))).toBe(v.bytes);
  });
});
