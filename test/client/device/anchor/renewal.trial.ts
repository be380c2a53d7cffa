import { createPublicKey, generateKeyPairSync, sign } from 'node:crypto';
import { expect, onTestFinished, test, vi } from 'vitest';
import { systemClock } from '../../../../client/device/platform/clock.ts';
import { memoryStorage, SakmpError, webCryptoAnchor } from '../../../../client/index.ts';
import { DAY, MINUTE } from '../../../../protocol/core/limits.ts';
import { occasionOf } from '../../../../protocol/directory/occasion.ts';
import { renewalDue } from '../../../../protocol/enrolment/schedule.ts';
import { rejectionOf } from '../../../support/outcome.ts';
import { failing } from '../uplink/storage/faults.ts';
import { copyOf, newAnchor, newStage } from './stage.ts';

const { rta, admin, enrol, open, join, actionsOn } = await newStage();
const keyOf = async ({ id }) => (await admin.device(id)).publicKey;

async function lastOccasion({ id }) {
  const { kind, version } = await admin.device(id);
  const [{ salt }] = await rta.sql('select salt from changes where kind = ? and version = ?', kind, version);
  return occasionOf(Buffer.from(salt, 'hex'));
}

async function renew(device) {
  device.age();
  await device.sync();
  expect(device.heard.at(-1)).toBe('key-renewed');
}

test('renewals are spread evenly over the period, and no key outlives one', () => {
  const [since, period, days] = [Date.UTC(2027, 0, 1), 30 * DAY, Array(30).fill(0)];
  for (let slot = 0; slot < 30_000; slot++) {
    const due = renewalDue(`V-${slot}`, since, period);
    days[Math.ceil((due - since) / DAY) - 1]++;
    if (slot < 100) expect(renewalDue(`V-${slot}`, due, period)).toBe(due + period);
  }
  expect(days.length).toBe(30);
  expect(Math.max(...days.map((count) => Math.abs(count - 1000)))).toBeLessThan(10);
});

test('a copied folder can neither renew nor outlive the next renewal', async () => {
  const [anchor, rsu] = [await newAnchor(), await enrol('rsu')];
  const car = await enrol('vehicle', { anchor });
  await rsu.sync();
  // The owner's token is away when the key falls due, so that the copy is made in the middle of a renewal.
  anchor.fault = () => Promise.reject(new SakmpError('token-missing', 'Gone.'));
  car.age();
  await car.sync();
  const [storage, key] = [await copyOf(car.storage), await keyOf(car)];

  let clone = await open('vehicle', storage);
  await (await clone.connect(rsu.at)).send('as good as the owner, for now');
  expect(await rejectionOf(clone.replaceKey())).toBe('anchor-failed');
  clone = await clone.reopen({ anchor: await newAnchor() });
  expect(await rejectionOf(clone.replaceKey())).toBe('anchor-unknown');
  clone = await clone.reopen({ anchor: null });
  expect(await rejectionOf(clone.replaceKey())).toBe('anchor-required');
  expect(await keyOf(car)).toBe(key);

  anchor.fault = undefined;
  car.time.ahead += MINUTE;
  await renew(car);
  await rsu.sync();
  expect(await rejectionOf(clone.connect(rsu.at))).toBe('peer-refused');
  expect(await rejectionOf(clone.sync())).toBe('device-revoked');
  expect([await lastOccasion(car), await actionsOn(car.id)]).toEqual(['renewal', ['enrol', 'renew-key']]);
});

test('a following RSU renews by itself, keeps its sessions, and is reached by a vehicle that is offline', async () => {
  const rsu = await enrol('rsu', { anchor: await newAnchor() });
  const [online, enrolled] = [await enrol('vehicle'), await enrol('vehicle')];
  const offline = await enrolled.reopen({ fetch: () => Promise.reject(new TypeError('offline')) });
  await rsu.sync();
  // The key falls due a moment from now, and the other clocks keep up.
  const ahead = rsu.age() - 300;
  for (const device of [rsu, online, offline]) device.time.ahead = ahead;
  const [session, key] = [await online.connect(rsu.at), await keyOf(rsu)];
  rsu.follow();
  while (!rsu.heard.includes('key-renewed'))
    await session.post('still here').then(() => new Promise((done) => setTimeout(done, 20)));
  expect(await keyOf(rsu)).not.toBe(key);
  await online.sync();
  expect(online.directory('rsu').version).toBe(rsu.directory('rsu').version);
  await session.send('under the old key');
  await (await offline.connect(rsu.at)).send('under the new one');
  expect(rsu.heard).not.toContain('self-revoked');

  await rta.revoke(rsu.id);
  await online.sync();
  expect(session.isOpen).toBe(false);
});

test('a key that is replaced by hand, or after a renewal, keeps no session', async () => {
  const [anchor, rsu] = [await newAnchor(), await enrol('rsu')];
  const car = await enrol('vehicle', { anchor });
  await rsu.sync();
  const clone = await open('vehicle', await copyOf(car.storage));
  await (await clone.connect(rsu.at)).send('stolen');
  await renew(car);
  await rsu.sync();
  expect(rsu.sessions.length).toBe(1);
  await car.replaceKey();
  await rsu.sync();
  expect([rsu.sessions.length, await lastOccasion(car)]).toEqual([0, 'other']);
});

test('a vehicle puts a renewal off while it has a session', async () => {
  const rsu = await enrol('rsu');
  const car = await enrol('vehicle', { anchor: await newAnchor() });
  await rsu.sync();
  rsu.time.ahead = car.age();
  const session = await car.connect(rsu.at);
  await car.sync();
  expect([car.heard, session.isOpen]).toEqual([[], true]);
  session.close();
  await renew(car);
});

test('a renewal survives a crash at each write, and a request or an answer that is lost', async () => {
  const anchor = await newAnchor();
  const carryOn = async (device, storage) => {
    const back = await device.reopen({ storage, fetch: undefined, time: { ahead: device.time.ahead } });
    await back.sync();
    expect([back.isRevoked, back.heard.filter((name) => name !== 'key-renewed')]).toEqual([false, []]);
    expect(back.renewalDue).toBeGreaterThan(Date.now() + back.time.ahead - 1000);
    await back.close();
  };
  for (const lands of ['not', 'wholly']) {
    for (let step = 0, failed = true; failed; step++) {
      const [storage, faults] = [memoryStorage(), { lands }];
      const rsu = await enrol('rsu', { anchor: await newAnchor(), storage: failing(storage, faults) });
      rsu.age();
      faults.from = faults.changes.length + step;
      await rsu.sync().catch(() => undefined);
      failed = faults.changes.length > faults.from;
      await carryOn(rsu, storage);
      expect(await actionsOn(rsu.id)).toEqual(expect.arrayContaining(['renew-key']));
      if (!failed) expect(step).toBeGreaterThan(8);
    }
  }
  for (const arrives of [false, true]) {
    const lossy = async (url, init) => {
      if (!url.endsWith('/renewals')) return fetch(url, init);
      if (arrives) await fetch(url, init);
      throw new TypeError('fetch failed');
    };
    const car = await enrol('vehicle', { anchor: arrives ? anchor : await newAnchor(), fetch: lossy });
    car.age();
    await car.sync();
    expect(car.heard).toEqual(['rta-unreachable']);
    await carryOn(car, car.storage);
    expect(await actionsOn(car.id)).not.toContain('dispute-key');
  }
});

test('a renewal that was held up cannot undo a later one, and one that is sent twice changes nothing', async () => {
  const held = [];
  const holding = (url, init) => {
    if (!url.endsWith('/renewals') || held.push(() => fetch(url, { ...init, signal: undefined })) > 1)
      return fetch(url, init);
    return Promise.reject(new TypeError('fetch failed'));
  };
  const car = await enrol('vehicle', { anchor: await newAnchor(), fetch: holding });
  expect(await rejectionOf(car.replaceKey())).toBe('rta-unreachable');
  await car.replaceKey();
  const before = await admin.device(car.id);
  expect((await (await held[0]()).json()).code).toBe('nonce-stale');
  expect(await (await held[1]()).json()).toEqual({ id: car.id });
  expect(await admin.device(car.id)).toEqual(before);
});

test('syncs do not ask about the schedule, until an hour has passed', async () => {
  await admin.setAnchorPolicy({ renewalSeconds: 366 * 86_400 });
  onTestFinished(() => admin.setAnchorPolicy({ renewalSeconds: 60 }));
  let asked = 0;
  const counting = (url, init) => {
    if (url.includes('/renewals')) asked++;
    return fetch(url, init);
  };
  const [anchor, past] = [await newAnchor(), { ahead: 0 }];
  const first = await enrol('vehicle', { anchor, fetch: counting, time: past });
  past.ahead = 0;
  await admin.setAnchorPolicy({ renewalSeconds: 60 });
  const car = await first.reopen();
  await car.sync();
  await car.sync();
  expect([asked, anchor.signed]).toEqual([1, 1]);
  // A signed request would be refused by a clock so far ahead, so only the timer of `follow` looks at the schedule.
  past.ahead = 61 * MINUTE;
  car.follow();
  await expect.poll(() => actionsOn(car.id)).toEqual(['enrol', 'renew-key']);
});

test('a device with an empty folder recovers its ID, which the old folder notices and tells the RTA', async () => {
  const anchor = await newAnchor();
  const old = await enrol('vehicle', { anchor });
  expect(await rejectionOf(join('rsu', anchor))).toBe('anchor-unknown');
  expect(await rejectionOf(join('vehicle', await newAnchor()))).toBe('anchor-unknown');
  const recovered = await join('vehicle', anchor);
  expect([recovered.id, await lastOccasion(old)]).toEqual([old.id, 'other']);

  for (const _ of [1, 2]) expect(await rejectionOf(old.sync())).toBe('device-revoked');
  expect(old.heard).toEqual(['self-revoked', 'renewed-elsewhere']);
  expect(await actionsOn(old.id)).toEqual(['enrol', 'recover-key', 'dispute-key']);
  await recovered.sync();
  await old.replaceKey();
  expect([old.isRevoked, await rejectionOf(recovered.sync())]).toEqual([false, 'device-revoked']);
});

test('a following RSU notices at once that someone else has used its anchor', async () => {
  const anchor = await newAnchor();
  const rsu = await enrol('rsu', { anchor });
  rsu.follow();
  await join('rsu', anchor);
  await expect.poll(() => rsu.heard).toEqual(expect.arrayContaining(['self-revoked', 'renewed-elsewhere']));
});

test("a revoked device's anchor gets nothing, even after the ID is given a new key", async () => {
  const anchor = await newAnchor();
  const car = await enrol('vehicle', { anchor });
  await rta.revoke(car.id, 'stolen');
  expect(await rejectionOf(car.replaceKey())).toBe('device-revoked');
  expect(await rejectionOf(join('vehicle', anchor))).toBe('device-revoked');
  expect(await rejectionOf(enrol('vehicle', { anchor }))).toBe('anchor-in-use');
  await enrol('vehicle', { token: await rta.reregister(car.id) });
  expect(await rejectionOf(join('vehicle', anchor))).toBe('anchor-unknown');

  await rta.revoke(car.id);
  await car.close();
  const back = await enrol('vehicle', { token: await rta.reregister(car.id), storage: car.storage, anchor });
  await back.replaceKey();
  expect(back.id).toBe(car.id);
});

test('an anchor that is absent, slow or wrong is a warning, and the RSU keeps serving', async () => {
  const [anchor, other, timers] = [await newAnchor(), await newAnchor(), []];
  const car = await enrol('vehicle');
  const time = { ahead: 0 };
  const after = (delay, callback) => {
    if (delay === 30_000) timers.push(callback);
    return systemClock.after(delay, callback);
  };
  const rsu = await enrol('rsu', { anchor, time, clock: { after, now: () => Date.now() + time.ahead } });
  await car.sync();
  car.time.ahead = rsu.age();
  anchor.fault = () => new Promise(() => undefined);
  const [waiting, syncing] = [timers.length, rsu.sync()];
  await expect.poll(() => timers.length).toBe(waiting + 1);
  await (await car.connect(rsu.at)).send('while the module hangs');
  timers.at(-1)();
  await syncing;
  for (const fault of [other.sign, () => Promise.reject(new SakmpError('token-missing', 'Gone.'))]) {
    anchor.fault = fault;
    car.time.ahead = time.ahead += MINUTE;
    await rsu.sync();
  }
  expect(rsu.heard).toEqual(['anchor-slow', 'anchor-failed', 'token-missing']);
  await (await car.connect(rsu.at)).send('still under the old key');
});

test('a device whose record of its anchor is damaged says so, and renews once it is given the anchor again', async () => {
  const anchor = await newAnchor();
  let car = await enrol('vehicle', { anchor });
  for (const name of ['anchor', 'anchor.copy']) await car.storage.write(name, new Uint8Array(40));
  car = await car.reopen({ anchor: undefined });
  await car.sync();
  expect(car.heard).toEqual(['storage-damaged']);
  await renew(await car.reopen({ anchor }));
});

test('a wrong PIN is not tried again, even after a restart, until it has changed', async () => {
  const anchor = Object.assign(await newAnchor(), { pinStamp: vi.fn(async () => 'first') });
  let car = await enrol('vehicle', { anchor });
  anchor.fault = () => Promise.reject(new SakmpError('wrong-pin', 'Refused.'));
  car.age();
  await car.sync();
  car.time.ahead += MINUTE;
  await car.sync();
  car = await car.reopen();
  await car.sync();
  expect([anchor.signed, car.heard]).toEqual([2, ['wrong-pin']]);
  anchor.fault = undefined;
  anchor.pinStamp.mockResolvedValue('second');
  car.time.ahead += MINUTE;
  await renew(car);
});

test("an anchor may sign in DER, as OpenSSL and cloud services do, but WebCrypto's must not be extractable", async () => {
  const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const publicKey = createPublicKey(privateKey).export({ format: 'der', type: 'spki' }).subarray(-65);
  await renew(
    await enrol('vehicle', { anchor: { publicKey, sign: async (message) => sign('sha256', message, privateKey) } }),
  );
  const pair = await crypto.subtle.generateKey({ name: 'ECDSA', namedCurve: 'P-256' }, true, ['sign']);
  expect(await rejectionOf(webCryptoAnchor(pair))).toBe('invalid-key');
  expect(await rejectionOf(enrol('vehicle', { anchor: { publicKey: new Uint8Array(33) } }))).toBe('invalid-key');
});

test('a passphrase is added, changed and removed, and a renewed key stays under it', async () => {
  let car = await enrol('vehicle', { anchor: await newAnchor() });
  expect(await rejectionOf(car.setPassphrase(''))).toBe('invalid-argument');
  await car.setPassphrase('one');
  await renew(car);
  expect(await rejectionOf(car.reopen())).toBe('passphrase-required');
  car = await car.reopen({ passphrase: 'one' });
  await car.setPassphrase('two');
  expect(await rejectionOf(car.reopen())).toBe('wrong-passphrase');
  car = await car.reopen({ passphrase: 'two' });
  await car.setPassphrase(undefined);
  await (await car.reopen({ passphrase: undefined })).sync();
});
