import { mkdtempSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { readBackup, writeBackup } from '../../../client/cli/recovery/backup-file.ts';
import { Uplink } from '../../../client/device/uplink/uplink.ts';
import { fileStorage } from '../../../client/node/file-storage.ts';
import { RecoveryClient } from '../../../client/operator/recovery.ts';
import { slotOf } from '../../../protocol/core/ids.ts';
import { toText } from '../../../protocol/core/text.ts';
import { isFork, signHead } from '../../../protocol/directory/head.ts';
import { startRta } from '../../support/rta.ts';
import { askTicket, enrol, newDevice, newKey, openFeed, provenState, send } from '../device.ts';
import { bookmark, cron, dump, emptyDatabase, headOf, loseObjects, run } from './trials.ts';

// These follow docs/operating/recovery.md, one after another on one RTA.

const rta = await startRta({ vars: { HUBS: '1' } });
const folder = mkdtempSync(join(tmpdir(), 'sakmp-'));
const at = (name) => join(folder, name);
afterAll(() => rta.stop().finally(() => rmSync(folder, { recursive: true, force: true })));

const client = new RecoveryClient(rta.url, rta.adminToken);
const car = () => newDevice(rta, 'vehicle');
const health = async () => (await send(rta, '/healthz')).code ?? 'ok';
const importKeys = (keys) =>
  rta.api('POST', '/v1/imports', { kind: 'vehicle', rows: keys.map(({ hex }) => ({ key: hex })) });
const rsuOptions = () => ({ url: rta.url, storage: fileStorage(at('rsu')) });
await (await Uplink.enrol('rsu', { ...rsuOptions(), token: await rta.token('rsu') }, () => {})).close();

/** Syncs the SDK's RSU, which must see no fork, and gives the keys that it then holds for these devices. */
async function syncRsu(...devices) {
  const events = [];
  const rsu = await Uplink.open('rsu', rsuOptions(), (name) => events.push(name));
  await rsu.sync().finally(() => rsu.close());
  expect(events).not.toContain('fork');
  return devices.map(({ id }) => Buffer.from(rsu.mirror.peek(id) ?? []).toString('hex') || 'revoked');
}

let keyEpoch = 1;
async function nextEpoch() {
  const { secret, signer } = await rta.keys.issue({ keyEpoch: ++keyEpoch });
  await rta.redeploy({ vars: { HUBS: '1' }, secrets: { SAKMP_ONLINE_KEY: secret } });
  return signer;
}

async function loseEverything() {
  await emptyDatabase(rta);
  await loseObjects(rta, 'HUB', ['0']);
  await loseObjects(rta, 'SEQUENCER', ['vehicle', 'rsu']);
}

test('reconciling an old D1 keeps every published revocation and those written on top, and gives no ID twice', async () => {
  const [stolen, renewed, late, spared] = [await car(), await car(), await car(), await car()];
  const spent = await rta.token('vehicle');
  const setBack = await bookmark(rta);
  await rta.revoke(stolen.id);
  const newer = await newDevice(rta, 'vehicle', spent);
  const again = await newDevice(rta, 'vehicle', await rta.reregister(renewed.id));
  const brief = await car();
  await rta.revoke(brief.id);
  const published = await headOf(rta);
  await syncRsu();
  await setBack();

  // Before the sequencer has looked, D1 takes an import that reuses IDs, and then revocations.
  expect((await askTicket(rta, stolen.key)).code).toBe('device-revoked');
  expect((await stolen.get(`/v1/directories/vehicles/proofs/${stolen.id}`)).code).toBe('device-revoked');
  const [innocent, doomed] = [newKey(), newKey()];
  await rta.control('faults', [{ at: 'd1 select "sequencer"', times: 1000 }]);
  await importKeys([innocent, doomed]);
  const ids = [late.id, brief.id];
  await rta.api('POST', '/v1/revocations', { ids, reason: 'stolen', note: 'on top' });
  await rta.control('faults', []);
  expect(await rta.sql("select key from devices where note = 'on top'")).toEqual([
    { key: late.key.hex },
    { key: doomed.hex },
  ]);
  await cron(rta);
  expect(await health()).toBe('sequencer-halted');
  expect((await askTicket(rta, stolen.key)).code).toBe('device-revoked');
  expect((await askTicket(rta, newer.key)).code).toBe('sequencer-halted');
  expect((await enrol(rta, await rta.token('vehicle'), brief.key)).code).toBe('sequencer-halted');
  expect((await rta.api('POST', '/v1/recovery/rebuild', { head: toText(published.bytes) })).body.code).toBe(
    'log-behind',
  );

  // A reconciliation that is cut short signs nothing, and a revocation in the middle of it is kept too.
  await client.reconcile({ kind: 'vehicle' });
  expect((await rta.api('POST', `/v1/devices/${renewed.id}/retire`)).body.code).toBe('sequencer-halted');
  expect(await run(rta, 'reconcile')).toMatchObject({ vehicles: { version: published.version + 1 } });
  expect(await health()).toBe('ok');
  expect(await syncRsu(stolen, brief, late, again, newer, spared)).toEqual([
    ...Array(4).fill('revoked'),
    newer.key.hex,
    spared.key.hex,
  ]);
  expect(await client.device(late.id)).toMatchObject({ status: 'revoked', reason: 'stolen', note: 'on top' });
  expect((await client.device(renewed.id)).status).toBe('retired');
  expect((await askTicket(rta, newer.key)).body.id).toBe(newer.id);
  for (const key of [stolen.key, renewed.key, brief.key, doomed]) {
    expect((await enrol(rta, await rta.token('vehicle'), key)).code).toBe('key-revoked');
  }
  expect((await enrol(rta, spent)).code).toBe('token-invalid');
  expect(slotOf((await enrol(rta, await rta.token('vehicle'), innocent)).body.id)).toBe(published.size + 1);
  expect((await client.status()).vehicles).toMatchObject({ active: 3, revoked: 3, retired: 2 });

  const before = await dump(rta);
  expect((await client.reconcile({ kind: 'vehicle' })).done).toBe(true);
  expect(await dump(rta)).toEqual(before);
});

test('a rebuild needs a log that extends every known head, signs the same roots, and reaches connected RSUs', async () => {
  const [victim, next] = [await car(), await car()];
  const feed = await openFeed(rta, await newDevice(rta, 'rsu'));
  const older = await headOf(rta);
  const { version } = await rta.revoke(victim.id);
  const published = await headOf(rta);
  writeFileSync(at('synced.json'), JSON.stringify(await run(rta, 'sync', '--dir', at('rsu'))));
  await expect.poll(() => feed.newest('vehicle').head.version).toBe(version);
  await loseObjects(rta, 'SEQUENCER', ['vehicle', 'rsu']);
  expect(await health()).toBe('sequencer-halted');

  const rebuild = async ({ bytes }) => (await rta.api('POST', '/v1/recovery/rebuild', { head: toText(bytes) })).body;
  const setRight = await bookmark(rta);
  await rta.sql("update changes set salt = ? where kind = 'vehicle' and version = ?", 'ab'.repeat(16), version);
  expect(await rebuild(published)).toMatchObject({
    code: 'log-behind',
    detail: expect.stringMatching(/not the history/),
  });
  await rta.sql("delete from changes where kind = 'vehicle' and version = ?", version);
  // The head that is given would allow it, but the hub has seen a later one.
  expect(await rebuild(older)).toMatchObject({ code: 'log-behind', detail: expect.stringMatching(/ends at version/) });
  const later = await signHead((await rta.keys.issue({ keyEpoch: 9 })).signer, older);
  expect((await rebuild(later)).code).toBe('invalid-request');
  expect((await rta.api('POST', '/v1/recovery/reconcile', { kind: 'vehicle' })).body.code).toBe('sequencer-halted');
  await setRight();

  expect(await run(rta, 'rebuild', '--heads', at('synced.json'))).toMatchObject({ vehicles: { version } });
  const rebuilt = await headOf(rta);
  expect([rebuilt.version, isFork(rebuilt, published), await health()]).toEqual([version, false, 'ok']);
  await rta.revoke(next.id);
  await expect.poll(() => feed.newest('vehicle').changes[0]?.entries).toEqual([{ slot: slotOf(next.id) }]);
  expect(await syncRsu(victim, next)).toEqual(['revoked', 'revoked']);
  await feed.close();
});

test('a backup taken during writes restores to the same rows, and devices carry on', async () => {
  const [kept, victim] = [await car(), await car()];
  const [token, cancelled] = [await rta.token('vehicle'), await client.createToken({ kind: 'rsu' })];
  await rta.operator('kim', 'viewer');
  await rta.sql(`with recursive n(i) as (select 1 union all select i + 1 from n where i < 2100)
    insert into audit (time, actor, action) select i, 'kim', 'sign-in' from n`);
  let pages = 0;
  await writeBackup(at('busy'), async (cursor) => {
    // By the second page, the rows that these change have been copied.
    if (++pages === 2) {
      await Promise.all([
        rta.revoke(victim.id),
        client.cancelToken(cancelled.number),
        importKeys([newKey(), newKey()]),
      ]);
      await client.editDevice(kept.id, { label: 'Zoë "\n', position: { lat: 1.25, lon: 103.5 } });
    }
    return client.backupPage(cursor);
  });
  expect(pages).toBe(2);
  await syncRsu();
  const [before, published] = [await dump(rta), await headOf(rta)];
  expect((await run(rta, 'restore', at('busy'))).error.code).toBe('not-empty');

  await loseEverything();
  expect((await run(rta, 'restore', at('busy'))).error.message).toMatch(/--witness/);
  // The first try dies with its rows half loaded. Nothing is signed or logged meanwhile.
  const { sha256: backup } = await readBackup(at('busy'));
  const authority = Buffer.from(rta.authority).toString('hex');
  await client.startRestore({ backup, authority, versions: { vehicle: published.version, rsu: 0 } });
  await readBackup(at('busy'), (rows) => ['devices', 'keys', 'tokens'].includes(rows.table) && client.loadRows(rows));
  expect((await enrol(rta, token)).code).toBe('sequencer-halted');
  expect((await rta.api('POST', `/v1/devices/${kept.id}/revoke`, { reason: 'lost' })).body.code).toBe('unavailable');
  const foreign = { table: 'devices', columns: ['id") select 1; --'], rows: [[1]] };
  expect((await rta.api('POST', '/v1/recovery/rows', foreign)).body.code).toBe('invalid-request');

  expect(await run(rta, 'restore', at('busy'), '--witness', at('rsu'))).toMatchObject({
    evidence: 'witness',
    caughtUp: 0,
  });
  const after = await dump(rta);
  expect({ ...after, audit: after.audit.slice(0, before.audit.length) }).toEqual(before);
  expect(await headOf(rta)).toMatchObject({ version: published.version, root: published.root, chain: published.chain });
  expect((await askTicket(rta, kept.key)).status).toBe(200);
  const fresh = await newDevice(rta, 'vehicle', token);
  expect(await syncRsu(kept, victim, fresh)).toEqual([kept.key.hex, 'revoked', fresh.key.hex]);
  expect((await rta.api('POST', '/v1/recovery/rows', { table: 'keys', columns: ['device'], rows: [] })).body.code).toBe(
    'not-empty',
  );
});

test('a backup is for its owner only, and one that is cut, altered or newer is refused', async () => {
  const { sha256 } = await run(rta, 'backup', at('monday'));
  expect([statSync(at('monday')).mode & 0o777, (await readBackup(at('monday'))).sha256]).toEqual([0o600, sha256]);
  await expect(writeBackup(at('monday'), () => client.backupPage())).rejects.toMatchObject({
    code: 'invalid-argument',
  });
  const text = readFileSync(at('monday'), 'utf8');
  for (const [code, changed] of [
    ['storage-damaged', text.replace('"revoked"', '"active"')],
    ['storage-damaged', text.slice(0, text.lastIndexOf('{"sha256"'))],
    ['storage-damaged', 'x'.repeat(3_000_000)],
    ['unsupported-version', text.replace('"version":1', '"version":2')],
  ]) {
    writeFileSync(at('bad'), changed);
    await expect(readBackup(at('bad'))).rejects.toMatchObject({ code });
  }
});

test.each(['vehicle', 'rsu'])('a restore that only the %s sequencer survives loses no revocation', async (survivor) => {
  const stolen = [await car(), await newDevice(rta, 'rsu')];
  await writeBackup(at(`${survivor}.backup`), (cursor) => client.backupPage(cursor));
  await client.revokeMany({ ids: stolen.map(({ id }) => id), reason: 'stolen' });
  await syncRsu();
  await emptyDatabase(rta);
  await loseObjects(rta, 'SEQUENCER', [survivor === 'rsu' ? 'vehicle' : 'rsu']);
  expect((await run(rta, 'restore', at(`${survivor}.backup`))).error).toMatchObject({
    message: expect.stringContaining('--witness'),
  });
  await nextEpoch();
  expect((await run(rta, 'restore', at(`${survivor}.backup`), '--witness', at('rsu'))).error).toBeUndefined();
  expect([await health(), ...(await syncRsu(...stolen))]).toEqual(['ok', 'revoked', 'revoked']);
  for (const { key } of stolen) expect((await askTicket(rta, key)).code).toBe('device-revoked');
});

test('a stale backup keeps later revocations and IDs: from sequencers that survived, or a witness and a new epoch', async () => {
  const [stolen, spent] = [await car(), await rta.token('vehicle')];
  await writeBackup(at('stale'), (cursor) => client.backupPage(cursor));
  const [newer, brief] = [await newDevice(rta, 'vehicle', spent), await car()];
  await client.revokeMany({ ids: [stolen.id, brief.id], reason: 'stolen' });
  await syncRsu();
  const published = await headOf(rta);

  await emptyDatabase(rta);
  expect(await run(rta, 'restore', at('stale'))).toMatchObject({ evidence: 'sequencers' });
  expect(await headOf(rta)).toMatchObject({ version: published.version, chain: published.chain });
  expect((await client.device(stolen.id)).status).toBe('revoked');

  // The hub outlives this loss, with heads of a history that is about to end.
  await openFeed(rta, await newDevice(rta, 'rsu')).then((feed) => feed.close());
  await emptyDatabase(rta);
  await loseObjects(rta, 'SEQUENCER', ['vehicle', 'rsu']);
  expect((await run(rta, 'restore', at('stale'), '--witness', at('rsu'))).error.code).toBe('log-behind');
  expect((await run(rta, 'restore', at('stale'), '--accept-loss')).error.code).toBe('log-behind');
  const signer = await nextEpoch();
  expect(await run(rta, 'restore', at('stale'), '--witness', at('rsu'))).toMatchObject({ caughtUp: 3 });
  expect(await headOf(rta)).toMatchObject({ keyEpoch, root: published.root });
  expect(await provenState(rta, stolen.id, signer)).toBe('revoked');
  expect((await askTicket(rta, stolen.key)).code).toBe('device-revoked');
  expect((await askTicket(rta, newer.key)).body.id).toBe(newer.id);
  expect((await enrol(rta, spent, brief.key)).code).toBe('token-invalid');
  const fresh = await car();
  expect(slotOf(fresh.id)).toBe(published.size);
  expect(await syncRsu(stolen, brief, newer, fresh)).toEqual(['revoked', 'revoked', newer.key.hex, fresh.key.hex]);
});

test("a rebuild takes its heads from a witness's folder", async () => {
  const [kept, victim] = [await car(), await car()];
  const { version } = await rta.revoke(victim.id);
  await syncRsu();
  const published = await headOf(rta);
  await loseObjects(rta, 'SEQUENCER', ['vehicle', 'rsu']);
  expect(await health()).toBe('sequencer-halted');
  expect(await run(rta, 'rebuild', '--witness', at('rsu'))).toMatchObject({ vehicles: { version } });
  expect(await headOf(rta)).toMatchObject({ version, root: published.root, chain: published.chain });
  expect(await syncRsu(kept, victim)).toEqual([kept.key.hex, 'revoked']);
});

test('a restore that accepts the loss brings later revoked keys back, under a new epoch, until they are revoked again', async () => {
  const [stolen, unused] = [await car(), await rta.token('vehicle')];
  await run(rta, 'backup', at('last'));
  await rta.revoke(stolen.id);
  expect(await syncRsu(stolen)).toEqual(['revoked']);
  await loseEverything();
  await nextEpoch();
  expect(await run(rta, 'restore', at('last'), '--accept-loss')).toMatchObject({ evidence: 'none', caughtUp: 0 });
  expect(await syncRsu(stolen)).toEqual([stolen.key.hex]);
  expect((await enrol(rta, unused)).code).toBe('token-invalid');
  await rta.revoke(stolen.id);
  expect(await syncRsu(stolen)).toEqual(['revoked']);
});
