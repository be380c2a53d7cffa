import { describe, expect, test } from 'vitest';
import { standingOf } from '../../../client/device/standing.ts';
import { DAY, HOUR, MINUTE, SECOND } from '../../../protocol/core/limits.ts';
import { rejectionOf } from '../../support/outcome.ts';
import { collect, newRoad, partition } from '../../support/road.ts';

const NOW = 1000;
const OFFERING = { isChangingKey: true, hasOpenOffer: true };
const USUAL = {
  slot: 'own-key',
  expires: NOW + 1,
  isKeyPublished: true,
  isChangingKey: false,
  hasOpenOffer: false,
  isRefused: false,
};

test.each([
  ['active', 'all is as usual', {}],
  ['active', 'its slot shows the key before a sync has ended', { isKeyPublished: false }],
  ['out-of-date', 'its proof or its passes have run out', { expires: NOW }],
  ['out-of-date', 'it has no word on its slot', { slot: 'unknown' }],
  ['out-of-date', 'its slot is empty from before its enrolment', { slot: 'empty', isKeyPublished: false }],
  ['out-of-date', 'its slot has the key from before its enrolment', { slot: 'another-key', isKeyPublished: false }],
  [
    'out-of-date',
    'the listing is of an earlier key',
    { slot: 'another-key', listing: 'replaced', isKeyPublished: false },
  ],
  ['out-of-date', 'an offer that it gave up was taken after all', { slot: 'offered-key' }],
  ['changing-key', 'it has offered a key', { isChangingKey: true }],
  ['changing-key', 'it has dropped its passes for the change', { isChangingKey: true, expires: NOW }],
  ['changing-key', 'its slot shows the offer', { isChangingKey: true, slot: 'offered-key' }],
  ['changing-key', 'a bulletin shows what may be the offer', { ...OFFERING, listing: 'replaced' }],
  ['active', 'a bulletin shows what may be an offer that arrived late', { hasOpenOffer: true, listing: 'replaced' }],
  ['out-of-service', 'a bulletin has replaced the key that it just took', { isChangingKey: true, listing: 'replaced' }],
  ['changing-key', 'the new key has no proof yet', { isChangingKey: true, slot: 'unknown', isKeyPublished: false }],
  ['out-of-service', 'the RTA refuses it', { isRefused: true }],
  ['out-of-service', 'the RTA refuses it, with no word on its slot', { isRefused: true, slot: 'unknown' }],
  ['out-of-service', 'the RTA refuses it and its offers', { isRefused: true, isChangingKey: true }],
  ['out-of-service', 'its slot is empty', { slot: 'empty' }],
  ['out-of-service', 'its slot was empty long ago', { slot: 'empty', expires: 0 }],
  ['out-of-service', 'its slot has a key that it never offered', { slot: 'another-key', isChangingKey: true }],
  ['out-of-service', 'a bulletin has emptied its slot', { listing: 'emptied' }],
  ['out-of-service', 'a bulletin has emptied its slot during a change', { ...OFFERING, listing: 'emptied' }],
  ['out-of-service', 'a bulletin has replaced its key', { listing: 'replaced' }],
  ['out-of-service', 'a bulletin voids a proof that has expired', { listing: 'emptied', expires: 0 }],
])('a device is %s when %s', (standing, _, evidence) => {
  expect(standingOf({ ...USUAL, ...evidence }, NOW)).toBe(standing);
});

/** A connected RSU and a device beside it. `told` has the device's events about itself. */
async function newScene(kind, options) {
  const road = await newRoad();
  const rsu = await road.rsu();
  const device = await road[kind](options);
  rsu.follow();
  await road.air.run(SECOND);
  const told = collect(device, 'standing', ({ standing }) => standing);
  device.on('self-revoked', () => told.push('self-revoked'));
  return { ...road, road, rsu, device, told };
}

describe.each([
  ['a vehicle', 'vehicle', {}],
  ['a vehicle under pseudonyms', 'vehicle', { pseudonyms: true }],
  ['an RSU', 'rsu', {}],
])('%s', (_, kind, options) => {
  test.each(['radio, RTA', 'RTA, radio'])('is told of its revocation once when it hears it by %s', async (order) => {
    const { air, road, rta, rsu, device, told } = await newScene(kind, options);
    const hear = {
      async radio() {
        partition(air, [rsu, device]);
        await air.run(5 * SECOND);
        expect(device.bulletin(kind).listed).toBe(1);
      },
      RTA: async () => expect(await rejectionOf(device.sync())).toBe('device-revoked'),
    };
    expect([device.standing, device.isRevoked]).toEqual(['active', false]);
    partition(air);
    rta.revoke(device.id);
    for (const carrier of order.split(', ')) {
      await hear[carrier]();
      expect([told, device.isRevoked]).toEqual([['out-of-service', 'self-revoked'], true]);
      expect(await rejectionOf(device.broadcast('hello'))).toBe('device-revoked');
    }
    rta.online = false;
    expect((await road.restart(device)).standing).toBe('out-of-service');
  });

  test('is told of each suspension, and of its end', async () => {
    const { air, rta, device, told } = await newScene(kind, options);
    for (let round = 0; round < 2; round++) {
      rta.suspend(device.id);
      await air.run(SECOND);
      rta.resume(device.id);
      await air.run(SECOND);
      await device.sync();
      // The new proof comes a moment before the new passes.
      const back = options.pseudonyms ? ['out-of-date', 'active'] : ['active'];
      expect(told.splice(0)).toEqual(['out-of-service', 'self-revoked', ...back]);
    }
  });

  test('is told unasked when it goes out of date, and a sync mends that', async () => {
    const { air, rsu, device, told } = await newScene(kind, options);
    await rsu.close();
    await air.jump((kind === 'rsu' ? 7 * DAY : DAY) - MINUTE);
    expect(told).toEqual([]);
    await air.run(MINUTE);
    expect([told, device.isRevoked]).toEqual([['out-of-date'], false]);
    await device.sync();
    expect(told).toEqual(['out-of-date', 'active']);
  });
});

test('a vehicle is out of date from the moment that the online key of its proof stops counting', async () => {
  const { air, rta, rsu, device, told } = await newScene('vehicle');
  await rta.rotate(HOUR / 2);
  await rsu.sync();
  await air.until(device.syncFrom(rsu.at));
  await rsu.close();
  await air.jump(29 * MINUTE);
  expect([await rejectionOf(device.broadcast('in time')), ...told]).toEqual(['accepted']);
  await air.run(MINUTE);
  expect([...told, await rejectionOf(device.broadcast('too late'))]).toEqual(['out-of-date', 'signer-retired']);
});

test('a revoked vehicle is not told again after a cut-off has voided its bulletin', async () => {
  const { air, rta, rsu, device, told } = await newScene('vehicle');
  rta.revoke(device.id);
  await air.run(SECOND);
  air.taps.push(({ type }) => type !== 'bulletin');
  await rta.rotate();
  await rsu.sync();
  await air.until(device.syncFrom(rsu.at));
  expect(await rejectionOf(device.sync())).toBe('device-revoked');
  expect(told).toEqual(['out-of-service', 'self-revoked', 'out-of-date', 'out-of-service']);
});

test('a vehicle that an RSU has shown to be back, and that has no passes yet, is told of its next revocation', async () => {
  const { air, rta, rsu, device, told } = await newScene('vehicle', { pseudonyms: true });
  rta.suspend(device.id);
  await air.run(SECOND);
  rta.resume(device.id);
  await air.run(SECOND);
  await air.until(device.connect(rsu.at));
  rta.revoke(device.id);
  await air.run(SECOND);
  expect(told).toEqual(['out-of-service', 'self-revoked', 'out-of-date', 'out-of-service', 'self-revoked']);
});

test("a vehicle's sessions have ended when it is told, and its follower goes by what the radio brought", async () => {
  const { air, road, rta, rsu, device } = await newScene('vehicle');
  const peer = await road.vehicle({ gossip: false });
  await rsu.sync();
  await road.connect(device, peer, { peer: peer.id, via: rsu.at });
  partition(air, [rsu, device]);
  device.follow();
  await air.run(SECOND);
  const seen = collect(device, 'standing', ({ standing }) => [standing, device.sessions.length]);
  expect(device.sessions).toHaveLength(1);
  rta.suspend(device.id);
  await air.run(SECOND);
  await rsu.close();
  rta.resume(device.id);
  await air.run(HOUR + 5 * MINUTE);
  expect(seen).toEqual([
    ['out-of-service', 0],
    ['active', 0],
  ]);
});

test('a vehicle learns from an overheard proof that its ID has another key, and is told once', async () => {
  const { air, road, rta, device, told } = await newScene('vehicle');
  air.taps.push(({ type }) => type !== 'bulletin');
  const successor = await road.vehicle({ token: rta.token('vehicle', device.id) });
  await air.run(SECOND);
  expect(told).toEqual([]);
  await successor.broadcast('hello');
  await air.run(SECOND);
  expect(told).toEqual(['out-of-service', 'self-revoked']);
  expect([await rejectionOf(device.sync()), told.length]).toEqual(['device-revoked', 2]);
});
