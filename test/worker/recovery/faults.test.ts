import { afterAll, expect, onTestFinished, test } from 'vitest';
import { memoryStorage } from '../../../client/device/uplink/storage/memory.ts';
import { Uplink } from '../../../client/device/uplink/uplink.ts';
import { slotOf } from '../../../protocol/core/ids.ts';
import { HOUR } from '../../../protocol/core/limits.ts';
import { isFork, signHead } from '../../../protocol/directory/head.ts';
import { startRta } from '../../support/rta.ts';
import { enrol, newDevice, newKey, openFeed, provenState, send } from '../device.ts';
import { cron, headOf } from './trials.ts';

const rta = await startRta({ vars: { HUBS: '1' } });
afterAll(() => rta.stop());

const revoke = (id) => rta.api('POST', `/v1/devices/${id}/revoke`, { reason: 'stolen' });
const sequencer = async (method) => (await rta.control('sequencer', ['vehicle', method])).value;
const evict = async (binding, name) => {
  // Only an object that is running can be evicted.
  await rta.control(binding.toLowerCase(), [name, 'alarmTime']);
  await rta.worker.evictDurableObject(binding, { name });
};
const hears = (feed, { version }) => expect.poll(() => feed.newest('vehicle').head.version).toBe(version);
const versions = async () => (await rta.api('GET', '/v1/status')).body.vehicles.logged;

/** Runs `work` with one fault set, and checks that it struck. */
async function withFault(fault, work) {
  await rta.control('faults', [{ times: 1, ...fault }]);
  const result = await work();
  // A hub writes a moment after it has sent.
  await expect.poll(async () => (await rta.control('faults', {})).value, { message: fault.at }).toEqual([0]);
  return result;
}

async function imported(count) {
  const { size } = await headOf(rta);
  const rows = Array.from({ length: count }, () => ({ key: newKey().hex }));
  await rta.api('POST', '/v1/imports', { kind: 'vehicle', rows });
  return rows.map((_, at) => `V-${size + at}`);
}

const both = (points) => points.flatMap((at) => [false, true].map((landed) => ({ at, landed })));

test.each(
  both(['d1 update "directories" set "sequencer"']).map((each) => ({ ...each, kind: each.landed ? 'rsu' : 'vehicle' })),
)(
  'a new sequencer whose claim fails (landed: $landed) claims its log at the next request',
  async ({ kind, ...fault }) => {
    const head = () => rta.api('GET', `/v1/directories/${kind}s/head`);
    expect((await withFault(fault, head)).body.code).toBe('unavailable');
    expect((await head()).status).toBe(200);
  },
);

let feed = null;

test('a hub whose subscription fails, landed or not, accepts no socket until it has one', async () => {
  const rsu = await newDevice(rta, 'rsu');
  for (const fault of both(['sequencer vehicle subscribe'])) {
    expect((await withFault(fault, () => openFeed(rta, rsu).catch((problem) => problem))).code).toBe('unavailable');
  }
  feed = await openFeed(rta, rsu);
});

test.each(both(['d1 .*insert into "changes"', 'sequencer vehicle drain', 'sequencer sql insert into versions']))(
  'a failure of $at (landed: $landed) is not acknowledged, and a repeat makes one version',
  async (fault) => {
    const [token, key, before] = [await rta.token('vehicle'), newKey(), await headOf(rta)];
    // Otherwise the alarm's drain could meet the fault in the request's place.
    await sequencer('loseAlarm');
    const refusal = expect.stringMatching(/^(unavailable|internal)$/);
    expect((await withFault(fault, () => enrol(rta, token, key))).code).toEqual(refusal);
    const { id } = (await enrol(rta, token, key)).body;
    expect([slotOf(id), await provenState(rta, id)]).toEqual([before.size, key.hex]);
    expect((await withFault(fault, () => revoke(id))).body.code).toEqual(refusal);
    const { body } = await revoke(id);
    expect([body.version, await provenState(rta, id)]).toEqual([before.version + 2, 'revoked']);
    await hears(feed, body);
  },
);

test.each(both(['hub 0 push', 'hub sql replace into state', 'sequencer sql update hubs']))(
  'a failure of $at (landed: $landed) still lets an acknowledged revocation reach the RSU',
  async (fault) => {
    const [id] = await imported(1);
    await hears(feed, await headOf(rta));
    await withFault(fault, async () => {
      const { status, body } = await revoke(id);
      expect(status).toBe(200);
      await hears(feed, body);
      await expect
        .poll(async () => (await rta.api('GET', `/v1/propagation/vehicles/${body.version}`)).body.confirmed)
        .toBe(1);
    });
  },
);

test('the alarm catches a lost wake-up, and the cron trigger a lost alarm, with every object evicted', async () => {
  const [first, second] = await imported(2);
  await withFault({ at: 'sequencer vehicle drain' }, () => revoke(first));
  await Promise.all([evict('SEQUENCER', 'vehicle'), evict('HUB', '0')]);
  const { version } = (await rta.api('GET', `/v1/devices/${first}`)).body;
  await sequencer('hastenAlarm');
  await hears(feed, { version });

  await withFault({ at: 'sequencer vehicle drain' }, () => revoke(second));
  await sequencer('loseAlarm');
  await Promise.all([evict('SEQUENCER', 'vehicle'), evict('HUB', '0')]);
  expect(await sequencer('alarmTime')).toBeNull();
  await cron(rta);
  await hears(feed, { version: version + 1 });
  expect(await sequencer('alarmTime')).toBeTypeOf('number');
});

test('fifty writers at once, among faults, get dense IDs and one history, and a stalled RSU holds nobody up', async () => {
  const slow = await openFeed(rta, await newDevice(rta, 'rsu'));
  slow.socket.pause();
  const doomed = await imported(25);
  const tokens = await Promise.all(doomed.map(() => rta.token('vehicle')));
  const before = await headOf(rta);
  const faults = both(['d1 .*insert into "changes"', 'sequencer vehicle drain', 'hub 0 push']);
  await rta.control(
    'faults',
    faults.map((fault) => ({ ...fault, times: 2 })),
  );
  const insist = async (call) => {
    for (let tries = 0; tries < 20; tries++) {
      const { status, body } = await call();
      if (status < 300) return body;
    }
  };
  const [enrolled] = await Promise.all([
    Promise.all(tokens.map((token) => [token, newKey()]).map(([token, key]) => insist(() => enrol(rta, token, key)))),
    ...doomed.map((id) => insist(() => revoke(id))),
  ]);
  await hears(feed, { version: before.version + 50 });
  await rta.control('faults', []);
  expect(enrolled.map(({ id }) => slotOf(id) - before.size).sort((a, b) => a - b)).toEqual([...tokens.keys()]);
  expect(new Set(await Promise.all(doomed.map((id) => provenState(rta, id))))).toEqual(new Set(['revoked']));
  expect(await versions()).toBe(before.version + 50);
  const heads = feed.deltas.map(({ head }) => head).filter(({ kind }) => kind === 'vehicle');
  expect(heads.filter((one) => heads.some((other) => isFork(one, other)))).toEqual([]);
  expect(slow.newest('vehicle').head.version).toBeLessThan(before.version);
  slow.socket.resume();
  await hears(slow, { version: before.version + 50 });
  await slow.close();
});

test('/healthz fails while signing has stalled, and what was signed is still served', async () => {
  const stale = await signHead(rta.signer, { ...(await headOf(rta)), time: Date.now() - HOUR });
  await rta.control('faults', [{ at: 'd1 select "sequencer"', times: 1000 }]);
  const storage = await rta.worker.getDurableObjectStorage('SEQUENCER', { name: 'vehicle' });
  await storage.exec(`update state set value = x'${Buffer.from(stale.bytes).toString('hex')}' where name = 'head'`);
  await evict('SEQUENCER', 'vehicle');
  await rta.control('hub', ['vehicle-copy-0', 'recall', []]);
  expect((await send(rta, '/healthz')).body).toMatchObject({
    status: 503,
    detail: expect.stringMatching(/no recent head/),
  });
  expect((await headOf(rta)).time).toBe(stale.time);
  await rta.control('faults', []);
  await cron(rta);
  expect((await send(rta, '/healthz')).status).toBe(200);
});

test('changing HUBS under a connected RSU loses no revocation', async () => {
  const [during, after] = await imported(2);
  const states = [];
  const options = { url: rta.url, storage: memoryStorage(), token: await rta.token('rsu') };
  const rsu = await Uplink.enrol('rsu', options, (name, { state }) => name === 'feed' && states.push(state));
  onTestFinished(() => rsu.close());
  rsu.follow();
  await expect.poll(() => states.at(-1)).toBe('live');
  expect([slotOf(rsu.id) % 7, rsu.mirror.peek(during)?.length]).toEqual([2, 33]);
  await rta.redeploy({ vars: { HUBS: '7' } });
  await rta.revoke(during);
  await expect.poll(() => rsu.mirror.peek(during)).toBeUndefined();
  await expect.poll(() => states.at(-1)).toBe('live');
  await rta.revoke(after);
  await expect.poll(() => rsu.mirror.peek(after)).toBeUndefined();
});
