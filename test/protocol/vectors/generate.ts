// Prints docs/verification/vectors.json from fixed seeds: `npx node test/protocol/vectors/generate.ts`. The file is part of
// the wire format, so a test fails if this ever gives other bytes.

import { p256 } from '@noble/curves/nist.js';
import { concatBytes, bytesToHex as hex, hexToBytes, utf8ToBytes } from '@noble/hashes/utils.js';
import { softwareKeystore } from '../../../client/device/platform/keystore.ts';
import * as sakmp from '../../../client/index.ts';
import { seededRandom } from '../../../client/simulator/random.ts';
import { DAY, MINUTE } from '../../../protocol/core/limits.ts';
import { toPlace } from '../../../protocol/core/place.ts';
import { deriveKey, extractSecret } from '../../../protocol/crypto/kdf.ts';
import { labelled, labelledHash } from '../../../protocol/crypto/labels.ts';
import { commit, schnorrSign } from '../../../protocol/crypto/schnorr.ts';
import { emptyChain, encodeChange, extendChain } from '../../../protocol/directory/change.ts';
import { encodeDelta } from '../../../protocol/directory/delta.ts';
import { signHead } from '../../../protocol/directory/head.ts';
import { encodePiece } from '../../../protocol/directory/piece.ts';
import { encodeProof } from '../../../protocol/directory/proof.ts';
import { planUpdate } from '../../../protocol/directory/tree.ts';
import { signRequest } from '../../../protocol/enrolment/request.ts';
import { encodeToken } from '../../../protocol/enrolment/token.ts';
import { GroupEpoch } from '../../../protocol/group/epoch.ts';
import { attachedAgreement, createAttach, createAttached } from '../../../protocol/handover/attachment.ts';
import { grantSecret } from '../../../protocol/handover/grant.ts';
import { choosePool, encodeChoice } from '../../../protocol/key-derivation/choice.ts';
import { KeyPool } from '../../../protocol/key-derivation/pool.ts';
import { signReport } from '../../../protocol/revocation/report.ts';
import { certify, openCertificate, rotateRoot } from '../../../protocol/setup/certificate.ts';
import { createParameters, encodeParameters } from '../../../protocol/setup/parameters.ts';
import { signTrust } from '../../../protocol/setup/trust.ts';
import { flipBit } from '../../support/outcome.ts';
import { STEPS, startPair } from './play.ts';

const crypto = sakmp.nobleCrypto;
const TIME = Date.UTC(2030, 0, 1);
const POSITIONS = { vehicle: { lat: -33.8568, lon: 151.2153, alt: 12 }, rsu: { lat: -33.8575, lon: 151.214 } };
/** What each side draws in each step, in the order in which it does. */
const DRAWS = {
  handshake: { vehicle: ['tag', 'R', 'e', 'N', 'c'], rsu: ['tag', 'e', 'R', 'c', 'N'] },
  attested: { vehicle: ['c'], rsu: ['c'] },
  keyRequest: { vehicle: ['tag', 'R', 'e', 'N', 'c'], rsu: ['tag', 'e', 'R', 'c'] },
  broadcast: { vehicle: ['c'] },
};
const LENGTHS = { tag: 4, R: 16, N: 16, e: 32, c: 32 };

/** Bytes as hex, at any depth. */
export const plain = (value) =>
  JSON.parse(JSON.stringify(value, (_, inner) => (inner instanceof Uint8Array ? hex(inner) : inner)));
export const fixed = (name, length) => seededRandom(`vectors ${name}`)(length);

/** RFC 6979 signatures, so that the bytes are the same every time. */
export function keyPair(name) {
  const privateKey = fixed(name, 32);
  return {
    privateKey,
    publicKey: p256.getPublicKey(privateKey),
    sign: async (message) => p256.sign(message, privateKey),
  };
}

async function certified(rootChain, root, key, terms) {
  const bytes = await certify(rootChain, root, { onlineKey: key.publicKey, expires: TIME + 365 * DAY, ...terms });
  return { key, certificate: openCertificate(bytes, crypto) };
}

async function directory(signer, kind, entryLists) {
  const { authority } = signer.certificate;
  const [buckets, levels] = [[], []];
  const tree = { size: 0, bucket: (index) => buckets[index], node: (level, index) => levels[level][index] };
  const versions = [];
  for (const entries of entryLists) {
    const change = { salt: fixed(`${kind} salt ${versions.length}`, 16), entries };
    const update = planUpdate(tree, entries);
    tree.size = update.size;
    for (const [index, bucket] of update.buckets) buckets[index] = bucket;
    for (const [level, nodes] of update.levels.entries())
      levels[level] = Object.assign(levels[level] ?? [], Object.fromEntries(nodes));
    const chain = extendChain(
      authority,
      versions.at(-1)?.state.chain ?? emptyChain(authority, kind),
      encodeChange(change),
    );
    const state = { kind, version: versions.length + 1, size: update.size, root: update.root, chain, time: TIME };
    versions.push({ state, change: encodeChange(change), head: await signHead(signer, state) });
  }
  const { head, state } = versions.at(-1);
  const published = {
    versions: versions.map(({ state: { version, size, root, chain }, head, change }) => ({
      version,
      size,
      root,
      chain,
      head: head.bytes,
      delta: encodeDelta(head, [change]),
    })),
    heartbeat: encodeDelta(head, []),
    piece: encodePiece(tree, head, 0),
  };
  return { tree, head, state, versions, published };
}

async function converse(vectors) {
  const pair = await startPair(sakmp, vectors);
  const conversation = {};
  for (const [step, run] of Object.entries(STEPS)) {
    const draws = (side) =>
      (DRAWS[step]?.[side] ?? []).map((name) => [name, hex(fixed(`${step} ${side} ${name}`, LENGTHS[name]))]);
    const random = { vehicle: Object.fromEntries(draws('vehicle')), rsu: Object.fromEntries(draws('rsu')) };
    for (const side of ['vehicle', 'rsu']) pair[side].script.push(...Object.values(random[side]));
    const result = await run(pair);
    conversation[step] = { random, frames: pair.frames.splice(0), result };
  }
  await Promise.all([pair.vehicle.close(), pair.rsu.close()]);
  return conversation;
}

/** The values inside the handshake, for whoever has to find where theirs goes astray. */
function inside(authority, parameters, { random, frames }) {
  const [hello, challenge, response, confirm] = frames.map(hexToBytes);
  const open = (key, sealed) => crypto.open(key, new Uint8Array(12), sealed, new Uint8Array());
  const T1 = labelledHash(
    'transcript',
    authority,
    hello.slice(0, 113),
    challenge.slice(0, 65),
    encodeParameters(parameters),
  );
  const T2 = labelledHash('transcript', authority, T1, response.slice(22, 55));
  const ecdh = crypto.secret(hexToBytes(random.vehicle.e)).agree(challenge.slice(32, 65));
  const PRK = extractSecret(T2, ecdh);
  const K3 = deriveKey(PRK, 'response-key', authority);
  const introduction = open(K3, response.slice(55)).slice(0, -64);
  const T3 = labelledHash('transcript', authority, T2, introduction);
  const statement = concatBytes(introduction.slice(0, 4), challenge.slice(10, 14), introduction.slice(20, 37), T3);
  const K4 = deriveKey(PRK, 'confirm-key', authority, statement, response.slice(6, 22));
  const answer = open(K4, confirm.slice(6));
  return {
    T1,
    T2,
    ecdh,
    PRK,
    K3,
    introduction,
    T3,
    statement,
    K4,
    answer,
    secret: deriveKey(PRK, 'session', authority, T3, answer),
  };
}

function pool(authority, parameters, { random }, secret, options, keyIds) {
  const side = (name) => ({ nonce: hexToBytes(random[name].N), place: toPlace(POSITIONS[name]) });
  const choice = choosePool(parameters, options);
  const seed = {
    authority,
    parameters,
    choice,
    initiatorId: 'V-5',
    initiator: side('vehicle'),
    responder: side('rsu'),
  };
  const made = new KeyPool({ ...seed, secret: secret.slice() });
  const keys = keyIds.map((keyId) => ({
    keyId,
    solution: made.solution(keyId),
    raw: made.rawKey([keyId]),
    trafficKeyOfLane10: made.trafficKey(keyId, 10).slice(),
  }));
  return { choice: encodeChoice(parameters, choice), size: made.size, keys };
}

/** A device whose randomness is the given values, in turn. */
export function identity(authority, id, { privateKey }, ...draws) {
  const random = () => draws.shift().slice();
  return { id, authority, crypto, random, keystore: softwareKeystore(privateKey, crypto, random) };
}

function handover(authority, parameters, keys) {
  const [seed, N_I, N_R] = [fixed('seed', 32), fixed('attach N_I', 16), fixed('attach N_R', 16)];
  const S = grantSecret(authority, seed, 'V-5', 'R-1');
  const grant = { secret: S, parameters, choice: choosePool(parameters), peer: { id: 'R-1' }, vouchers: [] };
  const vehicle = identity(authority, 'V-5', keys.vehicle, N_I);
  const own = createAttach(vehicle, grant, 1, TIME, toPlace(POSITIONS.vehicle));
  const rsu = { tag: 2, nonce: N_R, place: toPlace(POSITIONS.rsu) };
  const attached = createAttached(vehicle, grant, own.frame, N_R, rsu);
  const poolName = attachedAgreement(vehicle, 'initiator', grant, 'rsu', own, rsu).channel.pool.name();
  return {
    vehicle: 'V-5',
    nextRsu: 'R-1',
    seed,
    S,
    tag_I: 1,
    tag_R: 2,
    N_I,
    N_R,
    attach: own.frame,
    attached,
    poolName,
  };
}

async function group(authority, keys) {
  const [secret, salt, c] = [fixed('group secret', 32), fixed('group salt', 8), fixed('group c', 32)];
  const roster = [
    { id: 'R-0', key: keys.rsu.publicKey },
    { id: 'V-5', key: keys.vehicle.publicKey },
  ];
  const epoch = new GroupEpoch(identity(authority, 'V-5', keys.vehicle, salt, c), 'convoy', 2, secret.slice(), roster);
  const say = (isSigned) => epoch.seal(TIME, utf8ToBytes('Closing up'), isSigned);
  return {
    name: 'convoy',
    number: 2,
    secret,
    roster,
    sender: 'V-5',
    salt,
    c,
    text: 'Closing up',
    signed: await say(true),
    forgeable: await say(false),
  };
}

async function invalid({ signer, foreign, rotated, vehicles, rsus, vectors }) {
  const cases = [];
  const add = (as, code, fault, bytes, more) => cases.push({ as, code, fault, bytes, ...more });
  const trust = hexToBytes(vectors.trust.document);
  add('trust', 'bad-signature', 'a bit of the certificate is changed', flipBit(trust, 50 * 8));
  add(
    'trust',
    'bad-signature',
    "a bit of the parameters' signature is changed",
    flipBit(trust, (trust.length - 1) * 8),
  );
  add('trust', 'wrong-authority', 'it is from another root', await signTrust(foreign, vectors.sets, TIME));
  add('trust', 'malformed', 'it has a trailing byte', concatBytes(trust, Uint8Array.of(0)));
  add('trust', 'unsupported-version', 'its version is 2', trust.with(0, 2));
  const collinear = [1, 3, 5].map((a) => ({ a, b: a + 1 }));
  add(
    'trust',
    'malformed',
    'a triple of planes is singular',
    await signTrust(signer, [{ ...vectors.sets[0], planes: collinear }], TIME),
  );

  const beat = async (by, state) => encodeDelta(await signHead(by, { ...vehicles.state, ...state }), []);
  const change = { salt: fixed('next salt', 16), entries: [{ slot: 1, key: undefined }] };
  const [next, { root }] = [encodeChange(change), planUpdate(vehicles.tree, change.entries)];
  const chain = extendChain(signer.certificate.authority, vehicles.state.chain, next);
  const step = async (state) =>
    encodeDelta(await signHead(signer, { ...vehicles.state, version: 4, ...state }), [next]);
  add('delta', 'head-rollback', 'it is an older version', encodeDelta(vehicles.versions[0].head, []));
  add('delta', 'head-fork', 'it gives the version held another root', await beat(signer, { root }));
  add('delta', 'head-future', 'it is dated six minutes ahead', await beat(signer, { time: TIME + 6 * MINUTE }));
  add('delta', 'head-stale', 'it is the newest, but 25 hours old', await beat(signer, {}), {
    now: TIME + DAY + 60 * MINUTE,
  });
  add('delta', 'wrong-authority', "it has another authority's head", await beat(foreign, {}));
  add('delta', 'wrong-directory', "it has the RSU directory's head", encodeDelta(rsus.head, []));
  add('delta', 'unknown-signer', 'its online key is not in the trust document', await beat(rotated, {}));
  add('delta', 'bad-signature', "a bit of the head's time is changed", flipBit(await beat(signer, {}), 126 * 8));
  add('delta', 'root-mismatch', 'its change does not lead to its root', await step({ chain }));
  add('delta', 'chain-mismatch', 'its change does not lead to its chain', await step({ root }));

  const proof = encodeProof(vehicles.tree, vehicles.head, 5);
  add('proof', 'root-mismatch', 'a bit of the key is changed', flipBit(proof, 200 * 8), { id: 'V-5' });
  add('proof', 'proof-mismatch', 'it is for another ID', proof, { id: 'V-6' });
  add('proof', 'proof-expired', 'it is over 24 hours old', proof, { id: 'V-5', now: TIME + DAY + 1 });
  add('proof', 'malformed', 'its path is cut short', proof.slice(0, -32), { id: 'V-5' });

  const frame = (step, index) => hexToBytes(vectors.conversation[step].frames[index]);
  const [hello, challenge, response, confirm] = [0, 1, 2, 3].map((index) => frame('handshake', index));
  add('hello', 'malformed', 'its padding is not zero', hello.with(100, 1));
  add('hello', 'malformed', 'it is smaller than a challenge', hello.slice(0, -1));
  add('challenge', 'bad-signature', 'a bit of E_R is changed', flipBit(challenge, 40 * 8));
  add('challenge', 'peer-revoked', 'it names the revoked R-2', challenge.with(13, 2));
  add('challenge', 'peer-unknown', 'it names R-9, which does not exist', challenge.with(13, 9));
  add('challenge', 'no-common-parameters', 'it names parameter epoch 7', challenge.with(15, 7));
  add('response', 'bad-proof', 'a bit of the sealed part is changed', flipBit(response, 70 * 8));
  add('confirm', 'message-forged', 'a bit is changed', flipBit(confirm, 10 * 8));
  const message = frame('messageToRsu', 0);
  add('message', 'message-forged', 'its key ID is changed', message.with(7, 1));
  add('message', 'unknown-session', 'its tag is changed', flipBit(message, 2 * 8));
  add('message', 'message-late', 'it comes 15.001 s after its time', message, { now: TIME + 15_001 });
  add('message', 'message-replayed', 'it comes twice', message, { times: 2 });
  return cases;
}

export async function generate() {
  const keys = Object.fromEntries(
    ['root', 'online', 'nextRoot', 'nextOnline', 'vehicle', 'rsu'].map((name) => [name, keyPair(name)]),
  );
  const signer = await certified(keys.root.publicKey, keys.root, keys.online, { keyEpoch: 1 });
  const previous = { onlineKey: keys.online.publicKey, until: TIME + DAY };
  const rotated = await certified(
    await rotateRoot(keys.root.publicKey, keys.root, keys.nextRoot),
    keys.nextRoot,
    keys.nextOnline,
    { keyEpoch: 2, previous },
  );
  const stranger = keyPair('stranger');
  const foreign = await certified(stranger.publicKey, stranger, stranger, { keyEpoch: 1 });
  const { authority } = signer.certificate;
  const parameters = createParameters(1, seededRandom('vectors planes'));

  const others = (kind, from, to) =>
    Array.from({ length: to - from }, (_, at) => ({ slot: from + at, key: keyPair(`${kind} ${from + at}`).publicKey }));
  const own = (slot, name) => ({ slot, key: keys[name].publicKey });
  const vehicles = await directory(signer, 'vehicle', [
    [...others('vehicle', 0, 5), own(5, 'vehicle')],
    others('vehicle', 6, 70),
    [{ slot: 2, key: undefined }],
  ]);
  const rsus = await directory(signer, 'rsu', [[own(0, 'rsu'), ...others('rsu', 1, 3)], [{ slot: 2, key: undefined }]]);
  const [c, abc, nonce] = [fixed('c', 32), utf8ToBytes('abc'), fixed('request nonce', 16)];
  const secret = fixed('token', 16);
  const token = encodeToken({ kind: 'vehicle', authority, secret });
  const request = { method: 'POST', path: '/v1/enrolments', body: JSON.stringify({ token }) };
  const vehicle = identity(authority, 'V-5', keys.vehicle, c);

  const vectors = plain({
    about: 'Test vectors for protocol.md. The private keys are for tests only.',
    time: TIME,
    authority,
    keys: {
      ...keys,
      vehicle: { id: 'V-5', ...keys.vehicle, position: POSITIONS.vehicle },
      rsu: { id: 'R-0', ...keys.rsu, position: POSITIONS.rsu },
    },
    primitives: {
      label: 'session',
      x: abc,
      L: labelled('session', authority, abc),
      H: labelledHash('session', authority, abc),
      k: c,
      KDF: deriveKey(c, 'session', authority, abc),
      bareSchnorr: {
        d: keys.vehicle.privateKey,
        c,
        M: abc,
        ...schnorrSign(keys.vehicle.privateKey, commit(crypto, c), abc),
      },
    },
    trust: {
      parameters,
      document: await signTrust(signer, [parameters], TIME),
      afterRotations: await signTrust(rotated, [parameters], TIME),
    },
    directories: { vehicles: vehicles.published, rsus: rsus.published },
    proofs: [
      [5, 'active'],
      [69, 'active'],
      [2, 'revoked'],
      [70, 'unknown'],
    ].map(([slot, status]) => ({ id: `V-${slot}`, status, bytes: encodeProof(vehicles.tree, vehicles.head, slot) })),
    enrolment: {
      secret,
      token,
      ...request,
      nonce,
      c,
      authorization: await signRequest(
        vehicle.keystore,
        authority,
        { ...request, body: utf8ToBytes(request.body) },
        { time: TIME, nonce },
      ),
    },
  });
  const conversation = await converse(vectors);
  const values = inside(authority, parameters, conversation.handshake);
  const poolOf = (...choice) => pool(authority, parameters, conversation.handshake, values.secret, ...choice);
  const report = { reporter: 'R-0', subject: 'V-5', reason: 'misbehaviour', time: TIME, place: toPlace(POSITIONS.rsu) };
  return plain({
    ...vectors,
    conversation,
    insideHandshake: values,
    pools: [
      poolOf({}, [0, 1, 2, 3, 4, 5, 6, 359, 719]),
      poolOf(
        {
          num: 'unreduced',
          triples: [
            [0, 1, 3],
            [2, 5, 9],
          ],
        },
        [0, 11],
      ),
    ],
    handover: handover(authority, parameters, keys),
    group: await group(authority, keys),
    report: {
      ...report,
      c,
      bytes: await signReport(identity(authority, 'R-0', keys.rsu, c).keystore, authority, report),
    },
    invalid: await invalid({
      signer,
      foreign,
      rotated,
      vehicles,
      rsus,
      vectors: { ...vectors, conversation, sets: [parameters] },
    }),
  });
}

if (import.meta.main) console.log(JSON.stringify(await generate(), null, 2));
