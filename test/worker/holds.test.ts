import { scheduler } from 'node:timers/promises';
import { bytesToHex } from '@noble/hashes/utils.js';
import { afterAll, expect, onTestFinished, test } from 'vitest';
import { memoryStorage, Obu, Rsu } from '../../client/index.ts';
import { auditHistory } from '../../client/operator/audit/audit.ts';
import { OperatorClient } from '../../client/operator/index.ts';
import { rejectionOf } from '../support/outcome.ts';
import { startRta } from '../support/rta.ts';
import { askTicket, enrol, newDevice, newKey, openFeed, provenState } from './device.ts';
import { report, upload } from './reporting.ts';

const rta = await startRta();
const admin = new OperatorClient(rta.url, rta.adminToken);
afterAll(() => rta.stop());

const reason = 'stolen';
const counts = async () => {
  const { active, suspended, revoked, retired } = (await admin.status()).vehicles;
  return [active, suspended, revoked, retired];
};

async function start(Class, storage = memoryStorage()) {
  const device = await Class.enrol({
    url: rta.url,
    token: await rta.token(Class === Rsu ? 'rsu' : 'vehicle'),
    storage,
  });
  onTestFinished(() => device.close());
  return device;
}

test('a hold empties the slot and ends tickets and tokens, and resuming puts the same key back', async () => {
  const car = await newDevice(rta, 'vehicle', await rta.token('vehicle', { plate: 'SBS 1' }));
  const token = await rta.reregister(car.id);
  expect(await rejectionOf(admin.suspend(car.id, { reason, fingerprint: '0'.repeat(64) }))).toBe('key-changed');
  const held = await admin.suspend(car.id, { reason, note: 'report 7' });
  expect(held).toMatchObject({ status: 'suspended', reason, note: 'report 7', repeated: false });
  expect(await admin.suspend(car.id, { reason })).toMatchObject({ version: held.version, repeated: true });
  expect([await provenState(rta, car.id), await counts()]).toEqual(['revoked', [0, 1, 0, 0]]);
  expect((await askTicket(rta, car.key)).code).toBe('device-revoked');
  expect((await car.get('/v1/registration')).code).toBe('device-revoked');
  expect((await enrol(rta, token)).code).toBe('token-invalid');
  expect((await enrol(rta, await rta.token('vehicle'), car.key)).code).toBe('key-revoked');
  expect((await admin.importRows({ kind: 'vehicle', rows: [{ key: car.key.hex }] })).rejected).toMatchObject([
    { code: 'key-revoked', detail: expect.stringMatching(/suspended.*resume/) },
  ]);
  expect((await admin.devices({ status: 'suspended', search: 'sbs' })).items).toMatchObject([{ id: car.id }]);
  expect((await admin.overview()).recentRevocations).toMatchObject([{ id: car.id, action: 'suspend' }]);
  expect(Buffer.from((await rta.api('GET', '/v1/metrics')).body).toString()).toContain(
    '"vehicles",status="suspended"} 1',
  );

  const back = await admin.resume(car.id, { note: 'found' });
  expect(back).toMatchObject({ status: 'active', version: held.version + 1, reason: null, note: null });
  expect(await admin.resume(car.id)).toMatchObject({ version: back.version, repeated: true });
  expect([await provenState(rta, car.id), await counts()]).toEqual([car.key.hex, [1, 0, 0, 0]]);
  expect((await askTicket(rta, car.key)).body.id).toBe(car.id);
  expect((await admin.audit({ limit: 1 })).items).toMatchObject([{ action: 'resume', plate: 'SBS 1', note: 'found' }]);
});

test('revoking, retiring or re-registering a suspended device makes a version, and its key never returns', async () => {
  const cars = [];
  for (let count = 0; count < 4; count++) cars.push(await newDevice(rta, 'vehicle'));
  const ids = cars.map(({ id }) => id);
  const { versions } = await admin.suspendMany({ ids, reason });
  expect((await rta.revoke(ids[0])).version).toBe(versions.vehicle + 1);
  expect((await rta.retire(ids[1])).version).toBe(versions.vehicle + 2);
  const again = await newDevice(rta, 'vehicle', await rta.reregister(ids[2]));
  expect(await admin.suspend(ids[0], { reason })).toMatchObject({ status: 'revoked', repeated: true });
  expect(await rejectionOf(admin.resume(ids[0]))).toBe('key-revoked');
  expect(await rejectionOf(admin.resume(ids[1]))).toBe('device-retired');
  expect((await admin.resumeMany({ ids })).items.map(({ repeated }) => repeated)).toEqual([true, true, true, false]);
  expect(await Promise.all(ids.map((id) => provenState(rta, id)))).toEqual([
    'revoked',
    'revoked',
    again.key.hex,
    cars[3].key.hex,
  ]);
  expect(await counts()).toEqual([3, 0, 1, 1]);
});

test('a revocation that races a resumption always wins', async () => {
  for (let round = 0; round < 5; round++) {
    const { id } = await newDevice(rta, 'vehicle');
    await admin.suspend(id, { reason });
    await Promise.all([admin.resumeMany({ ids: [id] }), scheduler.wait(4 * round).then(() => rta.revoke(id))]);
    expect([(await admin.device(id)).status, await provenState(rta, id)]).toEqual(['revoked', 'revoked']);
  }
});

test('an imported anchor that has not joined is held and resumed, and is known not to have been heard', async () => {
  const { hex } = newKey();
  await admin.importRows({ kind: 'vehicle', anchors: true, rows: [{ key: hex, plate: 'UNJOINED' }] });
  const [{ id }] = (await admin.devices({ search: 'unjoined' })).items;
  await admin.suspend(id, { reason });
  expect(await admin.resume(id)).toMatchObject({ status: 'active', publicKey: '', anchor: { publicKey: hex } });
  expect(await admin.device(id)).toMatchObject({ origin: 'imported', lastHeard: null });
  expect(await admin.device('V-0')).toMatchObject({ origin: 'enrolled', lastHeard: expect.any(String) });
});

test.each([Obu, Rsu])('a device that learnt of its hold recovers by a sync, also after a restart', async (Class) => {
  const storage = memoryStorage();
  const device = await start(Class, storage);
  const hold = async () => {
    await admin.suspend(device.id, { reason });
    expect([await rejectionOf(device.sync()), device.isRevoked]).toEqual(['device-revoked', true]);
    await admin.resume(device.id);
  };
  await hold();
  await device.sync();
  expect(device.isRevoked).toBe(false);
  await hold();
  await device.close();
  const reopened = await Class.open({ url: rta.url, storage });
  onTestFinished(() => reopened.close());
  await reopened.sync();
  expect(reopened.isRevoked).toBe(false);
});

test('a hold is on the bulletin once, and a suspended RSU loses its feed until it is resumed', async () => {
  const [watcher, rsu, car] = [await start(Obu), await newDevice(rta, 'rsu'), await newDevice(rta, 'vehicle')];
  const { listed } = watcher.bulletin('vehicle');
  await admin.suspend(car.id, { reason });
  await watcher.sync();
  expect(watcher.bulletin('vehicle').listed).toBe(listed + 1);

  const feed = await openFeed(rta, rsu);
  await admin.suspend(rsu.id, { reason });
  expect(await feed.closed).toBe(4001);
  const { version } = await admin.resume(rsu.id);
  const again = await openFeed(rta, rsu);
  onTestFinished(() => again.close());
  await expect.poll(async () => (await admin.rsu(rsu.id)).state).toBe('online');
  expect((await admin.propagation('rsu', version)).confirmed).toBe(1);
  await rta.revoke(car.id);
  await watcher.sync();
  expect(watcher.bulletin('vehicle').listed).toBe(listed + 1);
});

test('reports stay open through a hold, and the policy does not make it final', async () => {
  const [car, rsu] = [await newDevice(rta, 'vehicle'), await newDevice(rta, 'rsu')];
  await upload(rta, rsu, [await report(rta, rsu, car.id)]);
  await admin.suspend(car.id, { reason });
  await admin.setPolicy({ mode: 'threshold', rsus: 1, windowSeconds: 60 });
  onTestFinished(() => admin.setPolicy({ mode: 'review' }));
  await upload(rta, rsu, [await report(rta, rsu, car.id, { backedBy: car.key })]);
  const { items } = await admin.reports({ subject: car.id });
  expect([items.length, (await admin.device(car.id)).status]).toEqual([2, 'suspended']);
  expect((await admin.revokeReported(items[0].id)).status).toBe('revoked');
});

test('an audit of all that finds nothing', async () => {
  const options = { url: rta.url, token: rta.adminToken, authority: bytesToHex(rta.authority) };
  expect((await auditHistory(options)).findings).toEqual([]);
});
