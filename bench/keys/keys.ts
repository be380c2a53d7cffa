import { createECDH } from 'node:crypto';
import { concatBytes, hexToBytes, randomBytes } from '@noble/hashes/utils.js';
import type { CryptoProvider, Session } from '../../client/index.ts';
import { nativeCrypto } from '../../client/node/index.ts';
import { toPlace } from '../../protocol/core/place.ts';
import { labelledHash } from '../../protocol/crypto/labels.ts';
import { sha256 } from '../../protocol/crypto/sha256.ts';
import { choosePool } from '../../protocol/key-derivation/choice.ts';
import { hashChain } from '../../protocol/key-derivation/hash-chain.ts';
import { KeyPool, type PoolSeed } from '../../protocol/key-derivation/pool.ts';
import { createParameters, type Parameters } from '../../protocol/setup/parameters.ts';
import { openTrust } from '../../protocol/setup/trust.ts';
import { check, type Figures, progress, type Run, ratio, type Summary, summarise, timed } from '../rig/measure.ts';
import { draw, type Plot } from '../rig/plot.ts';
import { onBothProviders } from '../rig/providers.ts';
import { Rig } from '../rig/rig.ts';
import { join, Wire } from '../rig/wire.ts';

// The headline figure is a session's. A session shows neither its nonces nor its raw keys, so the comparison of keys with
// the literal form, and the sweeps over parameters that the RTA has not signed, use the SDK's key pool directly.

function newSeed(authority: Uint8Array, parameters: Parameters, num: number | 'unreduced'): PoolSeed {
  return {
    authority,
    secret: randomBytes(32),
    parameters,
    choice: choosePool(parameters, { num }),
    initiatorId: 'V-0',
    initiator: { nonce: randomBytes(16), place: toPlace({ lat: 1.3521, lon: 103.8198 }) },
    responder: { nonce: randomBytes(16), place: toPlace({ lat: 1.3534, lon: 103.8211 }) },
  };
}

/** Equation 4 as written: each key's three chains from their start. It gets the same hash, and its solutions for free. */
function literalKeys(
  { authority, initiator, responder, parameters }: PoolSeed,
  solutions: readonly (readonly number[])[],
  crypto: CryptoProvider,
): Uint8Array[] {
  const seed = concatBytes(initiator.nonce, responder.nonce, new Uint8Array(4));
  const salts = (['chain-x', 'chain-y', 'chain-z'] as const).map((label) =>
    labelledHash(label, authority).subarray(0, 16),
  );
  const links = new Uint8Array(32 * parameters.m);
  return solutions.map((solution) => {
    const key = new Uint8Array(32);
    for (const [axis, salt] of salts.entries()) {
      const last = key.length * (solution[axis] as number);
      links.set(sha256(concatBytes(salt, seed)));
      (crypto.hashChain ?? hashChain)(salt, links.subarray(0, last + key.length));
      for (let at = 0; at < key.length; at++) key[at] = (key[at] as number) ^ (links[last + at] as number);
    }
    return key;
  });
}

/** Ours includes solving the planes and the KDF that makes each traffic key, which the literal form is spared. */
function timeOurs(seed: PoolSeed, crypto: CryptoProvider): number {
  return timed(() => {
    const pool = new KeyPool(seed, crypto);
    for (let keyId = 0; keyId < pool.size; keyId++) pool.trafficKey(keyId, 0);
  });
}

function timeLiteral(seed: PoolSeed, crypto: CryptoProvider): number {
  const pool = new KeyPool(seed);
  const solutions = Array.from({ length: pool.size }, (_, keyId) => pool.solution(keyId));
  let keys: Uint8Array[] = [];
  const time = timed(() => {
    keys = literalKeys(seed, solutions, crypto);
  });
  check(
    keys.every((key, keyId) => Buffer.compare(key, pool.rawKey([keyId])) === 0),
    'both ways give the same keys',
  );
  return time;
}

/** Every key of a new session's pool, each joined with the next by equation 5, so that each is derived twice. */
function compositeKeys(session: Session): Uint8Array[] {
  const { size } = session.pool;
  return Array.from({ length: size }, (_, keyId) => session.compositeKey([keyId, (keyId + 1) % size]));
}

async function timeSessions(rig: Rig, count: number, crypto: CryptoProvider): Promise<Summary> {
  const [near, far] = [new Wire(), new Wire()];
  const [car, rsu] = [await rig.vehicle({ transport: near, crypto }), await rig.rsu({ transport: far, crypto })];
  await rig.goOffline();
  join(near, far);
  const times: number[] = [];
  while (times.length < count) {
    const session = await car.connect('far', { pool: { num: 'unreduced' } });
    let keys: Uint8Array[] = [];
    times.push(timed(() => (keys = compositeKeys(session))));
    const theirs = Buffer.concat(compositeKeys(rsu.sessions.at(-1) as Session));
    check(
      new Set(keys.map(String)).size === 720 && theirs.equals(Buffer.concat(keys)),
      'both sides have the same 720 keys',
    );
    session.close();
  }
  return summarise(times);
}

/** A new key pair and one agreement, natively. */
function timeEcdh(peer: Buffer): number {
  return timed(() => {
    const ecdh = createECDH('prime256v1');
    ecdh.generateKeys();
    ecdh.computeSecret(peer);
  });
}

async function measure({ tiny, plots }: Run, crypto: CryptoProvider, sweeps: boolean): Promise<Figures> {
  const { authority, signed, sessionMs } = await Rig.with(async (rig) => {
    const authority = hexToBytes(rig.rta.authority);
    const trust = new Uint8Array(await (await fetch(`${rig.rta.url}/v1/trust`)).arrayBuffer());
    const signed = openTrust(trust, authority, nativeCrypto).parameters[0] as Parameters;
    return { authority, signed, sessionMs: await timeSessions(rig, tiny ? 1 : 100, crypto) };
  });
  const repeat = (count: number, time: () => number): Summary =>
    summarise(Array.from({ length: tiny ? 1 : count }, time));
  const compare = (
    parameters: Parameters,
    literalRuns: number,
  ): { literalMs: Summary; unreducedMs: Summary; reducedMs: Summary } => ({
    literalMs: repeat(literalRuns, () => timeLiteral(newSeed(authority, parameters, 'unreduced'), crypto)),
    unreducedMs: repeat(100, () => timeOurs(newSeed(authority, parameters, 'unreduced'), crypto)),
    reducedMs: repeat(100, () => timeOurs(newSeed(authority, parameters, 100), crypto)),
  });
  progress('720 keys…');
  const whole = compare(tiny ? createParameters(1, randomBytes, { m: 251 }) : signed, 5);
  const headline = { speedup: ratio(whole.literalMs, sessionMs), sessionMs, ...whole };
  if (!sweeps) return headline;
  const peer = createECDH('prime256v1').generateKeys();
  const ecdhMs = repeat(1000, () => timeEcdh(peer));

  progress('Sweeping m and N…');
  const byM = (tiny ? [499] : [499, 997, 1999, 2999, 4999, 6997, 9973]).map((m) => ({
    m,
    ...compare(createParameters(1, randomBytes, { m, planes: 3 }), 21),
  }));
  const byPlanes = (tiny ? [3] : [3, 4, 5, 6, 7, 8, 9, 10]).map((planes) => ({
    planes,
    ...compare(createParameters(1, randomBytes, { planes }), 3),
  }));
  const series = <Row extends typeof whole>(
    rows: Row[],
    x: (row: Row) => number,
    keysIn: (row: Row) => number,
  ): Plot['series'] => ({
    'equation 4, literally': rows.map((row) => [x(row), row.literalMs.median]),
    'sakmp, no num': rows.map((row) => [x(row), row.unreducedMs.median]),
    'sakmp, num = 100': rows.map((row) => [x(row), row.reducedMs.median]),
    'one native ECDH a key': rows.map((row) => [x(row), ecdhMs.median * keysIn(row)]),
  });
  const y = { label: 'milliseconds for the pool', log: true };
  await draw(plots, 'keys-by-m', {
    title: 'Six keys (N = 3), by the size of the space',
    x: { label: 'm' },
    y,
    series: series(
      byM,
      ({ m }) => m,
      () => 6,
    ),
  });
  await draw(plots, 'keys-by-planes', {
    title: 'A whole pool (m = 4999), by the number of planes',
    x: { label: 'N' },
    y,
    series: series(
      byPlanes,
      ({ planes }) => planes,
      ({ planes }) => planes * (planes - 1) * (planes - 2),
    ),
  });
  return { ...headline, ecdhMs, byM, byPlanes };
}

/** A whole pool with no `num` against equation 4 done literally, and the sweeps of the paper's figures 10 and 11. */
export function keys(run: Run): Promise<Figures> {
  return onBothProviders((crypto, isDefault) => measure(run, crypto, isDefault));
}
