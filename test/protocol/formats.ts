import { randomBytes } from '@noble/hashes/utils.js';
import { expect } from 'vitest';
import { softwareKeystore } from '../../client/device/platform/keystore.ts';
import { decodeRecord, encodeRecord } from '../../client/device/uplink/storage/records.ts';
import { nativeCrypto } from '../../client/node/index.ts';
import { decode, Writer } from '../../protocol/core/bytes.ts';
import { KINDS, slotOf } from '../../protocol/core/ids.ts';
import { DAY } from '../../protocol/core/limits.ts';
import { readPlace, toPlace, writePlace } from '../../protocol/core/place.ts';
import { fromText, toText } from '../../protocol/core/text.ts';
import { randomScalar } from '../../protocol/crypto/curve.ts';
import { importAuthorityKey } from '../../protocol/crypto/ecdsa.ts';
import { signAs } from '../../protocol/crypto/schnorr.ts';
import { bucketWith, EMPTY_BUCKET, keyInBucket, readBucket } from '../../protocol/directory/bucket.ts';
import { encodeChange, readChange, readSlotKey, writeSlotKey } from '../../protocol/directory/change.ts';
import { decodeDelta, encodeDelta } from '../../protocol/directory/delta.ts';
import { decodeHead, readHead } from '../../protocol/directory/head.ts';
import { decodeParcel, encodeParcel } from '../../protocol/directory/parcel.ts';
import { decodePiece } from '../../protocol/directory/piece.ts';
import { decodeProof, openProof } from '../../protocol/directory/proof.ts';
import { openBinding, openRenewal, signBinding, signRenewal } from '../../protocol/enrolment/anchor.ts';
import { openReplacement, signReplacement } from '../../protocol/enrolment/replacement.ts';
import { signRequest, verifyRequest } from '../../protocol/enrolment/request.ts';
import { decodeToken, encodeToken } from '../../protocol/enrolment/token.ts';
import { readFrame, startFrame } from '../../protocol/frames/frame.ts';
import { readTerms, writeTerms } from '../../protocol/handover/grant.ts';
import { decodeNotice, decodeOffer, encodeNotice, encodeOffer } from '../../protocol/handover/messages.ts';
import {
  createHello,
  decodeChallenge,
  decodeHello,
  decodeIntroduction,
  encodeChallenge,
  encodeIntroduction,
} from '../../protocol/key-agreement/messages.ts';
import { choosePool, encodeChoice, readChoice } from '../../protocol/key-derivation/choice.ts';
import { POOL_NAME_BYTES } from '../../protocol/key-derivation/pool.ts';
import { decodeWatch, encodeWatch } from '../../protocol/legacy/watch.ts';
import { encodeOrigin, encodeStatement, readOrigin, readStatement } from '../../protocol/parties/statement.ts';
import { periodOf } from '../../protocol/pass/names.ts';
import {
  createPassBroadcast,
  decodeIssue,
  decodePassBroadcast,
  encodeIssue,
  readPass,
} from '../../protocol/pass/pass.ts';
import { decodePseudonymReport, signPseudonymReport } from '../../protocol/pass/report.ts';
import { decodeFetch, decodeFetched, encodeFetch, encodeFetched } from '../../protocol/relay/frames.ts';
import { decodeBulletin, signPage } from '../../protocol/revocation/bulletin.ts';
import { decodeAcknowledgement, encodeAcknowledgement } from '../../protocol/revocation/feed.ts';
import { decodeReport, signReport } from '../../protocol/revocation/report.ts';
import { byList, decodeWant, encodeWant } from '../../protocol/revocation/want.ts';
import { certify, openCertificate, rotateRoot } from '../../protocol/setup/certificate.ts';
import { openOnlineSigner } from '../../protocol/setup/online-signer.ts';
import { encodeParameters, readParameters } from '../../protocol/setup/parameters.ts';
import { newRootKey, openRootKey } from '../../protocol/setup/root-key.ts';
import { openTrust } from '../../protocol/setup/trust.ts';
import { decodeAttested, encodeAttested } from '../../protocol/signed/attested.ts';
import { createBroadcast, decodeBroadcast } from '../../protocol/signed/broadcast.ts';
import { encodeAttestation, encodeEvidence, verifyEvidence } from '../../protocol/signed/evidence.ts';
import { grow, keyFor, newRig } from '../client/device/uplink/directory/rig.ts';
import { newAuthority } from '../support/authority.ts';

const { publisher, source, clock } = await newRig(70);
const { authority, root } = publisher;
const now = clock.now();
const keystore = softwareKeystore(randomScalar(randomBytes), nativeCrypto, randomBytes);
const vehicle = publisher.register('vehicle', keystore.publicKey);
grow(publisher, 'vehicle', 4100);
publisher.revoke('R-1');
await publisher.rotate(DAY);
const { certificate } = publisher.signer;
const context = { certificate, crypto: nativeCrypto, now };

const secondRoot = await importAuthorityKey(randomScalar(randomBytes));
const rotated = await certify(await rotateRoot(certificate.rootChain, root, secondRoot), secondRoot, certificate);
const head = await publisher.head('rsu');
const proof = await publisher.proof(vehicle);
publisher.revoke('V-1');
const issue = await publisher.passes(vehicle, periodOf(now), [keystore.publicKey, keystore.publicKey]);
const [pass] = decodeIssue(issue).passes;
const underPass = await createPassBroadcast(authority, keystore, { pass, time: now, payload: Uint8Array.of(1) });
const pages = await publisher.pages();
const place = toPlace({ lat: 1.3, lon: 103.8 });
const statement = { initiator: vehicle, responder: 'R-0', time: now, place, transcript: new Uint8Array(32) };
const report = { reporter: 'R-0', subject: vehicle, reason: 'out-of-range', time: now };
const backing = { statement, signature: new Uint8Array(64) };
const request = { method: 'POST', path: '/v1/tickets', body: new Uint8Array() };
const header = await signRequest(keystore, authority, request, { time: now, nonce: new Uint8Array(16) });
const claim = { kind: 'sent', sender: vehicle, recipient: 'R-0', keyId: 1, time: now, payload: Uint8Array.of(1) };
const attestation = encodeAttestation({ ...claim, pool: new Uint8Array(POOL_NAME_BYTES) });
const { signature } = await signAs(keystore, 'evidence', authority, attestation);

const rootFile = await newRootKey(randomBytes);
const rootKey = await openRootKey(rootFile, 'root.json');

const TOKEN_PREFIX = 'sakmp_enrol_';
const tokenBytes = (text) => fromText(text.slice(TOKEN_PREFIX.length), 'token');
const whole = (read) => (bytes) => decode(bytes, 'sample', read);
const written = (write) => (value) => write(new Writer(), value).finish();

const signingAs = (bytes) => ({ ...keystore, sign: async () => ({ signature: bytes.subarray(-64) }) });

const NO_COOKIE = new Uint8Array(16);
const nonce = randomBytes(16);
const [set] = publisher.parameters;
const terms = { parameters: set, choice: choosePool(set), lifetime: 1000 };
const binding = { id: vehicle, key: keystore.publicKey };
const hello = createHello({ tag: 1, purpose: 'session', wanted: 'R-0', nonce, epochs: [2, 1] });
const challenge = { initiatorTag: 1, responderTag: 2, responder: 'R-0', epoch: 1, nonce, ephemeral: binding.key };

/** A frame's decoder, which leaves the header to the radio. */
function framed(sample, decodeFrame, encodeFrame) {
  return {
    samples: [sample],
    decode: (bytes) => ({ value: decodeFrame(bytes), bytes }),
    encode: async ({ value, bytes }) =>
      Buffer.concat([bytes.subarray(0, 2), (await encodeFrame(value, bytes)).subarray(2)]),
  };
}

/** A format that starts with a handover's terms, whose lifetime is capped as it is read. */
function capped(encodeTerms, sample, decodeTerms) {
  const start = 2 + encodeChoice(set, terms.choice).length;
  return {
    samples: [encodeTerms(sample)],
    decode: (bytes) => ({ value: decodeTerms(bytes), written: Buffer.from(bytes).readUInt32BE(start) }),
    encode({ value, written: lifetime }) {
      expect(value.lifetime).toBe(Math.min(lifetime, 1800 * value.choice.triples.length));
      return encodeTerms({ ...value, lifetime });
    },
  };
}

function headFields({ authority, keyEpoch, signer, kind, version, size, root, chain, time, bytes }) {
  const writer = Writer.versioned().bytes(authority).u32(keyEpoch).bytes(signer).oneOf(KINDS, kind).u48(version);
  return writer.u32(size).bytes(root).bytes(chain).u48(time).bytes(bytes.subarray(-64)).finish();
}

/**
 * Each decoder by its name, with valid `samples`. `encode` must give back the bytes that `decode` accepted. A format
 * without it is signed or summed throughout, so that nothing but its samples may be accepted. `runs` is lower where a
 * try takes noble's curve arithmetic.
 */
export const FORMATS = {
  decodeHead: { samples: [head.bytes], decode: decodeHead, encode: headFields },
  readHead: { samples: [head.bytes], decode: whole(readHead), encode: headFields },
  decodeDelta: {
    samples: await Promise.all([0, 1, 2].map((from) => publisher.delta('rsu', from))),
    decode: decodeDelta,
    encode: (delta) => encodeDelta(delta.head, delta.changes.map(encodeChange)),
  },
  readChange: {
    samples: [encodeChange({ salt: new Uint8Array(16), entries: [{ slot: 1, key: keyFor(1) }, { slot: 2 }] })],
    decode: whole(readChange),
    encode: encodeChange,
  },
  readSlotKey: { samples: [keyFor(1), Uint8Array.of(0)], decode: whole(readSlotKey), encode: written(writeSlotKey) },
  readBucket: {
    samples: [bucketWith(EMPTY_BUCKET, new Map([0, 2].map((slot) => [slot, keyFor(slot)])))],
    decode: whole((reader) => readBucket(reader, 5)),
    encode: (bucket) =>
      bucketWith(EMPTY_BUCKET, new Map([0, 1, 2, 3, 4].map((slot) => [slot, keyInBucket(bucket, slot)]))),
  },
  decodePiece: {
    samples: [await source.piece('rsu', 0), await source.piece('vehicle', 1)],
    decode: decodePiece,
    encode: ({ head, index, buckets, path }) =>
      Buffer.concat([Writer.versioned().bytes(head.bytes).u32(index).finish(), ...buckets, ...path]),
  },
  decodeProof: {
    samples: [proof, await publisher.proof('R-1'), await publisher.proof('R-99')],
    decode: decodeProof,
    encode({ head, id, status, key, bytes }) {
      const writer = Writer.versioned().bytes(headFields(head)).u32(slotOf(id));
      if (status === 'unknown') return writer.finish();
      const start = writeSlotKey(writer, key).finish();
      // The path is checked against the root and not handed out.
      return Buffer.concat([start, bytes.subarray(start.length)]);
    },
  },
  openProof: { samples: [proof], decode: (bytes) => openProof(bytes, vehicle, context, DAY) },
  openCertificate: {
    samples: [certificate.bytes, rotated],
    decode: (bytes) => openCertificate(bytes, nativeCrypto),
    runs: 100,
  },
  openTrust: { samples: [await source.trust()], decode: (bytes) => openTrust(bytes, authority, nativeCrypto) },
  readParameters: {
    samples: publisher.parameters.map(encodeParameters),
    decode: whole(readParameters),
    encode: encodeParameters,
  },
  openOnlineSigner: {
    samples: [fromText((await newAuthority()).secret, 'secret')],
    decode: (bytes) => openOnlineSigner(toText(bytes)),
    runs: 50,
  },
  // JSON has many spellings of one value, so what is compared is the key and the chain that come out.
  openRootKey: {
    samples: [Buffer.from(rootFile)],
    async decode(bytes) {
      const { key, chain } = await openRootKey(Buffer.from(bytes).toString(), 'root.json');
      expect([key.publicKey, chain]).toEqual([rootKey.key.publicKey, rootKey.chain]);
      return bytes;
    },
    encode: (bytes) => bytes,
    runs: 100,
  },
  openReplacement: {
    samples: [await signReplacement(keystore, authority, keyFor(0))],
    decode: (bytes) => openReplacement(bytes, authority, keyFor(0), nativeCrypto),
  },
  openBinding: {
    samples: [await signBinding(rootKey.key, authority, keyFor(0))],
    decode: (bytes) => openBinding(bytes, authority, keyFor(0), nativeCrypto),
  },
  openRenewal: {
    samples: await Promise.all(
      [undefined, 'R-7'].map((id) =>
        signRenewal(
          rootKey.key,
          authority,
          { kind: 'rsu', id, scheduled: !!id, nonce: randomBytes(22) },
          keystore,
          id ? [keystore] : [],
        ),
      ),
    ),
    decode: (bytes) => openRenewal(bytes, authority, nativeCrypto, () => undefined),
  },
  decodeBulletin: {
    samples: pages.map(({ bytes }) => bytes),
    decode: decodeBulletin,
    encode: async (page) => {
      const key = { sign: async () => page.bytes.subarray(-64) };
      const { bytes } = await signPage({ key, certificate: { ...certificate, keyEpoch: page.keyEpoch } }, page);
      return Buffer.concat([bytes.subarray(0, 6), page.signer, bytes.subarray(6 + page.signer.length)]);
    },
  },
  readOrigin: {
    samples: [encodeOrigin(backing)],
    decode: whole(readOrigin),
    encode: encodeOrigin,
  },
  readPass: { samples: [pass.bytes], decode: whole(readPass), encode: ({ bytes }) => bytes },
  decodeIssue: { samples: [issue], decode: decodeIssue, encode: encodeIssue },
  decodePassBroadcast: framed(underPass, decodePassBroadcast, (said, bytes) =>
    createPassBroadcast(authority, signingAs(bytes), said),
  ),
  decodePseudonymReport: {
    samples: [await signPseudonymReport(keystore, authority, { reporter: 'R-0', place, evidence: underPass })],
    decode: decodePseudonymReport,
    encode: (value) => signPseudonymReport(signingAs(value.bytes), authority, value),
  },
  decodeWant: {
    samples: [encodeWant({ keyEpoch: 1, lists: byList(() => ({ to: 9, time: now, gaps: [{ from: 1, to: 2 }] })) })],
    decode: decodeWant,
    encode: encodeWant,
  },
  decodeParcel: {
    samples: [encodeParcel({ proof, deltas: [head.bytes], pages: pages.map(({ bytes }) => bytes) })],
    decode: decodeParcel,
    encode: encodeParcel,
  },
  decodeToken: {
    samples: KINDS.map((kind) => tokenBytes(publisher.token(kind))),
    decode: (bytes) => decodeToken(TOKEN_PREFIX + toText(bytes)),
    encode: (token) => tokenBytes(encodeToken(token)),
  },
  fromText: {
    samples: [Buffer.from('AQID'), Buffer.from('-_8')],
    decode: (bytes) => fromText(Buffer.from(bytes).toString('latin1'), 'sample'),
    encode: (bytes) => Buffer.from(toText(bytes)),
  },
  verifyRequest: {
    samples: [fromText(header.split(' ')[1], 'credential')],
    decode: (bytes) => verifyRequest(nativeCrypto, authority, request, toText(bytes), now),
  },
  decodeAcknowledgement: {
    samples: [encodeAcknowledgement(head)],
    decode: decodeAcknowledgement,
    encode: encodeAcknowledgement,
  },
  readPlace: {
    samples: [place, undefined].map(written(writePlace)),
    decode: whole(readPlace),
    encode: written(writePlace),
  },
  readStatement: { samples: [encodeStatement(statement)], decode: whole(readStatement), encode: encodeStatement },
  decodeReport: {
    samples: await Promise.all(
      [report, { ...report, place, backing }].map((it) => signReport(keystore, authority, it)),
    ),
    decode: decodeReport,
    encode: (it) => signReport(signingAs(it.bytes), authority, it),
  },
  verifyEvidence: {
    samples: [encodeEvidence(certificate.bytes, proof, attestation, signature)],
    decode: (bytes) => verifyEvidence(bytes, Buffer.from(authority).toString('hex')),
    runs: 50,
  },
  decodeHello: framed(Buffer.concat([hello.core, NO_COOKIE]), decodeHello, (it, bytes) =>
    Buffer.concat([createHello(it).core, bytes.subarray(-16)]),
  ),
  decodeChallenge: framed(Buffer.concat([encodeChallenge(challenge), signature]), decodeChallenge, (it) =>
    Buffer.concat([encodeChallenge(it), it.signature]),
  ),
  decodeIntroduction: {
    samples: [encodeIntroduction({ initiator: vehicle, nonce, time: now, place, request: nonce, keyProof: proof })],
    decode: decodeIntroduction,
    encode: encodeIntroduction,
  },
  readChoice: {
    samples: [encodeChoice(set, terms.choice)],
    decode: whole((reader) => readChoice(reader, set)),
    encode: (choice) => encodeChoice(set, choice),
  },
  readTerms: capped(
    written(writeTerms),
    terms,
    whole((reader) => readTerms(reader, [set])),
  ),
  decodeNotice: capped(encodeNotice, { ...terms, seed: head.root, rsus: ['R-1'] }, (bytes) =>
    decodeNotice(bytes, [set]),
  ),
  decodeOffer: capped(
    encodeOffer,
    { ...terms, secret: head.root, origin: backing, peer: binding, vouchers: [{ ...binding, id: 'R-1' }] },
    (bytes) => decodeOffer(bytes, [set]),
  ),
  decodeWatch: { samples: [encodeWatch([binding, binding])], decode: decodeWatch, encode: encodeWatch },
  decodeAttested: {
    samples: [signature, undefined].map((it) =>
      encodeAttested({ signature: it, wantsSignedReceipt: true, payload: nonce }),
    ),
    decode: decodeAttested,
    encode: encodeAttested,
  },
  decodeBroadcast: framed(
    await createBroadcast({ id: vehicle, keystore, authority }, now, nonce),
    decodeBroadcast,
    ({ from, time, payload }, bytes) =>
      createBroadcast({ id: from, authority, keystore: signingAs(bytes) }, time, payload),
  ),
  decodeFetch: framed(
    Buffer.concat([encodeFetch({ tag: 1, document: 'delta', argument: 2, edition: 3, chunk: 4 }), NO_COOKIE]),
    decodeFetch,
    (it, bytes) => Buffer.concat([encodeFetch(it), bytes.subarray(-16)]),
  ),
  decodeFetched: framed(encodeFetched({ tag: 1, edition: 2, total: 16, bytes: nonce }), decodeFetched, encodeFetched),
  readFrame: framed(
    startFrame('cookie').u32(7).finish(),
    (bytes) => readFrame(bytes, (reader) => reader.u32()),
    (tag) => startFrame('cookie').u32(tag).finish(),
  ),
  decodeRecord: {
    samples: [encodeRecord('a', head.bytes)],
    decode: (bytes) => decodeRecord('a', bytes),
    encode: (content) => encodeRecord('a', content),
  },
};
