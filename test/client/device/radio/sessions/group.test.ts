import { hexToBytes, randomBytes } from '@noble/hashes/utils.js';
import { describe, expect, test } from 'vitest';
import { LeaderRole } from '../../../../../client/device/radio/group/leader-role.ts';
import { nativeCrypto } from '../../../../../client/node/index.ts';
import { GroupEpoch } from '../../../../../protocol/group/epoch.ts';
import { about, createEpochOffer } from '../../../../../protocol/group/messages.ts';
import { newKeystore } from '../../../../support/impostor.ts';
import { flipBit, rejectionOf } from '../../../../support/outcome.ts';
import { collect, ignoreRevocation, newRoad, record, spyCrypto } from '../../../../support/road.ts';

/** All that a vehicle needs to seal and sign in a group. */
function partyOf({ id, authority, options: { keystore } }) {
  return { id, authority: hexToBytes(authority), crypto: nativeCrypto, random: randomBytes, keystore };
}

/** A group of vehicles, led by the RSU or by the first of them. `groups[i]` is that of `cars[i]`. */
async function newConvoy({ count = 4, ledBy = 'rsu', seed, device, admit } = {}) {
  const road = await newRoad({ seed });
  const { air } = road;
  const rsu = await road.rsu(device);
  const cars = [];
  for (let index = 0; index < count; index++)
    cars.push(await road.vehicle({ keystore: newKeystore(air.random), ...device }));
  await road.goOffline();
  const leader = ledBy === 'rsu' ? rsu : cars[0];
  const led = leader.createGroup('convoy', { admit });
  if (ledBy !== 'rsu') {
    for (const car of cars.slice(1)) await air.until(car.requestKey(leader.id, rsu.at));
    air.reaches = (from, to) => from !== rsu.at && to !== rsu.at;
  }
  const join = async (car) =>
    air.until(car.joinGroup(await air.until(car.connect(leader.at, { peer: leader.id })), 'convoy'));
  const groups = [];
  for (const car of cars) groups.push(car === leader ? led : await join(car));
  await air.run(1000);
  /** Which of the vehicles hear a message from one of them. */
  const hearers = async (sender) => {
    const heard = [];
    const stops = groups.map((group, index) =>
      group.on('message', ({ from }) => from === cars[sender].id && heard.push(index)),
    );
    await air.until(groups[sender].send('hello all'));
    await air.run(100);
    for (const stop of stops) stop();
    return heard.toSorted();
  };
  const cutOff = (...gone) => {
    air.reaches = (from, to) => !gone.some(({ at }) => at === from || at === to);
  };
  return { ...road, road, rsu, cars, led, groups, join, hearers, cutOff };
}

const ids = (...devices) => devices.flat().map(({ id }) => id);

describe.each([true, false])('with a transport that can broadcast: %s', (broadcast) => {
  test('an RSU hands out the keys, and the group carries on without it', async () => {
    const { air, rsu, cars, groups, hearers, cutOff } = await newConvoy({ device: { broadcast } });
    expect(groups.map((group) => group.members)).toEqual(Array(4).fill(ids(rsu, cars)));
    cutOff(rsu);
    expect(await hearers(2)).toEqual([0, 1, 3]);
    await air.run(30_000);
    expect(groups.map((group) => group.members)).toEqual(Array(4).fill(ids(cars)));
    await air.run(600_000);
    expect(await hearers(3)).toEqual([0, 1, 2]);
    expect(new Set(groups.map((group) => group.epoch))).toEqual(new Set([1]));
  });

  test('a vehicle leads a group with no RSU', async () => {
    const { cars, groups, hearers } = await newConvoy({ ledBy: 'vehicle', device: { broadcast } });
    expect(groups.map((group) => group.members)).toEqual(Array(4).fill(ids(cars)));
    expect([await hearers(0), await hearers(3)]).toEqual([
      [1, 2, 3],
      [0, 1, 2],
    ]);
  });
});

describe('new keys', () => {
  /** The keys that a member holds, copied as one that means to keep them would. */
  const steal = (car, group) =>
    new GroupEpoch(partyOf(car), 'convoy', group.epoch, group.current.secret.slice(), group.roster);

  test('follow when a member leaves, and the old ones open nothing', async () => {
    const { air, rsu, cars, groups, hearers } = await newConvoy();
    const stolen = steal(cars[1], groups[1]);
    await air.until(groups[1].leave());
    await air.run(100);
    const frames = record(air);
    expect([groups[0].members, await hearers(0)]).toEqual([ids(rsu, cars[0], cars[2], cars[3]), [2, 3]]);
    const { frame } = frames.find(({ type }) => type === 'group');
    expect(() => stolen.open(frame, air.time)).toThrow(expect.objectContaining({ code: 'message-forged' }));
    const codes = collect(cars[0], 'rejected', ({ code }) => code);
    air.inject(await stolen.seal(air.time, Uint8Array.of(1), true), cars[1].at, cars[0].at);
    expect([codes, await rejectionOf(groups[1].send('x'))]).toEqual([['peer-revoked'], 'group-closed']);
  });

  test('follow when the leading RSU learns that a member is revoked', async () => {
    const { air, road, rsu, cars, groups, hearers } = await newConvoy();
    await road.revoke(ignoreRevocation(cars[0]), rsu);
    await air.run(100);
    expect([groups[1].members, await hearers(1), await hearers(0)]).toEqual([ids(rsu, cars.slice(1)), [2, 3], []]);
  });

  test.each([0, 2])('follow when one member learns from a passing RSU that vehicle %i is revoked', async (index) => {
    const { air, road, rsu, cars, groups } = await newConvoy({ ledBy: 'vehicle' });
    air.reaches = () => true;
    await road.revoke(cars[index], rsu);
    await road.connect(cars[3], rsu);
    await air.run(1000);
    const rest = cars.filter((_, at) => at !== index);
    expect(groups.filter((_, at) => at !== index).map((group) => group.members)).toEqual(Array(3).fill(ids(rest)));
  });

  test('follow when a member has been silent for a minute, which it learns on its return', async () => {
    const { air, rsu, cars, groups, led, cutOff } = await newConvoy();
    const reasons = collect(groups[3], 'closed', ({ reason }) => reason);
    air.taps.push(({ from, to }) => from !== cars[3].at || to !== rsu.at || air.time > until);
    const until = air.time + 65_000;
    cutOff();
    await air.run(80_000);
    expect([led.members, reasons]).toEqual([ids(rsu, cars.slice(0, 3)), ['excluded']]);
  });

  test('come from the named successor as soon as the leader leaves', async () => {
    const { air, cars, groups, hearers } = await newConvoy({ ledBy: 'vehicle' });
    await air.until(groups[0].leave());
    await air.run(500);
    expect([groups[3].members, await hearers(3)]).toEqual([ids(cars.slice(1)), [1, 2]]);
  });

  test('come from the next in line when leader and successor are both gone', async () => {
    const { air, rsu, cars, groups, hearers, cutOff } = await newConvoy();
    cutOff(rsu, cars[0]);
    await air.run(120_000);
    expect([groups[3].members, await hearers(3)]).toEqual([ids(cars.slice(1)), [1, 2]]);
  });

  test('do not bring back a member whose leaving the successor missed', async () => {
    const { air, rsu, cars, groups, cutOff } = await newConvoy();
    air.taps.push(({ from, to }) => from !== rsu.at || to !== cars[0].at);
    // Put out by the leader while its own device still holds the group, as a member that cheats would.
    await air.until(groups[3].ask(rsu.id, 'group-leave', about('convoy').finish()));
    await air.run(100);
    cutOff(rsu);
    await air.run(30_000);
    expect(groups.slice(0, 3).map((group) => group.members)).toEqual(Array(3).fill(ids(cars.slice(0, 3))));
  });

  test('settle over a bad link, and no key and nonce seal twice', async () => {
    const crypto = spyCrypto();
    const { air, rsu, cars, groups, hearers, cutOff } = await newConvoy({ count: 6, device: { crypto } });
    Object.assign(air, { loss: 0.3, duplication: 0.1, jitter: 50 });
    await air.until(Promise.all([groups[2].leave(), ...[0, 1, 3].map((index) => groups[index].send('during'))]));
    cutOff(rsu);
    await air.run(40_000);
    air.loss = 0;
    expect([groups[5].members, await hearers(5)]).toEqual([ids(cars.filter((_, at) => at !== 2)), [0, 1, 3, 4]]);
    expect(new Set(crypto.sealed).size).toBe(crypto.sealed.length);
  });
});

describe('group messages', () => {
  test("a member can forge another's only in the mode that says so", async () => {
    const { air, cars, groups } = await newConvoy();
    const { secret, roster } = groups[1].current;
    const forger = new GroupEpoch(
      { ...partyOf(cars[1]), id: cars[2].id },
      'convoy',
      groups[1].epoch,
      secret.slice(),
      roster,
    );
    const [signed, forgeable] = ['message', 'forgeable-message'].map((name) =>
      collect(groups[0], name, ({ from, text }) => [from, text]),
    );
    const codes = collect(cars[0], 'rejected', ({ code }) => code);
    for (const isSigned of [false, true])
      air.inject(await forger.seal(air.time, Buffer.from('forged'), isSigned), 'x', cars[0].at);
    await groups[2].send('real');
    await air.run(10);
    expect([signed, forgeable, codes]).toEqual([[[cars[2].id, 'real']], [[cars[2].id, 'forged']], ['bad-signature']]);
  });

  test('altered, replayed and late ones are refused', async () => {
    const { air, cars, groups } = await newConvoy({ count: 2 });
    const frames = [];
    air.taps.push(({ type, frame }) => type !== 'group' || !frames.push(frame));
    await Promise.all([groups[0].sendForgeable('a'), groups[0].sendForgeable('b')]);
    const [heard, codes] = [
      collect(groups[1], 'forgeable-message', ({ text }) => text),
      collect(cars[1], 'rejected', ({ code }) => code),
    ];
    for (let bit = 0; bit < frames[0].length * 8; bit++) air.inject(flipBit(frames[0], bit), 'x', cars[1].at);
    expect(heard).toEqual([]);
    for (const frame of [frames[0], frames[0]]) air.inject(frame, 'x', cars[1].at);
    await air.run(16_000);
    air.inject(frames[1], 'x', cars[1].at);
    expect([heard, codes.slice(-2)]).toEqual([['a'], ['message-replayed', 'message-late']]);
  });

  test('fill a frame and no more', async () => {
    const { air, groups } = await newConvoy({ count: 1 });
    await groups[0].send(new Uint8Array(1294));
    expect([air.largestFrame, await rejectionOf(groups[0].send(new Uint8Array(1295)))]).toEqual([1400, 'too-large']);
  });
});

test('joining fails for a vehicle that the leader does not admit, a group that does not exist, and a bad name', async () => {
  const { air, road, rta, rsu, join } = await newConvoy({ count: 1, admit: async (id) => id === 'V-0' });
  rta.online = true;
  const stranger = await road.vehicle();
  await rsu.sync();
  expect(await rejectionOf(join(stranger))).toBe('peer-refused');
  const joinAs = (name) => air.until(rejectionOf(stranger.joinGroup(stranger.sessions[0], name)));
  expect([await joinAs('other'), await joinAs(''), stranger.load.groups]).toEqual([
    'group-closed',
    'invalid-argument',
    0,
  ]);
});

describe('the leader stays', () => {
  test.each([0, 1, 2])('when member %i fades out of range for 45 s', async (index) => {
    const { air, rsu, cars, led, groups, hearers, cutOff } = await newConvoy();
    cutOff(cars[index]);
    await air.run(45_000);
    cutOff();
    await air.run(120_000);
    expect([led, ...groups].map((group) => group.members)).toEqual(Array(5).fill(ids(rsu, cars)));
    expect(await hearers(index)).toHaveLength(3);
  });

  test('when its successor claims the lead while it is still there', async () => {
    const { air, rsu, cars, led, groups } = await newConvoy();
    groups[0].addresses.set(rsu.id, rsu.at);
    new LeaderRole(
      groups[0],
      groups[0].roster.filter(({ id }) => id !== cars[0].id),
    );
    await air.run(10_000);
    expect([led, ...groups.slice(1)].map((group) => group.leader)).toEqual(Array(4).fill(rsu.id));
  });
});

test('a member cannot silence another by telling only it that it leaves', async () => {
  const { air, cars, groups, hearers } = await newConvoy();
  await air.until(groups[3].ask(cars[1].id, 'group-leave', about('convoy').finish()));
  expect(await hearers(1)).toEqual([0, 2, 3]);
});

test("a member cannot carry another's signed message into a group of its own by reusing the secret", async () => {
  const { air, road, rta, rsu, cars, groups } = await newConvoy({ count: 2 });
  const [carrier, speaker] = cars;
  rta.online = true;
  const outsider = await road.vehicle();
  await rsu.sync();
  const own = carrier.createGroup('other');
  const session = await air.until(outsider.connect(carrier.at, { peer: carrier.id, via: rsu.at }));
  const joined = await air.until(outsider.joinGroup(session, 'other'));
  const heard = collect(joined, 'message');
  const member = about('other')
    .sized(Buffer.from('z'))
    .bytes(await rta.proof(speaker.id));
  await air.until(own.ask(outsider.id, 'group-member', member.finish()));
  const offer = { number: groups[0].epoch, secret: groups[0].current.secret, ids: ids(carrier, outsider, speaker) };
  await air.until(own.ask(outsider.id, 'group-epoch', createEpochOffer('other', offer)));
  await groups[1].send('said in the convoy');
  await air.run(50);
  expect([joined.members, heard]).toEqual([ids(carrier, outsider, speaker), []]);
});

test('a leader may take some seconds to admit a vehicle', async () => {
  const { air, rsu, cars } = await newConvoy({ count: 1 });
  rsu.createGroup('slow', { admit: () => new Promise((resolve) => air.after(5000, () => resolve(true))) });
  expect((await air.until(cars[0].joinGroup(cars[0].sessions[0], 'slow'))).members).toEqual(ids(rsu, cars));
});
