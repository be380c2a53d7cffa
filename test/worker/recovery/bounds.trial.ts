import { createECDH } from 'node:crypto';
import { join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { RecoveryClient } from '../../../client/operator/recovery.ts';
import * as most from '../../../protocol/api/limits.ts';
import { fingerprintOf } from '../../../protocol/api/matching.ts';
import { slotOf } from '../../../protocol/core/ids.ts';
import { DAY } from '../../../protocol/core/limits.ts';
import { toText } from '../../../protocol/core/text.ts';
import { DRAIN_CHANGES, DRAIN_STEPS, MAX_HUBS, RETENTION, TIMED_VERSIONS } from '../../../worker/limits.ts';
import { adminEnv, sakmp, tempFolder } from '../../support/cli.ts';
import { startRta } from '../../support/rta.ts';
import { enrol, newDevice, openFeed, send, signed } from '../device.ts';
import { report, upload } from '../reporting.ts';
import { signIn } from '../session.ts';
import { bookmark, emptyDatabase, headOf } from './trials.ts';

const rta = await startRta({ vars: { HUBS: '1' } });
afterAll(() => rta.stop());
const client = new RecoveryClient(rta.url, rta.adminToken);
const storage = (binding, name) => rta.worker.getDurableObjectStorage(binding, { name });

test('no secret reaches a log or an error, wherever it is sent and whatever fails, and each line is JSON', async () => {
  const { token } = await rta.operator('kim', 'admin');
  const [rsu, enrolment] = [await newDevice(rta, 'rsu'), await rta.token('vehicle')];
  const { cookie, headers } = await signIn(rta, { token });
  const { url } = (await rta.api('POST', '/v1/sign-in-links', undefined, token)).body;
  const code = /[\w-]+$/.exec(url)[0];
  const secrets = [rta.adminToken, token, enrolment, rsu.ticket, cookie.split('=')[1], code, rta.keys.secret];
  const answers = [];
  for (const at of ['nothing', 'd1 ']) {
    await rta.control('faults', [{ at, times: 1000 }]);
    for (const secret of secrets) {
      const wrong = `${secret}x`;
      const calls = [
        rta.api('GET', `/v1/${secret}?token=${secret}`),
        rta.api('POST', `/v1/devices/${secret}/revoke`, { reason: secret }),
        rta.api('GET', '/v1/status', undefined, wrong),
        send(rta, '/v1/status', { headers: { Cookie: `${cookie}${secret}` } }),
        send(rta, '/v1/directories/vehicles/head', { headers: { Authorization: `Sakmp-Ticket ${wrong}` } }),
        signIn(rta, { code: wrong }),
        enrol(rta, wrong),
      ];
      answers.push(...(await Promise.all(calls)));
    }
  }
  const valid = [enrol(rta, enrolment), signIn(rta, { code }), rsu.get('/v1/directories/vehicles/head')];
  answers.push(...(await Promise.all([...valid, send(rta, '/v1/status', { headers }), signIn(rta, { token })])));
  await rta.control('faults', []);
  expect(answers.filter(({ status }) => status < 400)).toEqual([]);
  const refusals = () => rta.logs().filter((line) => /"event":"request".*"status":[45]/.test(line));
  await expect.poll(() => refusals().length).toBe(answers.length);
  const said = JSON.stringify([rta.logs(), answers.map(({ body }) => body)]);
  for (const secret of secrets)
    for (const part of [secret.slice(-16), secret.slice(16, 32)]) expect(said).not.toContain(part);
  for (const line of rta.logs()) expect(Object.keys(JSON.parse(line)).slice(0, 3)).toEqual(['time', 'level', 'event']);
  await rta.sql('delete from allowances');
});

test('of copies of a signed request that race, one is accepted', async () => {
  const request = await signed(rta, (await newDevice(rta, 'vehicle')).key, '/v1/tickets');
  const answers = await Promise.all(Array.from({ length: 6 }, () => send(rta, '/v1/tickets', request)));
  expect(answers.map(({ code }) => code ?? 'ok').sort()).toEqual(['ok', ...Array(5).fill('request-replayed')]);
});

test('the alarm alone prunes each table at its retention, and leaves the log and the audit', async () => {
  const [rsu, car] = [await newDevice(rta, 'rsu'), await newDevice(rta, 'vehicle')];
  await Promise.all(['ann', 'bob'].map((name) => rta.operator(name, 'viewer')));
  await upload(rta, rsu, [
    await report(rta, rsu, car.id),
    await report(rta, rsu, 'V-0'),
    await report(rta, rsu, 'R-0'),
  ]);
  const now = Date.now();
  const aged = [
    ['tokens', 'issued', RETENTION.enrolmentTokens],
    ['operator_tokens', 'expires', RETENTION.expiredOperatorTokens],
    ['reports', 'received', RETENTION.reports],
  ];
  // All are too old but the second. The newest stays in any case, so that its number is not given again.
  for (const [table, column, kept] of aged) {
    await rta.sql(`update ${table} set ${column} = ? + iif(id = 2, ?2, -?2)`, now - kept, DAY);
  }
  await rta.sql("insert into nonces values ('old', ?), ('new', ?)", now - 1, now + DAY);
  await rta.sql("insert into sessions values ('old', 'link', '', ?), ('new', 'link', '', ?)", now - 1, now + DAY);
  await rta.sql("insert into allowances values ('old', ?, 1), ('new', ?, 1)", now - 1, now + DAY);
  const column = async (query) => (await rta.sql(query)).map((row) => Object.values(row)[0]);
  const lasting = () => column('select count(*) from audit union all select count(*) from changes');
  const before = await lasting();
  const newest = await Promise.all(aged.map(([table]) => column(`select max(id) from ${table}`)));
  await (await storage('SEQUENCER', 'rsu')).exec("delete from state where name = 'pruned'");
  await rta.control('sequencer', ['rsu', 'hastenAlarm']);
  await expect
    .poll(() => Promise.all(aged.map(([table]) => column(`select id from ${table} order by id`))))
    .toEqual(newest.map(([id]) => [2, id]));
  for (const [table, name] of [
    ['nonces', 'nonce'],
    ['sessions', 'hash'],
    ['allowances', 'name'],
  ]) {
    expect(await column(`select ${name} from ${table} where ${name} in ('old', 'new')`)).toEqual(['new']);
  }
  expect(await lasting()).toEqual(before);
});

test('a hub keeps acknowledgements only of RSUs in the directory, and timings only of recent versions', async () => {
  const rsu = await newDevice(rta, 'rsu');
  const feed = await openFeed(rta, rsu);
  const hub = await storage('HUB', '0');
  const { version } = await headOf(rta);
  const [dropped, kept] = [version + 1 - TIMED_VERSIONS, version + 2 - TIMED_VERSIONS];
  await hub.exec(`insert into arrivals values ('vehicle', ${dropped}, 1), ('vehicle', ${kept}, 1)`);
  await newDevice(rta, 'vehicle');
  await expect
    .poll(() => hub.exec("select version from arrivals where kind = 'vehicle' order by 1"))
    .toEqual([{ version: kept }, { version: version + 1 }]);
  const receipts = async () => (await rta.control('hub', ['0', 'standings', slotOf(rsu.id), 1])).value.value.receipts;
  expect(await receipts()).toHaveLength(2);
  await rta.revoke(rsu.id);
  await feed.closed;
  await expect.poll(receipts).toEqual([]);
});

test('the largest requests, and recovery from them, stay within production limits with many hubs', async () => {
  await newDevice(rta, 'rsu');
  const hubs = process.env.SOAK ? MAX_HUBS : 14;
  for (const name of ['vehicle', 'rsu']) {
    const rows = Array.from({ length: hubs }, (_, at) => `('${at}', 0, x'')`);
    await (await storage('SEQUENCER', name)).exec(`insert or ignore into hubs values ${rows}`);
  }
  const setBack = await bookmark(rta);
  // Each of these letters takes three bytes, and many times that once it is folded for searching.
  const text = (length) => 'ﷺ'.repeat(length);
  const details = {
    label: text(most.MAX_LABEL_LENGTH),
    vin: text(most.MAX_MARK_LENGTH),
    plate: text(most.MAX_MARK_LENGTH),
  };
  const keys = Array.from({ length: most.MAX_IMPORT_ROWS }, () => createECDH('prime256v1').generateKeys('hex'));
  const note = '\u0001'.repeat(most.MAX_NOTE_LENGTH);
  const { size } = await headOf(rta);
  const rows = keys.map((key) => ({ key, ...details, position: { lat: -1 / 3, lon: -100 / 3 } }));
  expect((await client.importRows({ kind: 'vehicle', rows, note })).imported).toBe(keys.length);
  const { items } = await client.devices({ kind: 'vehicle', limit: most.MAX_PAGE_ROWS });
  expect(items).toHaveLength(most.MAX_PAGE_ROWS);
  expect((await client.devices({ search: text(most.MAX_TERM_LENGTH) })).items.length).toBeGreaterThan(0);
  const terms = Array(most.MAX_LOOKUP_TERMS).fill(text(most.MAX_TERM_LENGTH));
  expect((await client.lookUp({ terms })).results).toHaveLength(terms.length);
  const ids = Array.from({ length: most.MAX_REVOCATION_IDS }, (_, at) => `V-${size + at}`);
  const compressed = (key) =>
    Buffer.from((Number.parseInt(key.at(-1), 16) % 2 ? '03' : '02') + key.slice(2, 66), 'hex');
  const fingerprints = Object.fromEntries(ids.map((id, at) => [id, fingerprintOf(compressed(keys[at]))]));
  const { versions } = await client.revokeMany({ ids, fingerprints, reason: 'registered-in-error', note });
  expect((await client.overview()).feed).not.toBeNull();
  const { active } = (await client.status()).rsus;
  expect((await client.propagation('vehicle', versions.vehicle)).total).toBe(active);
  expect((await client.rsus({ limit: most.MAX_PAGE_ROWS })).items).toHaveLength(active);

  const { bytes, root } = await headOf(rta);
  await setBack();
  while (!(await client.reconcile({ kind: 'vehicle' })).done);
  while (!(await client.rebuild({ head: toText(bytes) })).done);
  expect([(await headOf(rta)).root, (await client.status()).vehicles.revoked]).toEqual([root, ids.length]);
  expect(rta.logs().filter((line) => line.startsWith('production limit'))).toEqual([]);
});

test('a large registry is backed up and restored in a small heap', async () => {
  const [count, chunk] = [process.env.SOAK ? 1_000_000 : 4000, 4000];
  const { size, version } = await headOf(rta);
  for (let at = 0; at < count; at += 25 * chunk) {
    const from = size + at;
    await rta.sql(`with recursive n(i) as (select ${from} union all select i + 1 from n where i + 1 < ${from + Math.min(count, 25 * chunk)})
      insert into devices (id, key, status, version, plate, enrolled, changed)
      select i, '02' || lower(hex(randomblob(32))), 'active', ${version + 1} + (i - ${size}) / ${chunk}, 'S' || i, 0, 0 from n`);
    const added = `from devices where id between ${from} and ${from + 25 * chunk}`;
    await rta.sql(`insert into keys select substr(key, 3), id ${added}`);
    await rta.sql(`insert into changes select 'vehicle', version, lower(hex(randomblob(16))), 0, count(*),
      json_group_array(json_array(id, key)) ${added} group by version`);
    await rta.control('sequencer', ['vehicle', 'drain']);
  }
  await rta.sql(`update directories set active = active + ${count} where kind = 'vehicle'`);
  const totals = async () => [
    (await client.status()).vehicles.active,
    await rta.sql('select count(*), sum(length(label_fold)), sum(length(note)), max(key) from devices'),
    await rta.sql('select count(*), max(fingerprint) from keys'),
    await rta.sql('select count(*), sum(length(entries)) from changes'),
  ];
  const [before, file] = [await totals(), join(tempFolder(), 'backup')];
  const env = { ...adminEnv(rta), NODE_OPTIONS: '--max-old-space-size=128' };
  expect((await sakmp(['backup', file, '--json'], { env })).json.vehicles.size).toBe(size + count);
  await emptyDatabase(rta);
  expect((await sakmp(['restore', file, '--json'], { env })).json.vehicles.version).toBe(version + count / chunk);
  expect(await totals()).toEqual(before);
}, 1_200_000);

test('a long log is drained in bounded steps, and its rebuild shows none of its old heads', async () => {
  const { version, size } = await headOf(rta, 'rsus');
  // In the soak, more than one invocation may take.
  const count = ((process.env.SOAK ? DRAIN_STEPS : 1) + 2) * DRAIN_CHANGES;
  await (await storage('SEQUENCER', 'rsu')).exec("delete from hubs where name != '0'");
  await rta.sql(
    `with recursive n(i) as (select 1 union all select i + 1 from n where i < ${count}) insert into changes
      select 'rsu', ${version} + i, lower(hex(randomblob(16))), 0, 1, '[[${size},null]]' from n`,
  );
  await expect
    .poll(async () => (await rta.control('sequencer', ['rsu', 'drain'])).value, { timeout: 100_000 })
    .toEqual({ value: version + count });
  const head = toText((await headOf(rta, 'rsus')).bytes);
  // The replay is cut off after its first step.
  while ((await client.rebuild({ head })).version < version + count);
  await rta.control('faults', [{ at: 'd1 select "sequencer"', times: 1000, after: 1 }]);
  await expect(client.rebuild({ head })).rejects.toMatchObject({ code: 'unavailable' });
  expect((await send(rta, '/v1/directories/rsus/head')).code).toBe('unavailable');
  await rta.control('faults', []);
  while (!(await client.rebuild({ head })).done);
  expect((await headOf(rta, 'rsus')).version).toBe(version + count);
}, 600_000);

test.each([
  ['parameters', 101],
  ['statement bytes', 100_009],
  ['row bytes', 2_000_001],
  ['pattern bytes', 51],
  ['D1 queries', 1001],
  ['subrequests', 10_001],
  ['connections', 7],
  ['RPC bytes', 33_554_433],
  ['object parameters', 101],
  ['object row bytes', 2_000_002],
])('the guard fires just past the limit on %s', async (limit, amount) => {
  const error = `production limit passed: ${amount} ${limit.replace('object ', '')}`;
  rta.overstepped.push(error);
  expect(await rta.control('overstep', limit)).toEqual({ error });
  await expect.poll(() => rta.logs()).toContain(error);
});
