import { describe, expect, test, vi } from 'vitest';
import { DAY, HOUR } from '../../../../../protocol/core/limits.ts';
import { flipBit, rejectionOf } from '../../../../support/outcome.ts';
import { collect, ignoreRevocation, newRoad, partition } from '../../../../support/road.ts';

async function newTraffic(options) {
  const road = await newRoad();
  const [rsu, ann, ben] = [await road.rsu(options), await road.vehicle(), await road.vehicle()];
  await road.goOffline();
  const call = (from, to, more) => road.air.until(rejectionOf(from.connect(to.at, { peer: to.id, ...more })));
  return { ...road, road, rsu, ann, ben, call };
}

/** Makes an RSU hand out `proof` whatever it is asked for. */
function corrupt(rsu, proof) {
  vi.spyOn(rsu.uplink.mirror, 'proof').mockReturnValue(proof);
}

describe('the public key request', () => {
  test('proves a key, a revocation, and that an ID is unknown', async () => {
    const { air, road, rta, rsu, ann, ben } = await newTraffic();
    const ask = (id) => air.until(ann.requestKey(id, rsu.at));
    expect(await ask(ben.id)).toMatchObject({ id: ben.id, status: 'active', key: rta.keyOf(ben.id) });
    expect(await ask('V-900')).toMatchObject({ status: 'unknown', key: undefined });
    await road.revoke(ben, rsu);
    expect(await ask(ben.id)).toMatchObject({ status: 'revoked', key: undefined });
    expect(rsu.sessions).toEqual([]);
  });

  test('is refused to a revoked vehicle', async () => {
    const { air, road, rsu, ann, ben } = await newTraffic();
    await road.revoke(ann, rsu);
    expect(await air.until(rejectionOf(ann.requestKey(ben.id, rsu.at)))).toBe('peer-refused');
  });

  test("catches an RSU that hands out a wrong key, another ID's proof or an expired proof", async () => {
    const { air, rta, rsu, ann, ben } = await newTraffic();
    const ask = () => air.until(rejectionOf(ann.requestKey(ben.id, rsu.at)));
    const old = await rta.proof(ben.id);
    corrupt(rsu, flipBit(old, (1 + 190 + 4 + 10) * 8));
    expect(await ask()).toBe('root-mismatch');
    corrupt(rsu, flipBit(old, 180 * 8));
    expect(await ask()).toBe('bad-signature');
    corrupt(rsu, await rta.proof(ann.id));
    expect(await ask()).toBe('proof-mismatch');
    corrupt(rsu, old);
    expect(await ask()).toBe('accepted');
    await air.jump(DAY + 1000);
    rta.online = true;
    await rsu.sync();
    expect(await ask()).toBe('proof-expired');
  });
});

describe('vehicle to vehicle', () => {
  test('needs an RSU once, and from then on a kept proof, also after a restart', async () => {
    const { air, road, rsu, ann, ben, call } = await newTraffic();
    expect(await call(ann, ben)).toBe('peer-unknown');
    expect(await call(ann, ben, { via: rsu.at })).toBe('accepted');
    await rsu.close();
    const [annAgain, benAgain] = [await road.restart(ann), await road.restart(ben)];
    const heard = collect(annAgain, 'message', ({ from, text }) => [from, text]);
    const [session] = await road.connect(benAgain, annAgain, { peer: ann.id });
    await air.until(session.send('no RSU here'));
    expect(heard).toEqual([[ben.id, 'no RSU here']]);
    expect(await call(annAgain, benAgain, { via: rsu.at })).toBe('accepted');
  });

  test('a newer proof of revocation overrules an older proof, on either side', async () => {
    const { air, road, rsu, ann, ben, call } = await newTraffic();
    await call(ann, ben, { via: rsu.at });
    const [session] = ann.sessions;
    await road.revoke(ignoreRevocation(ben), rsu);
    expect(await call(ann, ben, { via: rsu.at })).toBe('peer-revoked');
    expect([session.isOpen, await session.closed]).toEqual([false, 'peer-revoked']);
    const restarted = await road.restart(ann);
    const codes = collect(restarted, 'rejected', ({ code }) => code);
    await air.run(1000);
    expect([await call(ben, restarted), codes]).toEqual(['peer-refused', ['peer-revoked']]);
  });

  test('a vehicle that meets no RSU accepts a revoked peer only until its proof expires', async () => {
    const { air, road, rsu, ann, ben, call } = await newTraffic();
    await air.until(ben.requestKey(ann.id, rsu.at));
    partition(air, [ann, ben]);
    await road.revoke(ben, rsu);
    await air.jump(23 * HOUR);
    expect(await call(ben, ann)).toBe('accepted');
    await air.jump(2 * HOUR);
    expect([await call(ben, ann), await call(ann, ben)]).toEqual(['proof-expired', 'proof-expired']);
  });

  test.each(['before', 'after'])('an RSU tells a vehicle that a peer was revoked %s they met', async (when) => {
    const { air, road, rsu, ann, ben, call } = await newTraffic();
    await call(ann, ben, { via: rsu.at });
    const [session] = ann.sessions;
    const revoked = collect(ann, 'revoked', ({ id }) => id);
    if (when === 'before') await road.revoke(ben, rsu);
    await road.connect(ann, rsu);
    await air.run(100);
    if (when === 'after') await road.revoke(ben, rsu);
    await air.run(100);
    expect([revoked, session.isOpen]).toEqual([[ben.id], false]);
  });

  test('a vehicle with no internet link gets its own proof renewed by an RSU', async () => {
    const { air, rta, rsu, ann, ben, call } = await newTraffic();
    await air.jump(2 * DAY);
    rta.online = true;
    await rsu.sync();
    expect(await call(ann, ben, { via: rsu.at })).toBe('accepted');
  });

  test('a proof under a new online key is accepted once its certificate has been fetched from the peer', async () => {
    const { rta, rsu, ann, ben, call } = await newTraffic();
    await rta.rotate(DAY);
    rta.online = true;
    await Promise.all([rsu.sync(), ann.sync()]);
    expect(await call(ann, ben, { via: rsu.at })).toBe('accepted');
    expect(ben.directory('rsu').keyEpoch).toBe(2);
  });

  test('proofs under an online key that was cut off stop counting, and their sessions end', async () => {
    const { rta, rsu, ann, ben, call } = await newTraffic();
    await call(ann, ben, { via: rsu.at });
    await rta.rotate();
    rta.online = true;
    await ann.sync();
    expect([ann.sessions, await call(ann, ben)]).toEqual([[], 'peer-unknown']);
  });
});

describe('a revocation reaches a vehicle', () => {
  test('also under an online key that it does not know yet', async () => {
    const { air, road, rta, rsu, ann, ben, call } = await newTraffic();
    await call(ann, ben, { via: rsu.at });
    await rta.rotate(DAY);
    await road.revoke(ben, rsu);
    await road.connect(ann, rsu);
    await air.run(1000);
    expect([ann.sessions.map(({ peer }) => peer), await call(ann, ben)]).toEqual([[rsu.id], 'peer-revoked']);
  });

  test('also from an RSU that did not know the peer at first', async () => {
    const { air, road, rta, rsu, ann, call } = await newTraffic();
    rta.online = true;
    const [late, informed] = [await road.vehicle(), await road.rsu()];
    await call(ann, late, { via: informed.at });
    const revoked = collect(ann, 'revoked', ({ id }) => id);
    await road.connect(ann, rsu);
    await air.run(1000);
    expect(revoked).toEqual([]);
    await road.revoke(late, rsu);
    await air.run(1000);
    expect(revoked).toEqual([late.id]);
  });

  test('and is not pushed out by strangers, or by time', async () => {
    const { air, rta, ann, ben } = await newTraffic();
    const announce = (...parts) => air.inject(Buffer.concat([Buffer.of(1, 13), ...parts]), 'stranger', ann.at);
    const heard = collect(ann, 'broadcast', ({ text }) => text);
    await ben.broadcast('before');
    await air.run(100);
    rta.revoke(ben.id);
    const proof = await rta.proof(ben.id);
    announce(proof);
    for (let slot = 1000; slot < 2100; slot++) announce(proof.subarray(0, 191), Buffer.of(0, 0, slot >> 8, slot & 255));
    await air.jump(HOUR);
    await ben.broadcast('after');
    await air.run(100);
    expect(heard).toEqual(['before']);
  });
});
