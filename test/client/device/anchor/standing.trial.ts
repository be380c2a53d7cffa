import { expect, test } from 'vitest';
import { rejectionOf } from '../../../support/outcome.ts';
import { collect } from '../../../support/road.ts';
import { newAnchor, newStage } from './stage.ts';

// A device's standing through changes of key, which the simulator's RTA does not have.

const { rta, admin, enrol, join } = await newStage();

/** A vehicle beside a connected RSU. `hear` waits until the vehicle has a bulletin of all that has happened so far. */
async function newScene(options) {
  const ears = {};
  const transport = (name, other) => {
    const send = (frame) => queueMicrotask(() => ears[other]?.(frame, name));
    return { listen: (hear) => (ears[name] = hear), send, broadcast: send, close() {} };
  };
  const rsu = await enrol('rsu', { transport: transport('rsu', 'car') });
  const car = await enrol('vehicle', { transport: transport('car', 'rsu'), ...options });
  rsu.follow();
  const hear = async (action) => {
    const { listed } = car.bulletin('vehicle');
    await action();
    await expect.poll(() => car.bulletin('vehicle').listed).toBeGreaterThan(listed);
  };
  return { rsu, car, hear, told: collect(car, 'standing', ({ standing }) => standing) };
}

async function follow(device) {
  const synced = device.once('feed');
  device.follow();
  await synced;
}

test.each(['by its old key', 'by its anchor'])(
  'a key that is replaced %s is `changing-key` until a sync ends',
  async (how) => {
    let isLost = false;
    const lossy = (url, init) =>
      isLost && /\/(key-replacements|renewals)$/.test(url) ? Promise.reject(new TypeError('lost')) : fetch(url, init);
    const anchor = how === 'by its anchor' ? await newAnchor() : undefined;
    const car = await enrol('vehicle', { anchor, fetch: lossy, pseudonyms: true });
    const told = collect(car, 'standing', ({ standing }) => standing);
    await car.replaceKey();
    expect(told.splice(0)).toEqual(['changing-key', 'active']);
    isLost = true;
    expect([await rejectionOf(car.replaceKey()), car.standing]).toEqual(['rta-unreachable', 'changing-key']);
    await car.sync();
    expect(told).toEqual(['changing-key', 'active']);
  },
);

test('an anchored vehicle is told once of a hold, and once of a misuse of its anchor, which a restart does not undo', async () => {
  const anchor = await newAnchor();
  const { car, told } = await newScene({ anchor });
  const { signed } = anchor;
  await follow(car);
  await admin.suspend(car.id, { reason: 'other' });
  // The vehicle asks the RTA why, with an offer of a new key that must not hide the bulletin.
  await expect.poll(() => anchor.signed).toBe(signed + 1);
  expect([await rejectionOf(car.sync()), car.heard]).toEqual(['device-revoked', ['self-revoked']]);
  await admin.resume(car.id);
  await car.sync();
  // The next start forgets that the last question was refused a moment ago, and so asks again at once.
  const resumed = await car.reopen();
  expect([told, resumed.standing]).toEqual([['out-of-service', 'active'], 'active']);

  await follow(resumed);
  await join('vehicle', anchor);
  await expect.poll(() => resumed.heard).toEqual(['self-revoked', 'renewed-elsewhere']);
  expect((await resumed.reopen()).standing).toBe('out-of-service');
});

test('a request for a new key that arrives after a later sync does not put the vehicle out of service', async () => {
  const held = [];
  const slow = (url, init) => {
    if (!url.endsWith('/key-replacements')) return fetch(url, init);
    held.push(() => fetch(url, { ...init, signal: undefined }));
    return Promise.reject(new TypeError('too slow'));
  };
  const { car, hear, told } = await newScene({ fetch: slow });
  expect(await rejectionOf(car.replaceKey())).toBe('rta-unreachable');
  await car.sync();
  await hear(held[0]);
  await car.sync();
  expect([told, car.heard]).toEqual([['changing-key', 'active', 'changing-key', 'active'], []]);
});

test('a vehicle whose sync after a new key was lost still heeds a bulletin that replaces that key', async () => {
  let isAway = false;
  const lossy = async (url, init) => {
    if (isAway) throw new TypeError('lost');
    isAway = url.endsWith('/key-replacements');
    return fetch(url, init);
  };
  const { rsu, car, hear } = await newScene({ fetch: lossy });
  await hear(async () => expect(await rejectionOf(car.replaceKey())).toBe('rta-unreachable'));
  await rsu.sync();
  await car.requestKey(car.id, 'rsu');
  await enrol('vehicle', { token: await rta.reregister(car.id) });
  await expect.poll(() => car.heard).toEqual(['self-revoked']);
});

test('no moment of a change of key reads as out of service', async () => {
  const car = await enrol('vehicle');
  const { write } = car.storage;
  const seen = new Set();
  // Looks between any two steps that follow a write.
  const look = async () => {
    for (let turn = 0; turn < 50; turn++) seen.add(await car.standing);
  };
  car.storage.write = (...given) => write.apply(car.storage, given).finally(() => void look());
  await car.replaceKey();
  expect([seen.has('changing-key'), seen.has('out-of-service'), car.heard]).toEqual([true, false, []]);
});
