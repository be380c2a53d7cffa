import { bytesToHex } from '@noble/hashes/utils.js';
import { describe, expect, test, vi } from 'vitest';
import { verifyEvidence } from '../../../../../client/index.ts';
import { DAY } from '../../../../../protocol/core/limits.ts';
import { newKeystore } from '../../../../support/impostor.ts';
import { codeOf, flipBit, rejectionOf } from '../../../../support/outcome.ts';
import { collect, intercept, newPair, newRoad, record } from '../../../../support/road.ts';

describe('signed broadcasts', () => {
  async function newCrowd() {
    const road = await newRoad();
    const [rsu, ann, ben] = [await road.rsu(), await road.vehicle(), await road.vehicle()];
    await road.goOffline();
    const heard = (device) => collect(device, 'broadcast', ({ from, text }) => `${from} ${text}`);
    const rejected = (device) => collect(device, 'rejected', ({ code }) => code);
    return { ...road, road, rsu, ann, ben, heard, rejected };
  }

  test('reach RSUs and strangers with 76 bytes over the payload', async () => {
    const { air, rsu, ann, ben, heard } = await newCrowd();
    const [atRsu, atBen, frames] = [heard(rsu), heard(ben), record(air)];
    await Promise.all([ann.broadcast('braking'), ann.broadcast('braking'), rsu.broadcast('queue')]);
    await air.run(10);
    expect(atRsu).toEqual(['V-0 braking', 'V-0 braking']);
    expect(atBen.toSorted()).toEqual(['R-0 queue', 'V-0 braking', 'V-0 braking']);
    expect(frames.find(({ type, from }) => type === 'broadcast' && from === ann.at).frame.length).toBe(7 + 76);
  });

  test('a stranger who missed the key proof can verify once it is announced again', async () => {
    const { air, ann, ben, heard, rejected } = await newCrowd();
    const [atBen, codes, frames] = [heard(ben), rejected(ben), record(air)];
    air.taps.push(({ type }) => type !== 'announce' || frames.length > 1);
    for (let beat = 0; beat < 6; beat++) {
      await ann.broadcast(String(beat));
      await air.run(500);
    }
    expect([codes, atBen]).toEqual([Array(4).fill('peer-unknown'), ['V-0 4', 'V-0 5']]);
    expect(frames.filter(({ type }) => type === 'announce')).toHaveLength(2);
  });

  test('altered, replayed, late and revoked broadcasts are refused', async () => {
    const { air, road, rsu, ann, heard, rejected } = await newCrowd();
    const [atRsu, codes] = [heard(rsu), rejected(rsu)];
    const intercepted = intercept(air, 'broadcast');
    await ann.broadcast('once');
    const { frame } = await intercepted;
    for (let bit = 0; bit < frame.length * 8; bit++) air.inject(flipBit(frame, bit), ann.at, rsu.at);
    expect(atRsu).toEqual([]);
    expect(new Set(codes.splice(0).slice(-68 * 8))).toEqual(new Set(['bad-signature']));
    air.inject(frame, ann.at, rsu.at);
    air.inject(frame, ann.at, rsu.at);
    await air.run(40_000);
    air.inject(frame, ann.at, rsu.at);
    await road.revoke(ann, rsu);
    await ann.broadcast('still here');
    await air.run(10);
    expect([atRsu, codes]).toEqual([['V-0 once'], ['message-replayed', 'message-late', 'peer-revoked']]);
  });

  test('need a transport that can broadcast, and a payload that fits', async () => {
    const { car, rsu } = await newPair({ car: { broadcast: false } });
    expect(await rejectionOf(car.broadcast('x'))).toBe('invalid-argument');
    expect(await rejectionOf(rsu.broadcast(new Uint8Array(1324)))).toBe('accepted');
    expect(await rejectionOf(rsu.broadcast(new Uint8Array(1325)))).toBe('too-large');
  });
});

describe('evidence', () => {
  async function newToll() {
    const pair = await newPair({ car: { keystore: newKeystore() } });
    const [session] = await pair.connect(pair.car, pair.rsu);
    const arrived = pair.rsu.once('message');
    const receipt = await pair.air.until(session.send('I owe 2.50', { sign: true, signedReceipt: true }));
    return { ...pair, session, sent: (await arrived).evidence, received: receipt.evidence };
  }

  test('a third party verifies message and receipt long after both keys are revoked', async () => {
    const { air, rta, car, rsu, session, sent, received } = await newToll();
    const facts = { sender: car.id, recipient: rsu.id, text: 'I owe 2.50', pool: session.pool.name, keyId: 0 };
    rta.revoke(car.id);
    rta.revoke(rsu.id);
    await rta.rotate();
    await air.jump(400 * DAY);
    const authority = bytesToHex(rta.authority);
    expect(verifyEvidence(sent, authority)).toMatchObject({ ...facts, kind: 'sent', signer: car.id });
    expect(verifyEvidence(received, authority)).toMatchObject({ ...facts, kind: 'received', signer: rsu.id });
  });

  test('is refused with any byte changed, or for another authority', async () => {
    const { car, sent } = await newToll();
    const accepted = [...sent.keys()].filter(
      (at) => codeOf(() => verifyEvidence(flipBit(sent, at * 8), car.authority)) === 'accepted',
    );
    expect(accepted).toEqual([]);
    expect(codeOf(() => verifyEvidence(sent, 'ab'.repeat(32)))).toBe('wrong-authority');
    expect(codeOf(() => verifyEvidence(sent, 'not hex'))).toBe('invalid-argument');
  });

  test("names its online key's epoch, and with today's trust is refused once that key no longer counts", async () => {
    const { air, rta, car, sent } = await newToll();
    const verdict = async () => {
      const trust = await rta.source.trust();
      return codeOf(() => verifyEvidence(sent, car.authority, { trust }));
    };
    expect(verifyEvidence(sent, car.authority, { trust: car.trust }).keyEpoch).toBe(1);
    await rta.rotate(DAY);
    const inGrace = await verdict();
    await air.jump(2 * DAY);
    expect([inGrace, await verdict()]).toEqual(['accepted', 'signer-retired']);
  });

  test('is only made when asked for', async () => {
    const { air, rsu, session } = await newToll();
    const evidence = collect(rsu, 'message', (message) => !!message.evidence);
    const receipts = [
      await air.until(session.send('a', { sign: true })),
      await air.until(session.send('b', { signedReceipt: true })),
    ];
    expect([evidence, receipts.map((receipt) => !!receipt.evidence)]).toEqual([
      [true, false],
      [false, true],
    ]);
  });

  test('a message with a wrong signature is refused, not delivered', async () => {
    const { air, car, rsu, session } = await newToll();
    const [texts, codes] = [collect(rsu, 'message'), collect(rsu, 'rejected', ({ code }) => code)];
    const { keystore } = car.options;
    vi.spyOn(keystore, 'sign').mockResolvedValueOnce(await keystore.sign(Uint8Array.of(1)));
    expect(await air.until(rejectionOf(session.send('deniable', { sign: true })))).toBe('peer-refused');
    expect([texts, codes]).toEqual([[], ['bad-signature']]);
  });
});
