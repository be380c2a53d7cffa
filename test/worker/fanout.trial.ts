import { afterAll, expect, test } from 'vitest';
import { decodeDelta } from '../../protocol/directory/delta.ts';
import { KEPT_CHANGES, MAX_HUBS, MAX_PUSH_ENTRIES } from '../../worker/limits.ts';
import { startRta } from '../support/rta.ts';
import { filler, logChange, newDevice, openFeed } from './device.ts';
import { cron, headOf } from './recovery/trials.ts';

const rta = await startRta({ vars: { HUBS: '1' } });
afterAll(() => rta.stop());

test('an RSU whose socket buffers are full holds nobody up, and then gets everything in order', async () => {
  const [stalled, other] = [
    await openFeed(rta, await newDevice(rta, 'rsu')),
    await openFeed(rta, await newDevice(rta, 'rsu')),
  ];
  const link = stalled.socket._socket;
  stalled.socket.pause();
  const readBefore = link.bytesRead;
  // The answers to these are more than the kernel's buffers can hold.
  const pings = 100_000;
  let pongs = 0;
  stalled.socket.on('pong', () => pongs++);
  for (let sent = 0; sent < pings; sent++)
    await new Promise((done) => stalled.socket.ping(Buffer.alloc(125), true, done));
  for (let round = 0; round < 100; round++) {
    await logChange(rta, 'vehicle', filler(0, MAX_PUSH_ENTRIES));
    await cron(rta);
  }
  const { version } = await headOf(rta);
  await expect.poll(() => other.newest('vehicle').head.version).toBe(version);
  expect(link.bytesRead - readBefore).toBeLessThan(2 ** 20);
  await expect
    .poll(async () => (await rta.api('GET', `/v1/propagation/vehicles/${version}`)).body)
    .toMatchObject({ confirmed: 1, pending: { count: 1 } });
  stalled.socket.resume();
  await expect.poll(() => stalled.newest('vehicle').head.version).toBe(version);
  const versions = (feed) => feed.deltas.filter(({ changes }) => changes.length > 0).map(({ head }) => head.version);
  expect(versions(stalled).slice(-100)).toEqual(versions(other).slice(-100));
  // An end that cannot write answers only the last ping, which shows that the buffers were full.
  expect(pongs).toBeLessThan(pings / 2);
  await Promise.all([stalled.close(), other.close()]);
});

test('a revocation reaches the last of 256 hubs in a few round trips and writes, with 25 ms on each call', async () => {
  const fresh = await startRta();
  try {
    const [first, second] = [await newDevice(fresh, 'vehicle'), await newDevice(fresh, 'vehicle')];
    const sequencer = await fresh.worker.getDurableObjectStorage('SEQUENCER', { name: 'vehicle' });
    const head = await headOf(fresh);
    const position = `${head.version}, x'${Buffer.from(head.bytes).toString('hex')}'`;
    await sequencer.exec(`with recursive n(at) as (select 0 union all select at + 1 from n where at < ${MAX_HUBS - 1})
      insert into hubs select cast(at as text), ${position} from n`);
    const reaches = async ({ id }) => {
      const { version } = await fresh.revoke(id);
      const behind = () => sequencer.exec(`select name from hubs where version < ${version}`);
      await expect.poll(behind, { timeout: 120_000, interval: 500 }).toEqual([]);
    };
    await reaches(first);
    const pushes = (await fresh.trace(() => reaches(second), 25)).filter(({ point }) => /^hub \d+ push/.test(point));
    expect(new Set(pushes.map(({ point }) => point)).size).toBe(MAX_HUBS);
    // Two to D1, one to the sequencer, its read of D1 and its write, and four levels of hubs.
    expect(Math.max(...pushes.map(({ depth }) => depth))).toBeLessThanOrEqual(10);
  } finally {
    await fresh.stop();
  }
});

test('a delta is the same from storage and from memory, across the oldest change that is kept there', async () => {
  const fresh = await startRta();
  try {
    await fresh.api('GET', '/healthz');
    await logChange(fresh, 'rsu', filler(0, KEPT_CHANGES.entries + 1));
    const newest = KEPT_CHANGES.versions + 10;
    await fresh.sql(`with recursive n(version) as (select 2 union all select version + 1 from n where version < ${newest})
      insert into changes select 'rsu', version, printf('%032x', version), 0, 1, '[[0,null]]' from n`);
    await cron(fresh);
    const saltsAfter = async (from) => {
      const { changes } = decodeDelta((await fresh.api('GET', `/v1/directories/rsus/delta?from=${from}`)).body);
      return changes.map(({ salt }) => Buffer.from(salt).readUInt32BE(12));
    };
    for (const from of [1, 1, 10, 11, newest]) {
      expect(await saltsAfter(from)).toEqual(Array.from({ length: newest - from }, (_, at) => from + at + 1));
    }
  } finally {
    await fresh.stop();
  }
});
