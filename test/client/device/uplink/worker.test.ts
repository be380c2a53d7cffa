import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { systemClock } from '../../../../client/device/platform/clock.ts';
import { memoryStorage } from '../../../../client/device/uplink/storage/memory.ts';
import { Uplink } from '../../../../client/device/uplink/uplink.ts';
import { DAY, MAX_REPORTS_PER_UPLOAD } from '../../../../protocol/core/limits.ts';
import { openProof } from '../../../../protocol/directory/proof.ts';
import { signReport } from '../../../../protocol/revocation/report.ts';
import { rejectionOf } from '../../../support/outcome.ts';
import { startRta } from '../../../support/rta.ts';
import { recorder } from './directory/rig.ts';
import { failing } from './storage/faults.ts';

const rta = {};
beforeAll(async () => void Object.assign(rta, await startRta()));
afterAll(() => rta.stop());

async function enrol(kind, options = {}) {
  const heard = recorder();
  const all = { url: rta.url, storage: memoryStorage(), token: options.token ?? (await rta.token(kind)), ...options };
  const device = await Uplink.enrol(kind, all, heard.emit);
  onTestFinished(() => device.close());
  return { ...heard, device, id: device.id, state: () => heard.of('feed').at(-1)?.state };
}

async function liveRsu(options) {
  const rsu = await enrol('rsu', options);
  rsu.device.follow();
  await expect.poll(rsu.state).toBe('live');
  return rsu;
}

async function hasConfirmed(id, version) {
  const { pending, offline } = (await rta.api('GET', `/v1/propagation/vehicles/${version}`)).body;
  return ![...pending.ids, ...offline.ids].includes(id);
}

test('an RSU and a vehicle enrol and hold each other, and a token serves one key', async () => {
  const token = await rta.token('vehicle');
  const [rsu, vehicle] = [(await enrol('rsu')).device, (await enrol('vehicle', { token })).device];
  await rsu.sync();
  expect(rsu.mirror.keyOf(vehicle.id)).toEqual(vehicle.keystore.publicKey);
  expect(vehicle.mirror.keyOf(rsu.id)).toEqual(rsu.keystore.publicKey);
  const context = { certificate: rsu.mirror.trust.certificate, crypto: rsu.crypto, now: Date.now() };
  expect(openProof(vehicle.standing.ownProof.bytes, vehicle.id, context, DAY).key).toEqual(vehicle.keystore.publicKey);
  expect(await rejectionOf(enrol('vehicle', { token }))).toBe('token-used');
  const unset = { ...systemClock, now: () => 0 };
  expect(await rejectionOf(enrol('vehicle', { clock: unset }))).toBe('clock-skew');
});

test('an enrolment whose answer was lost gives the same ID when it is run again', async () => {
  const options = { storage: memoryStorage(), token: await rta.token('vehicle') };
  const lost = [];
  const lossy = async (url, init) => {
    const answer = await fetch(url, init);
    if (!url.endsWith('/enrolments')) return answer;
    lost.push((await answer.json()).id);
    throw new TypeError('fetch failed');
  };
  expect(await rejectionOf(enrol('vehicle', { ...options, fetch: lossy }))).toBe('rta-unreachable');
  expect([(await enrol('vehicle', options)).id]).toEqual(lost);
});

test('a revocation is pushed, with no request of the RSU, and acknowledged', async () => {
  const { id } = await enrol('vehicle');
  let blocked = false;
  const rsu = await liveRsu({ fetch: (url, init) => (blocked ? Promise.reject(new TypeError()) : fetch(url, init)) });
  blocked = true;
  const { version } = await rta.revoke(id);
  await expect.poll(() => hasConfirmed(rsu.id, version)).toBe(true);
  expect(rsu.of('revoked')).toEqual([{ name: 'revoked', id }]);
});

test('a revocation that cannot be stored takes effect, and is acknowledged only once it is stored', async () => {
  const { id } = await enrol('vehicle');
  const faults = {};
  const rsu = await liveRsu({ storage: failing(memoryStorage(), faults) });
  faults.from = faults.changes.length;
  const { version } = await rta.revoke(id);
  // Several retries later, an acknowledgement sent with the first would long have arrived.
  await expect.poll(() => faults.changes.length - faults.from).toBeGreaterThan(3);
  expect(rsu.device.mirror.peek(id)).toBeUndefined();
  expect(rsu.of('warning').map(({ error }) => error.code)).toEqual(['storage-failed']);
  expect(await hasConfirmed(rsu.id, version)).toBe(false);
  faults.from = undefined;
  await expect.poll(() => hasConfirmed(rsu.id, version)).toBe(true);
});

test('a revoked RSU learns of it, loses the feed, remembers, and can register again in place', async () => {
  const storage = memoryStorage();
  const rsu = await liveRsu({ storage });
  await rta.revoke(rsu.id);
  await expect.poll(() => rsu.of('revoked')).toEqual([{ name: 'revoked', id: rsu.id }]);
  await expect.poll(rsu.state).toBe('polling');
  expect(await rejectionOf(rsu.device.sync())).toBe('device-revoked');
  expect(rsu.of('self-revoked')).toHaveLength(1);
  await rsu.device.close();

  const restarted = await Uplink.open('rsu', { storage }, () => {});
  expect(restarted.standing.isOutOfService).toBe(true);
  await restarted.close();

  const again = await liveRsu({ storage, token: await rta.reregister(rsu.id) });
  expect([again.id, again.device.standing.isOutOfService, again.of('self-revoked')]).toEqual([rsu.id, false, []]);
  expect(again.device.keystore.publicKey).not.toEqual(rsu.device.keystore.publicKey);
});

test('reports go up in as many uploads as they need, and only from an RSU', async () => {
  const [rsu, vehicle] = [(await enrol('rsu')).device, (await enrol('vehicle')).device];
  const report = { reporter: rsu.id, subject: vehicle.id, reason: 'misbehaviour', time: Date.now() };
  const signed = await signReport(rsu.keystore, rsu.authority, report);
  await rsu.rta.uploadReports([...Array.from({ length: MAX_REPORTS_PER_UPLOAD }, () => Uint8Array.of(1)), signed]);
  expect((await rta.api('GET', '/v1/reports')).body.items).toMatchObject([{ subject: vehicle.id }]);
  expect(await rejectionOf(vehicle.rta.uploadReports([signed]))).toBe('forbidden');
});

// Last, because it leaves the RTA with another key.
test('a live RSU follows the RTA to a new online key', async () => {
  const { id } = await enrol('vehicle');
  const rsu = await liveRsu();
  await rta.redeploy({ secrets: { SAKMP_ONLINE_KEY: (await rta.keys.issue({ keyEpoch: 2 })).secret } });
  const { version } = await rta.revoke(id);
  await expect.poll(() => hasConfirmed(rsu.id, version)).toBe(true);
  expect(rsu.device.mirror.head('vehicle')).toMatchObject({ keyEpoch: 2, version });
});
