import { expect, test } from 'vitest';
import { MAX_BROADCAST_WAIT } from '../../../../../client/device/radio/limits.ts';
import { nativeCrypto } from '../../../../../client/node/index.ts';
import { SECOND } from '../../../../../protocol/core/limits.ts';
import { chatter, collect, newRoad, partition, spyCrypto } from '../../../../support/road.ts';

/** An RSU whose every check takes `cost` milliseconds of its own clock, among vehicles that only it can hear. */
async function newCrowd(count, cost, options) {
  const road = await newRoad();
  const { air } = road;
  const cars = [];
  for (let index = 0; index < count; index++) cars.push(await road.vehicle());
  const crypto = spyCrypto({
    ...nativeCrypto,
    commitment(...parts) {
      air.time += cost;
      return nativeCrypto.commitment(...parts);
    },
  });
  const rsu = await road.rsu({ crypto, ...options });
  partition(air, ...cars.map((car) => [car, rsu]));
  return { ...road, road, rsu, cars, crypto };
}

test('under overload each sender gets its turn with its newest broadcast, and the rest is counted', async () => {
  const { air, rsu, cars, road } = await newCrowd(9, 20);
  const [loud, caller, ...quiet] = cars;
  const heard = collect(rsu, 'broadcast', ({ from, time }) => ({ from, age: air.time - time }));
  const shed = collect(rsu, 'overload', (event) => event.shed);
  chatter(air, [loud], 5);
  chatter(air, quiet, 100);
  await air.run(SECOND);
  heard.length = 0;
  const start = air.time;
  await road.connect(caller, rsu);
  expect(air.time - start).toBeLessThan(SECOND / 2);
  await air.run(start + 5 * SECOND - air.time);
  const counts = [loud, ...quiet].map(({ id }) => heard.filter(({ from }) => from === id).length);
  expect(Math.min(...counts)).toBeGreaterThanOrEqual(0.75 * Math.max(...counts));
  expect(heard.length * 20).toBeLessThan(0.75 * 5 * SECOND);
  expect(Math.max(...heard.map(({ age }) => age))).toBeLessThan(MAX_BROADCAST_WAIT);
  expect(shed.length).toBeGreaterThanOrEqual(4);
  expect(Math.min(...shed)).toBeGreaterThan(0);
});

test('`screen` drops broadcasts before their signatures cost anything, and cannot change those that pass', async () => {
  const screen = ({ claimedSender, unverifiedPayload }) => {
    unverifiedPayload.fill(0);
    return claimedSender === 'V-1';
  };
  const { air, rsu, cars, crypto } = await newCrowd(2, 0, { screen });
  await air.run(SECOND);
  const [heard, before] = [collect(rsu, 'broadcast', ({ text }) => text), crypto.operations];
  for (const car of cars) await car.broadcast(`from ${car.id}`);
  await air.run(10);
  expect([heard, crypto.operations - before]).toEqual([['from V-1'], 1]);
});
