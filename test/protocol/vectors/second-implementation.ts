// Follows docs/reference/protocol.md alone. Importing anything of the SDK would let one mistake pass on both sides.
import { createCipheriv, createHash, createHmac } from 'node:crypto';
import { p256 } from '@noble/curves/nist.js';

const { Point } = p256;
const { Fn } = Point;
const EMPTY = Buffer.alloc(0);

export const bytes = (hex) => Buffer.from(hex, 'hex');
export const cat = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)));
export const uint = (length, value) => bytes(value.toString(16).padStart(2 * length, '0'));
export const sized = (x) => cat(uint(2, x.length), x);
export const sha = (...parts) =>
  createHash('sha256')
    .update(cat(...parts))
    .digest();
export const id = (text) => uint(4, (text[0] === 'R' ? 2 ** 31 : 0) + Number(text.slice(2)));
export const frame = (type, ...fields) => cat([1, type], ...fields);
const big = (x) => BigInt(`0x${x.toString('hex')}`);
const hmac = (key, x) => createHmac('sha256', key).update(x).digest();
const xor = (keys) =>
  uint(
    32,
    keys.reduce((sum, key) => sum ^ big(key), 0n),
  );

function check(condition, code) {
  if (!condition) throw new Error(code);
}

function reader(data) {
  let at = 0;
  const r = {
    take(length) {
      check(at + length <= data.length, 'malformed');
      at += length;
      return data.subarray(at - length, at);
    },
    uint: (length) => r.take(length).readUIntBE(0, length),
    sized: () => r.take(r.uint(2)),
    rest: () => r.take(data.length - at),
    slot: () => (data[at] === 0 ? r.take(1).subarray(1) : r.take(33)),
    version: () => check(r.uint(1) === 1, 'unsupported-version'),
    end: () => check(at === data.length, 'malformed'),
    span(read) {
      const start = at;
      const value = read();
      return [data.subarray(start, at), value];
    },
  };
  return r;
}

export function place({ lat, lon, alt = 0 }) {
  const east = Math.round((lon + 180) * 1e7) % 3.6e9;
  return cat([1], uint(4, Math.round((lat + 90) * 1e7)), uint(4, east), uint(2, Math.round(alt) + 32768));
}

const point = (key) => Point.fromHex(key.toString('hex'));
const xOf = (p) => uint(32, p.toAffine().x);
export const publicKey = (d) => Buffer.from(Point.BASE.multiply(big(d)).toBytes(true));
export const authorityOf = (root) => sha([17], 'sakmp/1/authority', root);

export function schnorr(d, c, M) {
  const e = sha(publicKey(c).subarray(1), M);
  return cat(e, uint(32, Fn.create(big(c) + big(e) * big(d))));
}

export function commitment(key, M, signature) {
  const e = Fn.create(big(signature.subarray(0, 32)));
  const s = big(signature.subarray(32));
  check(e !== 0n && s > 0n && s < Fn.ORDER, 'bad-signature');
  const C = Point.BASE.multiplyUnsafe(s).subtract(point(key).multiplyUnsafe(e));
  check(!C.is0() && sha(xOf(C), M).equals(signature.subarray(0, 32)), 'bad-signature');
  return xOf(C);
}

function seal(key, text, aad = EMPTY, nonce = Buffer.alloc(12)) {
  const cipher = createCipheriv('aes-256-gcm', key, nonce).setAAD(aad);
  return cat(cipher.update(text), cipher.final(), cipher.getAuthTag());
}

const split = (size) => 2 ** (31 - Math.clz32(size - 1));

export function merkleRoot(slots) {
  if (slots.length < 2) return slots.length ? sha([0], slots[0]) : sha();
  const k = split(slots.length);
  return sha([1], merkleRoot(slots.slice(0, k)), merkleRoot(slots.slice(k)));
}

function climb(index, size, hash, path) {
  check(size === 1 ? path.length === 0 : path.length >= 32, 'malformed');
  if (size === 1) return hash;
  const [k, lower, sibling] = [split(size), path.subarray(0, -32), path.subarray(-32)];
  return index < k
    ? sha([1], climb(index, k, hash, lower), sibling)
    : sha([1], sibling, climb(index - k, size - k, hash, lower));
}

function parameterSet(r) {
  const names = ['epoch', 'm', 'grid', 'num', 'minNum', 'maxNum', 'minTriples'];
  const numbers = Object.fromEntries(names.map((name) => [name, r.uint(2)]));
  return { ...numbers, planes: Array.from({ length: r.uint(1) }, () => ({ a: r.uint(2), b: r.uint(2) })) };
}

const triples = (planes) =>
  planes.flatMap((p, i) => planes.flatMap((q, j) => (j > i ? planes.slice(j + 1).map((r) => [p, q, r]) : [])));

export function defaultChoice({ num, planes }) {
  const count = triples(planes).length;
  return cat(uint(2, num), uint(Math.ceil(count / 8), (1n << BigInt(count)) - 1n).reverse());
}

export function protocol(A, now) {
  const time = uint(6, now);
  const L = (label, ...x) => cat([8 + label.length], 'sakmp/1/', label, A, ...x);
  const H = (label, ...x) => sha(L(label, ...x));
  const KDF = (k, label, ...x) => hmac(k, L(label, ...x, [1]));
  const sign = (d, c, label, ...x) => schnorr(d, c, L(label, publicKey(d), ...x));
  const verify = (key, signature, label, ...x) => commitment(key, L(label, key, ...x), signature);

  function verifyRta(key, signature, label, ...x) {
    const r = big(signature.subarray(0, 32));
    const w = Fn.inv(big(signature.subarray(32)));
    const z = big(H(label, ...x));
    const R = Point.BASE.multiplyUnsafe(Fn.create(z * w)).add(point(key).multiplyUnsafe(Fn.create(r * w)));
    check(!R.is0() && Fn.create(R.toAffine().x) === r, 'bad-signature');
  }

  function certificate(data) {
    const r = reader(data);
    r.version();
    const rotations = r.uint(1);
    const roots = [r.take(33)];
    check(authorityOf(roots[0]).equals(A), 'wrong-authority');
    for (let i = 1; i <= rotations; i++) {
      roots.push(r.take(33));
      const pair = roots.slice(-2);
      for (const root of pair) verifyRta(root, r.take(64), 'root-rotation', [i], ...pair);
    }
    const [signed, terms] = r.span(() => ({
      epoch: r.uint(4),
      online: r.take(33),
      expires: r.uint(6),
      previous: r.uint(1) ? { key: r.take(33), until: r.uint(6) } : undefined,
    }));
    verifyRta(roots.at(-1), r.take(64), 'certificate', signed);
    r.end();
    return { ...terms, roots, certificate: data };
  }

  function trust(data) {
    const r = reader(data);
    r.version();
    const terms = certificate(r.sized());
    const [signed, sets] = r.span(() => {
      check(r.uint(4) === terms.epoch, 'malformed');
      r.take(6);
      return Array.from({ length: r.uint(1) }, () => r.span(() => parameterSet(r)));
    });
    verifyRta(terms.online, r.take(64), 'parameters', signed);
    r.end();
    return { ...terms, parameterBytes: sets[0][0], parameters: sets[0][1] };
  }

  function head(terms, kind, data) {
    const r = reader(data);
    r.version();
    check(r.take(32).equals(A), 'wrong-authority');
    const [epoch, signer] = [r.uint(4), r.take(8)];
    check(r.uint(1) === kind, 'wrong-directory');
    const fields = { version: r.uint(6), size: r.uint(4), root: r.take(32), chain: r.take(32), time: r.uint(6) };
    check(epoch === terms.epoch && signer.equals(H('online-key', terms.online).subarray(0, 8)), 'unknown-signer');
    check(fields.time <= terms.expires, 'signer-retired');
    verifyRta(terms.online, r.take(64), 'head', data.subarray(0, 126));
    check(fields.time <= now + 300_000, 'head-future');
    return fields;
  }

  const emptyDirectory = (kind) => ({ kind, version: 0, slots: [], chain: H('chain', [kind]) });

  function applyDelta(terms, held, data) {
    const r = reader(data);
    r.version();
    const next = head(terms, held.kind, r.take(190));
    const count = r.uint(2);
    check(next.version - count === held.version, 'delta-gap');
    const slots = [...held.slots];
    let { chain } = held;
    for (let i = 0; i < count; i++) {
      const [change] = r.span(() => {
        r.take(16);
        for (let entries = r.uint(2); entries > 0; entries--) {
          const slot = r.uint(4);
          check(slot <= slots.length, 'malformed');
          slots[slot] = r.slot();
        }
      });
      chain = H('chain', chain, change);
    }
    r.end();
    check(chain.equals(next.chain), 'chain-mismatch');
    check(slots.length === next.size && merkleRoot(slots).equals(next.root), 'root-mismatch');
    return { kind: held.kind, version: next.version, slots, chain };
  }

  function piece(terms, kind, data) {
    const r = reader(data);
    r.version();
    const { size, root } = head(terms, kind, r.take(190));
    const index = r.uint(4);
    const slots = [];
    let bitmap = EMPTY;
    for (let i = 0; i < Math.min(4096, size - 4096 * index); i++) {
      if (i % 64 === 0) bitmap = r.take(8);
      slots.push((bitmap[(i % 64) >> 3] >> (i % 8)) & 1 ? r.take(33) : EMPTY);
    }
    const pieces = Math.max(1, Math.ceil(size / 4096));
    check(climb(index, pieces, merkleRoot(slots), r.rest()).equals(root), 'root-mismatch');
    return slots;
  }

  function keyProof(terms, wanted, data) {
    const r = reader(data);
    r.version();
    const proven = head(terms, wanted[0] >> 7, r.take(190));
    const slot = r.uint(4);
    check(slot === wanted.readUInt32BE() % 2 ** 31, 'proof-mismatch');
    check(now - proven.time <= 86_400_000, 'proof-expired');
    if (slot >= proven.size) {
      r.end();
      return { status: 'unknown' };
    }
    const key = r.slot();
    check(climb(slot, proven.size, sha([0], key), r.rest()).equals(proven.root), 'root-mismatch');
    return key.length ? { status: 'active', key } : { status: 'revoked' };
  }

  function proofOf(slots, headBytes, slot) {
    const path = (part, index) => {
      if (part.length === 1) return EMPTY;
      const k = split(part.length);
      const [left, right] = [part.slice(0, k), part.slice(k)];
      return index < k ? cat(path(left, index), merkleRoot(right)) : cat(path(right, index - k), merkleRoot(left));
    };
    const start = cat([1], headBytes, uint(4, slot));
    return slot < slots.length ? cat(start, slots[slot].length ? slots[slot] : [0], path(slots, slot)) : start;
  }

  const token = (kind, secret) =>
    `sakmp_enrol_${cat([1, kind], A, secret, H('token', [kind], secret).subarray(0, 4)).toString('base64url')}`;

  function authorization(d, c, nonce, method, path, body) {
    const signature = sign(d, c, 'request', time, nonce, sized(method), sized(path), sha(body));
    return `Sakmp-Signature ${cat([1], publicKey(d), time, nonce, signature).toString('base64url')}`;
  }

  // I and R carry their random values, because only fixed ones give the same bytes again.
  function exchange({ parameters, parameterBytes }, I, R, purpose, request, answer) {
    const epoch = uint(2, parameters.epoch);
    const hello = Buffer.alloc(129);
    frame(0, I.tag, [purpose], uint(4, 0xffffffff), I.R, [1], epoch).copy(hello);
    const offer = frame(1, I.tag, R.tag, R.id, epoch, R.R, publicKey(R.e));
    const T1 = H('transcript', hello.subarray(0, 113), offer, parameterBytes);
    const signature = sign(R.d, R.c, 'challenge', T1);
    const T2 = H('transcript', T1, publicKey(I.e));
    const ecdh = xOf(point(publicKey(R.e)).multiply(big(I.e)));
    const PRK = hmac(T2, ecdh);
    const K3 = KDF(PRK, 'response-key');
    const introduction = cat(I.id, I.N, time, I.place, sized(request), sized(EMPTY));
    const T3 = H('transcript', T2, introduction);
    const statement = cat(I.id, R.id, time, I.place, T3);
    const tail = cat(publicKey(I.e), seal(K3, cat(introduction, sign(I.d, I.c, 'statement', statement))));
    const v = H('proof', I.R, R.R, verify(R.key, signature, 'challenge', T1), tail).subarray(0, 16);
    const K4 = KDF(PRK, 'confirm-key', statement, v);
    const secret = KDF(PRK, 'session', T3, answer);
    return {
      frames: [hello, cat(offer, signature), frame(2, R.tag, v, tail), frame(3, I.tag, seal(K4, answer))],
      inside: { T1, T2, ecdh, PRK, K3, introduction, T3, statement, K4, answer, secret },
    };
  }

  const poolName = (secret) => KDF(secret, 'pool-name').subarray(0, 16);

  function pool({ m, grid, planes }, choice, secret, I, R) {
    const mod = (x) => ((x % m) + m) % m;
    const cell = (at) =>
      at[0]
        ? [at.readUInt32BE(5) / grid, at.readUInt32BE(1) / grid, at.readUInt16BE(9)].map((x) => Math.floor(x) % m)
        : [0, 0, 0];
    const nonces = [I.N, R.N, H('nonce-point', I.N, R.N)].map((x) => Number(big(x) % BigInt(m)));
    const points = [cell(I.place), cell(R.place), nonces];
    const chosen = triples(planes).filter((_, t) => (choice[2 + (t >> 3)] >> (t % 8)) & 1);

    function solution(keyId) {
      const order = ['012', '021', '102', '120', '201', '210'][keyId % 6];
      const [p, q, r] = points.map(([i, j, k], n) => {
        const { a, b } = chosen[Math.floor(keyId / 6)][order[n]];
        return { a, b, c: mod(k + a * j + b * i) };
      });
      const cross = (s, t) => mod((q[s] - p[s]) * (r[t] - p[t]) - (r[s] - p[s]) * (q[t] - p[t]));
      // m is prime, so Fermat's little theorem gives the inverse.
      const inverse = Number(BigInt(cross('b', 'a')) ** BigInt(m - 2) % BigInt(m));
      const [x, y] = [mod(cross('c', 'a') * inverse), mod(cross('b', 'c') * inverse)];
      return [x, y, mod(p.c - p.a * y - p.b * x)];
    }

    function link(steps, axis) {
      const salt = H(`chain-${'xyz'[axis]}`).subarray(0, 16);
      let value = cat(I.N, R.N, I.id);
      for (let i = 0; i <= steps % choice.readUInt16BE(); i++)
        value = createHash('sha256').update(salt).update(value).digest();
      return value;
    }

    const raw = (keyId) => xor(solution(keyId).map(link));
    const trafficKey = (keyId, lane) =>
      KDF(secret, 'traffic-key', Buffer.alloc(12), raw(keyId), uint(2, keyId), [lane]);
    return {
      size: 6 * chosen.length,
      name: poolName(secret),
      solution,
      raw,
      trafficKey,
      compositeKey: (keyIds) => KDF(secret, 'composite-key', xor(keyIds.map(raw)), ...keyIds.map((k) => uint(2, k))),
      sealed(type, sender, keyId, ...text) {
        const fromI = sender === I;
        const start = frame(type, fromI ? R.tag : I.tag, uint(2, keyId));
        return cat(start, seal(trafficKey(keyId, 2 * type + (fromI ? 0 : 1)), cat(...text), start));
      },
    };
  }

  function attachment(seed, I, R) {
    const S = KDF(seed, 'handover', I.id, R.id);
    const asks = frame(8, I.tag, KDF(S, 'grant-name').subarray(0, 16), I.N);
    const attach = cat(asks, seal(KDF(S, 'attach', asks), cat(time, I.place)));
    const answers = frame(9, I.tag, R.N);
    const attached = cat(answers, seal(KDF(S, 'attached', attach, answers), cat([0], R.tag, R.place)));
    return { S, attach, attached, poolName: poolName(KDF(S, 'attached-session', I.N, R.N)) };
  }

  function groupFrame({ name, number, secret, roster }, sender, salt, counter, payload, c) {
    const members = roster.flatMap((member) => [member.id, member.key]);
    const epoch = KDF(secret, 'group-name', sized(cat(name)), uint(4, number), ...members);
    const nonce = cat(salt, uint(4, counter));
    const start = frame(14, epoch.subarray(0, 4), [roster.findIndex((member) => member.id.equals(sender.id))], nonce);
    const body = cat(time, [c ? 1 : 0], payload);
    const text = c ? cat(body, sign(sender.d, c, 'group-message', epoch, start, body)) : body;
    return cat(start, seal(KDF(secret, 'group-key', epoch, sender.id), text, start, nonce));
  }

  const signed = (d, c, label, data) => cat(data, sign(d, c, label, data));

  return {
    time,
    L,
    H,
    KDF,
    sign,
    signed,
    verifyRta,
    trust,
    emptyDirectory,
    applyDelta,
    piece,
    keyProof,
    proofOf,
    token,
    authorization,
    exchange,
    pool,
    attachment,
    groupFrame,
  };
}
