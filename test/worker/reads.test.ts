import { afterAll, expect, onTestFinished, test } from 'vitest';
import { memoryStorage, Obu, Rsu } from '../../client/index.ts';
import { OperatorClient } from '../../client/operator/index.ts';
import { VERSION } from '../../protocol/core/version.ts';
import { adminEnv, sakmp } from '../support/cli.ts';
import { rejectionOf } from '../support/outcome.ts';
import { startRta } from '../support/rta.ts';
import { enrol, newDevice, newKey, openFeed, send, signed } from './device.ts';

const rta = await startRta();
const admin = new OperatorClient(rta.url, rta.adminToken);
afterAll(() => rta.stop());

async function start(Class, options) {
  const token = await rta.token(Class === Rsu ? 'rsu' : 'vehicle');
  const device = await Class.enrol({ url: rta.url, token, storage: memoryStorage(), ...options });
  onTestFinished(() => device.close());
  return device;
}

function goLive(rsu) {
  rsu.follow();
  return new Promise((resolve) => rsu.on('feed', ({ state }) => state === 'live' && resolve()));
}

/** The alarm's own work is left out: it comes at the same rate with any number of devices. */
const matching = (calls, pattern) =>
  calls
    .map(({ point }) => point)
    .filter((point) => pattern.test(point) && !/select "sequencer"|from "(parameters|settings)"/.test(point));

test('syncs, tickets and reconnects ask nothing of D1, and no more of the sequencers as they grow in number', async () => {
  const [car, rsu] = [await start(Obu), await start(Rsu)];
  const calls = await rta.trace(async () => {
    await goLive(rsu);
    for (let round = 0; round < 20; round++) await Promise.all([car.sync(), rsu.sync()]);
  });
  expect(matching(calls, /^d1/)).toEqual([]);
  expect(matching(calls, /copy-\d+ read/).length).toBeGreaterThanOrEqual(80);
  expect(matching(calls, /^sequencer \w+ (read|proof|head)/)).toEqual([]);
  expect((await admin.rsus()).items).toMatchObject([{ id: rsu.id, connection: { software: VERSION } }]);
});

test("a stranger's requests write nothing", async () => {
  const before = await rta.sql('select (select count(*) from nonces) + (select count(*) from allowances) as rows');
  const calls = await rta.trace(async () => {
    for (const path of ['/v1/tickets', '/v1/tickets?id=V-0', '/v1/key-replacements', '/v1/sync']) {
      const body = { id: 'V-0', held: {}, want: 'A'.repeat(58), replacement: 'AAAA' };
      expect((await send(rta, path, await signed(rta, newKey(), path, body))).status).toBeGreaterThanOrEqual(400);
    }
    expect((await enrol(rta, 'wrong')).code).toBe('token-invalid');
    expect((await rta.api('GET', '/v1/status', undefined, 'wrong')).status).toBe(401);
  });
  expect(matching(calls, /^d1 .*(insert|update|delete|replace) /is)).toEqual([]);
  expect(await rta.sql('select (select count(*) from nonces) + (select count(*) from allowances) as rows')).toEqual(
    before,
  );
});

test('a replayed request gives no other ticket, and a revoked RSU loses its socket and its reads at once', async () => {
  const rsu = await newDevice(rta, 'rsu');
  const path = `/v1/tickets?id=${rsu.id}`;
  const request = await signed(rta, rsu.key, path);
  const [first, again] = [await send(rta, path, request), await send(rta, path, request)];
  expect([first.status, again.body]).toEqual([200, first.body]);
  const feed = await openFeed(rta, first.body);
  await rta.revoke(rsu.id);
  expect([(await rsu.get('/v1/directories/vehicles/head')).code, await feed.closed]).toEqual(['device-revoked', 4001]);
  expect((await send(rta, path, request)).code).toBe('device-revoked');
});

test('a copy that cannot be recalled delays the answer to a revocation, and never outlives it', async () => {
  const rsu = await newDevice(rta, 'rsu');
  await rta.control('faults', [{ at: 'copy-0 recall', times: 1000 }]);
  onTestFinished(() => rta.control('faults', []));
  await rta.revoke(rsu.id);
  expect((await rsu.get('/v1/directories/vehicles/head')).code).toBe('device-revoked');
});

test('a sync brings a vehicle the bulletins, and the feed brings them to an RSU', async () => {
  const [car, rsu, stolen] = [await start(Obu), await start(Rsu), await newDevice(rta, 'vehicle')];
  await goLive(rsu);
  const { listed } = car.bulletin('vehicle');
  await rta.revoke(stolen.id);
  await expect.poll(() => rsu.bulletin('vehicle').listed).toBe(listed + 1);
  await car.sync();
  expect(car.bulletin('vehicle')).toEqual({ listed: listed + 1, completeUntil: expect.any(Number) });
});

test('`sakmp revoke` outlasts passing failures', async () => {
  const { id } = await newDevice(rta, 'vehicle');
  await rta.control('faults', [
    { at: 'd1 .*insert into "changes"', times: 1 },
    { at: 'sequencer vehicle drain', times: 1 },
  ]);
  const { code, stderr } = await sakmp(['revoke', id, '--reason', 'stolen'], { env: adminEnv(rta) });
  expect([code, stderr.match(/Trying again/g).length, (await admin.device(id)).status]).toEqual([0, 2, 'revoked']);
});

test('with D1 down and every isolate and object cold, devices sync and RSUs reconnect', async () => {
  const [car, rsu] = [await start(Obu), await start(Rsu)];
  const { id, version } = await rta.revoke((await newDevice(rta, 'vehicle')).id);
  await rta.redeploy({ vars: { D1_IS_DOWN: 'true' } });
  expect(await rejectionOf(admin.status())).toBe('unavailable');
  await Promise.all([car.sync(), goLive(rsu), rsu.sync()]);
  expect([rsu.directory('vehicle').version, await rejectionOf(rsu.report(id))]).toEqual([version, 'peer-revoked']);
  await rta.redeploy();
});

// Last, because it leaves the RTA with another key.
test('a new online key that only the Worker has yet is taken up by the objects, and an older one is refused', async () => {
  const [rsu, stolen] = [await start(Rsu), await newDevice(rta, 'vehicle')];
  const { secret } = await rta.keys.issue({ keyEpoch: 2 });
  await rta.redeploy({ secrets: { SAKMP_ONLINE_KEY: secret, OBJECTS_ONLINE_KEY: rta.keys.secret } });
  await goLive(rsu);
  const { version } = await rta.revoke(stolen.id);
  await expect.poll(() => rsu.directory('vehicle')).toMatchObject({ keyEpoch: 2, version });
  expect((await send(rta, '/healthz')).status).toBe(200);
  expect((await sakmp(['status'], { env: adminEnv(rta) })).stdout).toMatch(
    new RegExp(`^vehicles .* ${version} +2 `, 'm'),
  );

  await rta.redeploy({ secrets: { OBJECTS_ONLINE_KEY: secret } });
  expect([(await send(rta, '/healthz')).status, await rejectionOf(rsu.sync())]).toEqual([503, 'unavailable']);
  expect((await admin.overview()).warnings).toContainEqual(expect.objectContaining({ code: 'epoch-skew' }));
  expect(rsu.directory('vehicle')).toMatchObject({ keyEpoch: 2, version });
});
