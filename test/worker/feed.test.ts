import { afterAll, afterEach, expect, test } from 'vitest';
import { slotOf } from '../../protocol/core/ids.ts';
import { DAY, MINUTE } from '../../protocol/core/limits.ts';
import { FEED_CLOSE } from '../../protocol/revocation/feed.ts';
import { warningsOf } from '../../worker/services/monitoring/warnings.ts';
import { startRta } from '../support/rta.ts';
import { enrol, filler, logChange, newDevice, openFeed, send } from './device.ts';

const rta = await startRta();
let rsus = [];
afterAll(() => rta.stop());
afterEach(async () => {
  await Promise.all(rsus.map(({ id }) => rta.retire(id)));
  rsus = [];
});

async function newRsu(details) {
  const rsu = await newDevice(rta, 'rsu', await rta.token('rsu', details));
  rsus.push(rsu);
  return rsu;
}

async function connected(options) {
  const rsu = await newRsu();
  return { ...rsu, feed: await openFeed(rta, rsu, options) };
}

const revokeOne = async () => rta.revoke((await newDevice(rta, 'vehicle')).id);
const spread = async (version) => (await rta.api('GET', `/v1/propagation/vehicles/${version}`)).body;
const hubOf = ({ id }) => ({ name: String(slotOf(id) % 4) });
const reached = ({ feed }, version) => expect.poll(() => feed.newest('vehicle').head.version).toBe(version);

/** Makes pushes to an RSU's hub fail while `action` runs. */
async function withBrokenHub(rsu, action) {
  await rta.control('faults', [{ at: `hub ${hubOf(rsu).name} push`, times: 1000 }]);
  return action().finally(() => rta.control('faults', []));
}

test('the feed is for active RSUs only', async () => {
  const revoked = await newRsu();
  await rta.revoke(revoked.id);
  await expect(openFeed(rta, revoked)).rejects.toMatchObject({ code: 'device-revoked' });
  await expect(openFeed(rta, await newDevice(rta, 'vehicle'))).rejects.toMatchObject({ code: 'forbidden' });
  await expect(openFeed(rta, { ticket: 'AAAA' })).rejects.toMatchObject({ code: 'unauthenticated' });
  const headers = { 'Sec-WebSocket-Protocol': `ticket.${(await newRsu()).ticket}` };
  expect((await send(rta, '/v1/feed', { headers })).code).toBe('invalid-request');
});

test('a revocation reaches the RSUs of every hub whole, and the RTA knows who has it', async () => {
  const prompt = [await connected(), await connected(), await connected(), await connected()];
  const [slow, gone, never] = [
    await connected({ acknowledge: false }),
    await connected(),
    await newRsu({ label: 'Exit 9' }),
  ];
  await gone.feed.close();
  const { id, version } = await revokeOne();
  for (const rsu of [...prompt, slow]) {
    await reached(rsu, version);
    expect(rsu.feed.newest('vehicle').changes.at(-1).entries).toEqual([{ slot: slotOf(id), key: undefined }]);
  }
  await expect
    .poll(() => spread(version))
    .toEqual({
      kind: 'vehicle',
      version,
      total: 7,
      confirmed: 4,
      pending: { count: 1, ids: [slow.id] },
      offline: { count: 2, ids: [gone.id, never.id] },
      clones: [],
      labels: { [never.id]: 'Exit 9' },
      milliseconds: expect.any(Number),
    });
  await rta.revoke(prompt[0].id);
  expect(await spread(version)).toMatchObject({ total: 6, confirmed: 3 });
  expect((await spread(version + 1)).code).toBe('version-unknown');
});

test('an RSU that was away for a moment gets the changes that it missed with its first heads', async () => {
  const [rsu, first, second] = [await connected(), await newDevice(rta, 'vehicle'), await newDevice(rta, 'vehicle')];
  await rta.revoke(first.id);
  const { version } = await rta.revoke(second.id);
  await reached(rsu, version);
  const { head, changes } = (await openFeed(rta, rsu)).newest('vehicle');
  expect(head.version).toBe(version);
  expect(changes.slice(-2).map(({ entries }) => entries)).toEqual(
    [first, second].map(({ id }) => [{ slot: slotOf(id) }]),
  );
});

test('the overview and the list of RSUs tell online, lagging and offline apart, with the time that a revocation took', async () => {
  const [prompt, slow] = [await connected(), await connected({ acknowledge: false })];
  const never = await newRsu({ label: 'Exit 9', position: { lat: 1.5, lon: 103 } });
  await rta.retire((await newRsu()).id);
  const overview = async () => (await rta.api('GET', '/v1/overview')).body;
  const standings = async (limit) => (await rta.api('GET', `/v1/rsus?from=${prompt.id}&limit=${limit}`)).body;
  const { id, version } = await revokeOne();
  slow.feed.acknowledge('vehicle', version - 2);
  slow.feed.acknowledge('rsu', (await overview()).rsus.version);
  await rta.sql("update changes set time = time - 3600000 where kind = 'vehicle' and version = ?", version - 1);
  await expect
    .poll(() => standings(9))
    .toMatchObject({
      items: [
        { id: prompt.id, state: 'online', versionsBehind: 0, lagSeconds: 0, acknowledged: expect.any(String) },
        { id: slow.id, state: 'lagging', versionsBehind: 2, lagSeconds: expect.closeTo(3600, -3) },
        { id: never.id, state: 'offline', label: 'Exit 9', position: { lat: 1.5, lon: 103 }, versionsBehind: null },
      ],
      next: null,
    });
  expect(await standings(2)).toMatchObject({ items: { length: 2 }, next: never.id });
  const { feed, warnings, recentRevocations, propagationTimes } = await overview();
  expect([feed, warnings]).toEqual([{ online: 1, lagging: 1, offline: 1 }, []]);
  const { milliseconds } = await spread(version);
  expect(recentRevocations[0]).toMatchObject({
    id,
    version,
    actor: 'break-glass',
    reason: 'key-compromise',
    milliseconds,
  });
  expect(propagationTimes.at(-1)).toMatchObject({
    kind: 'vehicle',
    version,
    entries: 1,
    milliseconds: expect.any(Number),
  });

  // An RSU that catches up after an outage confirms the version, but says nothing of how fast it spread.
  await openFeed(rta, never);
  await expect.poll(() => spread(version)).toMatchObject({ confirmed: 2, milliseconds });

  const sql = await rta.worker.getDurableObjectStorage('HUB', hubOf(prompt));
  await sql.exec('alter table arrivals rename to broken');
  const blind = await overview();
  await sql.exec('alter table broken rename to arrivals');
  expect(blind).toMatchObject({ feed: null, warnings: [{ code: 'hubs-unreachable' }], rsus: { active: 3 } });
});

test('a halted or stalled sequencer and a key near its end are warned of', async () => {
  const status = (await rta.api('GET', '/v1/status')).body;
  const codes = (now, changed) => warningsOf({ ...status, ...changed }, now).map(({ code }) => code);
  const onlineKey = (days) => ({ epoch: 1, expires: new Date(Date.now() + days * DAY).toISOString() });
  expect(codes(Date.now(), { onlineKey: onlineKey(31) })).toEqual([]);
  expect(codes(Date.now(), { onlineKey: onlineKey(29) })).toEqual(['key-expiring']);
  expect(codes(Date.now() + 7 * MINUTE)).toEqual(['sequencer-stalled', 'sequencer-stalled']);
  expect(codes(Date.now(), { rsus: { ...status.rsus, halted: 'Restored.' } })).toEqual(['sequencer-halted']);
});

test('an RSU cannot confirm a version ahead of time, nor one of another key epoch', async () => {
  const [eager, foreign] = [await connected({ acknowledge: false }), await connected({ acknowledge: false })];
  const { version } = await revokeOne();
  foreign.feed.acknowledge('vehicle', version, 0);
  eager.feed.acknowledge('vehicle', 2 ** 40);
  await expect.poll(async () => (await spread(version)).pending.ids).toEqual([foreign.id]);
  expect((await spread((await revokeOne()).version)).confirmed).toBe(0);
});

test('sockets and acknowledgements outlast hibernation, and a ping is answered', async () => {
  const rsu = await connected();
  const first = await revokeOne();
  await expect.poll(async () => (await spread(first.version)).confirmed).toBe(1);
  await rta.worker.evictDurableObject('HUB', { ...hubOf(rsu), webSockets: 'hibernate' });
  rsu.feed.socket.send('ping');
  await expect.poll(() => rsu.feed.texts).toEqual(['pong']);
  expect((await spread(first.version)).confirmed).toBe(1);
  const second = await revokeOne();
  await expect.poll(async () => (await spread(second.version)).confirmed).toBe(1);
});

test.each([
  ['revoked', (id) => rta.revoke(id), false],
  ['given another key', async (id) => enrol(rta, await rta.reregister(id)), true],
])('an RSU that is %s is told so and then loses its socket', async (_, act, hasKey) => {
  const [rsu, bystander] = [await connected(), await connected()];
  await act(rsu.id);
  expect(await rsu.feed.closed).toBe(FEED_CLOSE.revoked);
  const [{ slot, key }] = rsu.feed.newest('rsu').changes.at(-1).entries;
  expect([slot, key !== undefined]).toEqual([slotOf(rsu.id), hasKey]);
  await reached(bystander, (await revokeOne()).version);
});

test('a second socket replaces the first, and nonsense ends it', async () => {
  const rsu = await connected();
  const second = await openFeed(rta, rsu);
  expect(await rsu.feed.closed).toBe(FEED_CLOSE.replaced);
  second.socket.send(Uint8Array.of(1, 2, 3));
  expect(await second.closed).toBe(FEED_CLOSE.malformed);
});

test('a failing hub holds nobody up, and gets what it missed', async () => {
  const [behind, other] = [await connected(), await connected()];
  const { version } = await withBrokenHub(behind, async () => {
    const revoked = await revokeOne();
    await reached(other, revoked.version);
    await expect.poll(() => rta.logs().join()).toContain('push-failed');
    expect(behind.feed.newest('vehicle').head.version).toBeLessThan(revoked.version);
    return revoked;
  });
  await reached(behind, version);
});

test('a hub refuses a key that the directory has dropped since the Worker checked it', async () => {
  const rsu = await connected();
  const { version } = await rta.revoke(rsu.id);
  await rsu.feed.closed;
  const { HUB } = await rta.worker.getEnv();
  const admission = JSON.stringify({ slot: slotOf(rsu.id), key: rsu.key.hex, version: version - 1 });
  const answer = await HUB.get(HUB.idFromName(hubOf(rsu).name)).fetch('http://hub/', {
    headers: { 'Sakmp-Admission': admission },
  });
  expect((await answer.json()).code).toBe('device-revoked');
});

test('the number of hubs can change, and an RSU that moved is counted once', async () => {
  const moved = await connected();
  const first = await revokeOne();
  await expect.poll(async () => (await spread(first.version)).confirmed).toBe(1);
  await rta.redeploy({ vars: { HUBS: '200' } });
  const between = await revokeOne();
  const feed = await openFeed(rta, moved);
  await reached({ feed }, between.version);
  const second = await revokeOne();
  await reached({ feed }, second.version);
  await expect.poll(() => spread(second.version)).toMatchObject({ total: 1, confirmed: 1 });
  expect(await spread(first.version)).toMatchObject({ total: 1, confirmed: 1 });
});

test('the alarm publishes large changes whose writer died, by their head, and still cuts a revoked RSU off', async () => {
  const [watcher, doomed] = [await connected(), await connected()];
  rsus = [];
  const [vehicle, rsu] = [watcher.feed.newest('vehicle').head, doomed.feed.newest('rsu').head];
  await logChange(rta, 'vehicle', filler(vehicle.size, 100));
  await logChange(rta, 'rsu', [...filler(rsu.size, 100), { slot: slotOf(doomed.id) }]);
  for (const { kind, version } of [vehicle, rsu]) {
    await expect.poll(() => watcher.feed.newest(kind)).toMatchObject({ changes: [], head: { version: version + 1 } });
  }
  expect(await doomed.feed.closed).toBe(FEED_CLOSE.revoked);
  expect(doomed.feed.newest('rsu').changes[0].entries).toHaveLength(101);
});

test('what an offline RSU acknowledged under an earlier online key confirms nothing', async () => {
  const rsu = await connected();
  const { version } = await revokeOne();
  const unconfirmed = () => spread(version).then(({ pending, offline }) => [...pending.ids, ...offline.ids]);
  await expect.poll(unconfirmed).not.toContain(rsu.id);
  await rta.redeploy({ secrets: { SAKMP_ONLINE_KEY: (await rta.keys.issue({ keyEpoch: 2 })).secret } });
  await revokeOne();
  await expect.poll(unconfirmed).toContain(rsu.id);
});

test('a hub refuses tables that a newer release has written', async () => {
  const rsu = await connected();
  const sql = await rta.worker.getDurableObjectStorage('HUB', hubOf(rsu));
  await sql.exec("update state set value = 2 where name = 'format'");
  await rta.worker.evictDurableObject('HUB', { ...hubOf(rsu), webSockets: 'close' });
  await expect(sql.exec('select 1')).rejects.toThrow(/has format 2, and this sakmp reads format 1/);
});
