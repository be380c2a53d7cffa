import { expect, test } from 'vitest';
import { DAY } from '../../../../../protocol/core/limits.ts';
import { encodeFetch } from '../../../../../protocol/relay/frames.ts';
import { createParameters } from '../../../../../protocol/setup/parameters.ts';
import { flipBit, rejectionOf } from '../../../../support/outcome.ts';
import { newRoad, record } from '../../../../support/road.ts';

/** A vehicle that never reaches the RTA again after it has enrolled. */
async function newCutOff() {
  const road = await newRoad();
  const car = await road.restart(await road.vehicle(), { fetch: () => Promise.reject(new TypeError('no internet')) });
  const addRsus = (count) => {
    const entry = (_, at) => ({ slot: road.rta.size('rsu') + at, key: Uint8Array.of(2, ...road.air.random(32)) });
    road.rta.change('rsu', Array.from({ length: count }, entry));
  };
  return { ...road, road, car, addRsus };
}

test('a vehicle connects to an RSU that its directory does not know yet', async () => {
  const { road, car } = await newCutOff();
  const rsu = await road.rsu();
  expect(car.directory('rsu').size).toBe(0);
  expect((await road.connect(car, rsu))[0].peer).toBe(rsu.id);
});

test('a vehicle that was away for a year, through a new online key and new parameters, connects over a bad link', async () => {
  const { air, road, rta, car, addRsus } = await newCutOff();
  await air.jump(365 * DAY);
  for (let batch = 0; batch < 3; batch++) addRsus(3000);
  await rta.rotate();
  rta.parameters = [createParameters(2, air.random, { planes: 6 })];
  const rsu = await road.rsu();
  Object.assign(air, { loss: 0.3, duplication: 0.1, jitter: 40 });
  const [session] = await road.connect(car, rsu, { timeout: 60_000 });
  expect([session.pool.size, car.directory('rsu')]).toEqual([120, rsu.directory('rsu')]);
  expect(air.largestFrame).toBeLessThanOrEqual(1400);
});

test('a small change travels as a delta, and carries a revocation', async () => {
  const { air, road, rta, car, addRsus } = await newCutOff();
  addRsus(4000);
  const [rsu, other] = [await road.rsu(), await road.rsu()];
  await rsu.sync();
  await air.until(car.syncFrom(rsu.at));
  const [session] = await road.connect(car, other);
  rta.revoke(other.id);
  await rsu.sync();
  const frames = record(air);
  await air.until(car.syncFrom(rsu.at));
  expect([session.isOpen, await session.closed]).toEqual([false, 'peer-revoked']);
  expect(frames.filter(({ type }) => type === 'fetched').length).toBeLessThan(5);
});

test('an altered chunk is caught and changes nothing', async () => {
  const { air, road, car, addRsus } = await newCutOff();
  addRsus(500);
  const rsu = await road.rsu();
  const before = car.directory('rsu');
  air.taps.push(({ type, frame, from, to }) => {
    if (type !== 'fetched' || frame.length < 1000) return true;
    air.after(1, () => air.inject(flipBit(frame, 900 * 8), from, to));
    return false;
  });
  expect([await air.until(rejectionOf(car.syncFrom(rsu.at))), car.directory('rsu')]).toEqual(['root-mismatch', before]);
});

test('with an expired copy and an RSU that has none newer, the vehicle says why it refuses', async () => {
  const { air, road, car } = await newCutOff();
  const rsu = await road.rsu();
  await air.jump(8 * DAY);
  expect(await air.until(rejectionOf(car.connect(rsu.at)))).toBe('directory-stale');
});

test('made-up announcements get one small request each, and do not keep a vehicle from a new RSU', async () => {
  const { air, road, rta, car } = await newCutOff();
  const announcement = Buffer.concat([Buffer.of(1, 13), (await rta.proof('V-999')).with(37, 9)]);
  const frames = record(air);
  air.inject(announcement, 'victim', car.at);
  await air.run(10_000);
  expect(frames.map(({ frame }) => frame.length)).toEqual([35]);
  air.taps.push(
    ({ type }) => type !== 'hello' || ['a', 'b', 'c'].map((from) => air.inject(announcement, from, car.at)),
  );
  const rsu = await road.rsu();
  expect((await road.connect(car, rsu))[0].peer).toBe(rsu.id);
});

test("a stranger's fetches do not abort a download", async () => {
  const { air, road, car, addRsus } = await newCutOff();
  const rsu = await road.rsu();
  for (let version = 0; version < 20; version++) {
    addRsus(50);
    await rsu.sync();
  }
  let cookie = new Uint8Array(16);
  const fetch = (argument) => {
    const frame = encodeFetch({ tag: 1, document: 'delta', argument, edition: 0, chunk: 0 });
    air.inject(Buffer.concat([frame, cookie]), 'stranger', rsu.at);
  };
  air.taps.push(({ type, frame, to }) => {
    if (type === 'cookie' && to === 'stranger') cookie = frame.subarray(6);
    if (type === 'fetched' && to === car.at)
      air.after(1, () => Array.from({ length: 20 }, (_, version) => fetch(version + 1)));
  });
  await air.until(car.syncFrom(rsu.at));
  expect(car.directory('rsu').size).toBe(1001);
});
