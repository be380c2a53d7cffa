import { describe, expect, test } from 'vitest';
import { DAY, MINUTE, SECOND } from '../../../../../protocol/core/limits.ts';
import { createAnnounce } from '../../../../../protocol/signed/broadcast.ts';
import { rejectionOf } from '../../../../support/outcome.ts';
import { collect, ignoreRevocation, newRoad, partition } from '../../../../support/road.ts';
import { PATIENCE, rounds, SEED } from '../../../../support/trials.ts';

/** What docs/concepts/security.md allows a vehicle in range of a connected RSU, at up to 30% loss, and a connected RSU here. */
const ALLOWED = { vehicle: 5 * SECOND, rsu: 100 };
const SIGNED = ['broadcast', 'pass-broadcast'];
const kindOf = ({ id }) => (id.startsWith('R') ? 'rsu' : 'vehicle');
const quietly = (work) =>
  void Promise.resolve()
    .then(work)
    .catch(() => undefined);

/** Lets devices do things at random while some are revoked, and gives all that was accepted from those. */
async function randomWorld(seed) {
  const road = await newRoad({ seed });
  const { air, rta } = road;
  const pick = (items) => items[Math.floor(air.chance() * items.length)];
  const [units, late, early] = [[], [], []];
  // What a unit must refuse by now. It stays so wherever the unit goes, and across its restarts.
  const mustRefuse = (unit, other) => {
    const inRangeSince = Math.max(unit.since, other.revoked ?? Infinity);
    if (!unit.isAway && air.time - inRangeSince > ALLOWED[kindOf(unit.device)]) unit.known.add(other);
    return unit.known.has(other);
  };
  const settle = (unit) => {
    for (const other of units) mustRefuse(unit, other);
    unit.since = air.time;
  };
  const judge = (unit, how, address) => {
    const other = units.find(({ device }) => device.at === address);
    if (unit.revoked || !other) return;
    (mustRefuse(unit, other) ? late : early).push(`${how}: ${unit.device.id} from ${other.device.id} at ${air.time}`);
  };
  const watchGroup = (unit, group) => {
    unit.groups.push(group);
    group.on('message', ({ text }) => judge(unit, 'group', text));
  };
  const use = (unit, device) => {
    Object.assign(unit, { device, groups: [] });
    device.on('broadcast', ({ text }) => judge(unit, 'broadcast', text));
    device.on('pseudonymous-broadcast', ({ text }) => judge(unit, 'pass', text));
    device.on('message', ({ text }) => judge(unit, 'message', text));
    device.on('session', ({ session }) => judge(unit, 'session', session.address));
    if (kindOf(device) === 'rsu') device.follow();
    watchGroup(unit, device.createGroup(device.at));
    return unit;
  };
  const hidden = () => road.vehicle({ pseudonyms: true });
  const add = (device) => units.push(use({ known: new Set(), since: air.time, isAway: false }, device));
  for (const start of [road.rsu, road.rsu, road.rsu, ...Array(3).fill(road.vehicle), hidden, hidden])
    add(await start());
  const [beacon, ...rsus] = units.slice(0, 3);
  const cars = () => units.filter(({ device }) => kindOf(device) === 'vehicle');
  await air.run(SECOND);
  Object.assign(air, { loss: 0.3 * air.chance(), jitter: 30 * air.chance(), duplication: 0.1 });
  // A unit that is away hears offenders alone.
  air.reaches = (...ends) => {
    const pair = ends.map((address) => units.find(({ device }) => device.at === address) ?? {});
    return pair.some(({ revoked }) => revoked) || pair.every(({ isAway }) => !isAway);
  };
  const call = ({ device }, { device: peer }) => device.connect(peer.at, { peer: peer.id, via: beacon.device.at });
  /** Gives the ID of a unit whose holders are all thieves from now on. */
  const steal = ({ device: { id } }) => {
    for (const unit of units.filter(({ device }) => device.id === id)) {
      unit.revoked ??= air.time;
      ignoreRevocation(unit.device);
    }
    return id;
  };
  const actions = {
    connect: (car) => quietly(() => call(car, pick(units))),
    join: (car, leader = pick(units)) =>
      quietly(async () => watchGroup(car, await car.device.joinGroup(await call(car, leader), leader.device.at))),
    handOver: (car, [from, to] = air.chance() < 0.5 ? rsus : rsus.toReversed()) =>
      quietly(async () => {
        await call(car, from);
        const session = from.device.sessions.find(({ address }) => address === car.device.at);
        const road = [{ id: to.device.id, address: to.device.at }];
        await from.device.handOver(session, { speed: 100, spacing: 1000, road });
        air.after(10 * SECOND * air.chance(), () => quietly(() => car.device.attach(to.device.at)));
      }),
    move(car) {
      settle(car);
      car.isAway = !car.isAway;
    },
    async restart(car) {
      if (car.revoked) return;
      settle(car);
      use(car, await road.restart(car.device));
    },
  };
  const removals = [
    () => rta.revoke(steal(pick([...rsus, ...cars()]))),
    () => rta.retire(steal(pick(cars()))),
    async () => add(await road.vehicle({ token: rta.token('vehicle', steal(pick(cars()))) })),
  ];
  // What thieves put on the air when the promised time is over. Without it, `late` would be empty for nothing.
  const defiant = new Set();
  air.taps.push(({ type, from }) => {
    const unit = units.find(({ device }) => device.at === from);
    if (air.time - unit.revoked > ALLOWED.vehicle && SIGNED.includes(type)) defiant.add(unit);
  });
  for (let step = 0; step < 60; step++) {
    if (step % 12 === 11 && step < 40) await pick(removals)();
    await pick([actions.join, ...Object.values(actions)])(pick(cars()));
    for (const { device, groups } of units) {
      quietly(() => device.broadcast(device.at));
      quietly(() => pick(device.sessions).post(device.at));
      quietly(() => pick(groups.filter(({ members }) => members.length > 1)).send(device.at));
    }
    await air.run(SECOND * air.chance());
  }
  await road.close();
  const addresses = (some) => some.map(({ device }) => device.at).sort();
  return { late, early, thieves: addresses(units.filter(({ revoked }) => revoked)), defiant: addresses([...defiant]) };
}

test(`in random worlds from seed ${SEED}, nobody accepts a revoked key later than promised`, PATIENCE, async () => {
  const ways = new Set();
  for (let world = 0; world < rounds(6); world++) {
    const { late, early, thieves, defiant } = await randomWorld(`${SEED} ${world}`);
    expect(late, `world ${world}`).toEqual([]);
    expect(thieves, `world ${world}`).not.toEqual([]);
    expect(defiant, `thieves that spoke on in world ${world}`).toEqual(thieves);
    for (const line of early) ways.add(line.split(':')[0]);
  }
  expect([...ways].sort()).toEqual(['broadcast', 'group', 'message', 'pass', 'session']);
});

async function newConvoy({ seed, count = 3, ...options } = {}) {
  const road = await newRoad({ seed });
  const rsu = await road.rsu(options);
  const cars = [];
  for (let index = 0; index < count; index++) cars.push(await road.vehicle(options));
  await road.goOffline();
  const [leader] = cars;
  const join = async (car, via) =>
    road.air.until(car.joinGroup(await road.air.until(car.connect(leader.at, { peer: leader.id, via })), 'convoy'));
  return { ...road, road, rsu, cars, leader, join };
}

describe('a group', () => {
  test.each([true, false])(
    'loses a revoked member under jitter, if any member can hear (broadcast: %s)',
    async (broadcast) => {
      for (let seed = 1; seed <= 6; seed++) {
        const { air, road, rsu, cars, leader, join } = await newConvoy({ seed, count: 4, broadcast });
        const [, , thief, ann] = cars;
        air.jitter = 10;
        const led = leader.createGroup('convoy');
        for (const car of cars.slice(1)) await join(car, rsu.at);
        await road.connect(ann, rsu);
        partition(air, cars, [ann, rsu]);
        await road.revoke(ignoreRevocation(thief), rsu);
        await air.run(5 * SECOND);
        expect(led.members, `seed ${seed}`).toEqual(cars.filter((car) => car !== thief).map(({ id }) => id));
      }
    },
  );

  test.each([2, 3])('of %i stops trusting its leader when the proof expires', async (count) => {
    const { air, rsu, cars, leader, join } = await newConvoy({ count });
    for (const car of cars.slice(1)) await air.until(car.requestKey(leader.id, rsu.at));
    partition(air, cars);
    await air.jump(DAY - MINUTE);
    const led = leader.createGroup('convoy');
    const groups = [];
    for (const car of cars.slice(1)) groups.push(await join(car));
    await air.run(SECOND);
    led.role.stop();
    led.recheck = () => undefined;
    const heard = [groups[0], led].map((group) => collect(group, 'message', ({ text }) => text));
    const talk = async (text) => {
      for (const group of [led, groups[0]]) await air.until(rejectionOf(group.send(text)));
      await air.run(100);
    };
    await talk('in time');
    await air.run(MINUTE);
    await talk('too late');
    expect(heard).toEqual([['in time'], ['in time']]);
  });

  test('puts out the holder of a key that one member knows to be replaced', async () => {
    const { air, road, rta, rsu, cars, leader, join } = await newConvoy({ gossip: false });
    const [, ann, thief] = cars;
    for (const car of [ann, thief]) await air.until(car.requestKey(leader.id, rsu.at));
    rta.online = true;
    await road.vehicle({ token: rta.token('vehicle', ignoreRevocation(thief).id) });
    await rsu.sync();
    await air.until(ann.requestKey(thief.id, rsu.at));
    partition(air, cars);
    const led = leader.createGroup('convoy');
    const groups = [await join(ann), await join(thief)];
    await air.run(10 * SECOND);
    const heard = groups.map((group) => collect(group, 'message', ({ text }) => text));
    await air.until(led.send('from the leader'));
    await air.run(100);
    expect([led.members, heard]).toEqual([
      [leader.id, ann.id],
      [['from the leader'], []],
    ]);
  });
});

test("strangers' proofs push out neither a revocation nor a peer's key", async () => {
  const { air, road, rta, rsu, cars } = await newConvoy({ gossip: false });
  const [ann, ben, thief] = cars;
  await air.until(thief.requestKey(ann.id, rsu.at));
  const session = await air.until(ann.connect(ben.at, { peer: ben.id, via: rsu.at }));
  await road.revoke(thief, rsu);
  await air.until(ann.requestKey(thief.id, rsu.at));
  const slots = Array.from({ length: 1100 }, (_, at) => rta.size('vehicle') + at);
  for (const key of [rta.keyOf(ann.id), undefined]) {
    rta.change(
      'vehicle',
      slots.map((slot) => ({ slot, key })),
    );
    for (const slot of slots) air.inject(createAnnounce(await rta.proof(`V-${slot}`)), 'stranger', ann.at);
  }
  expect(await air.until(rejectionOf(thief.connect(ann.at, { peer: ann.id })))).toBe('peer-refused');
  expect(await air.until(rejectionOf(session.send('still here')))).toBe('accepted');
});

test('a cut-off of the online key does not tell a healthy vehicle that it is revoked', async () => {
  const { air, rta, rsu, cars } = await newConvoy();
  const [ann, ben] = cars;
  await air.until(ann.connect(ben.at, { peer: ben.id, via: rsu.at }));
  const [atBen] = ben.sessions;
  await rta.rotate();
  rta.online = true;
  await ann.sync();
  await air.run(SECOND);
  expect([await atBen.closed, await rejectionOf(atBen.send('x')), ben.isRevoked]).toEqual([
    'closed-by-peer',
    'session-closed',
    false,
  ]);
});
