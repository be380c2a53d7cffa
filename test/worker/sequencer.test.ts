import { createHash } from 'node:crypto';
import { afterAll, describe, expect, test } from 'vitest';
import { nativeCrypto } from '../../client/node/native-crypto.ts';
import { HOUR } from '../../protocol/core/limits.ts';
import { emptyChain, encodeChange, extendChain } from '../../protocol/directory/change.ts';
import { decodeDelta } from '../../protocol/directory/delta.ts';
import { decodeHead, signHead, verifyHead } from '../../protocol/directory/head.ts';
import { checkPiece, decodePiece } from '../../protocol/directory/piece.ts';
import { openTrust } from '../../protocol/setup/trust.ts';
import { coalesced } from '../../worker/platform/calls.ts';
import { startRta } from '../support/rta.ts';
import { enrol, filler, logChange, newDevice, provenState, send } from './device.ts';

const rta = await startRta();
afterAll(() => rta.stop());

const get = async (path) => (await rta.api('GET', `/v1/directories/${path}`)).body;
const cron = () => rta.worker.scheduled({ cron: '* * * * *' });
const storage = (name) => rta.worker.getDurableObjectStorage('SEQUENCER', { name });
const evict = (name) => rta.worker.evictDurableObject('SEQUENCER', { name });
const verified = (head, kind, { certificate } = rta.signer) => {
  verifyHead(head, kind, { certificate, crypto: nativeCrypto, now: Date.now() });
  return head;
};

/** RFC 6962, section 2.1, as written. */
function treeHash(leaves) {
  const hash = (...parts) => createHash('sha256').update(Buffer.concat(parts)).digest();
  if (leaves.length === 1) return hash(Buffer.of(0), leaves[0] ?? Buffer.of());
  const split = 2 ** Math.ceil(Math.log2(leaves.length) - 1);
  return hash(Buffer.of(1), treeHash(leaves.slice(0, split)), treeHash(leaves.slice(split)));
}

test('a caller never joins a run that started before its call', async () => {
  let [value, runs, release] = [1, 0, undefined];
  const read = coalesced(async () => {
    const seen = value;
    if (++runs === 1) await new Promise((resolve) => (release = resolve));
    return seen;
  });
  const first = read();
  await expect.poll(() => runs).toBe(1);
  value = 2;
  const later = [read(), read()];
  release();
  expect([await first, ...(await Promise.all(later)), runs]).toEqual([1, 2, 2, 2]);
});

test('first requests that race agree on one parameter set, and on an empty directory', async () => {
  const answers = await Promise.all(Array.from({ length: 6 }, () => send(rta, '/v1/trust')));
  const [first, ...others] = answers.map(({ body }) => openTrust(body, rta.authority, nativeCrypto).parameters);
  expect(first).toMatchObject([{ epoch: 1, m: 4999, num: 100 }]);
  for (const other of others) expect(other).toEqual(first);
  const piece = decodePiece(await get('rsus/pieces/0'));
  expect([checkPiece(piece), verified(piece.head, 'rsu').version]).toEqual([[], 0]);
});

describe('a large directory', () => {
  const log = [0, 1, 2, 3, 4].map((at) => filler(at * 4000, 4000));
  log.push([{ slot: 7 }, { slot: 19_999 }], ...filler(20_000, 140).map((entry) => [entry]));

  test('is drained by the cron when nobody woke the sequencer', async () => {
    for (const entries of log) await logChange(rta, 'rsu', entries);
    await cron();
    const [{ versions }] = await (await storage('rsu')).exec('select count(*) as versions from versions');
    expect(versions).toBe(log.length);
  });

  test('comes in deltas that each lead to a signed RFC 6962 root and chain', async () => {
    const [slots, reached, times] = [[], [], []];
    let chain = emptyChain(rta.authority, 'rsu');
    for (let from = 0; from < log.length; from = reached.at(-1)) {
      const { changes, head } = decodeDelta(await get(`rsus/delta?from=${from}`));
      for (const change of changes) {
        chain = extendChain(rta.authority, chain, encodeChange(change));
        for (const { slot, key } of change.entries) slots[slot] = key;
      }
      expect(verified(head, 'rsu')).toMatchObject({ size: slots.length, root: new Uint8Array(treeHash(slots)), chain });
      reached.push(head.version);
      times.push(head.time);
    }
    expect(reached).toEqual([4, log.length]);
    // Version 4 was never the end of the log, so it must not look fresh.
    const [{ written }] = await rta.sql('select max(time) as written from changes');
    expect(times.map((time) => time >= written)).toEqual([false, true]);
  });

  test('comes in pieces and proofs, which caches may keep only briefly', async () => {
    for (let index = 0; index < 5; index++) {
      const { body, headers } = await send(rta, `/v1/directories/rsus/pieces/${index}`);
      const piece = decodePiece(body);
      expect(checkPiece(piece)).toHaveLength(index < 4 ? 64 : 59);
      expect([verified(piece.head, 'rsu').version, headers.get('Cache-Control')]).toEqual([
        log.length,
        'public, max-age=5',
      ]);
    }
    const states = await Promise.all(['R-6', 'R-7', 'R-20140'].map((id) => provenState(rta, id)));
    expect(states).toEqual([Buffer.from(log[0][6].key).toString('hex'), 'revoked', 'unknown']);
  });

  test('refuses what it does not have', async () => {
    const paths = [`delta?from=${log.length + 1}`, 'pieces/5', 'delta', 'delta?from=', 'delta?from=-1', 'proofs/V-0'];
    const codes = await Promise.all(paths.map(async (path) => (await get(`rsus/${path}`)).code));
    expect(codes).toEqual(['version-unknown', 'not-found', ...Array(4).fill('invalid-request')]);
  });
});

describe('a sequencer', () => {
  const replaceHead = async (time) => {
    const head = await signHead(rta.signer, { ...decodeHead(await get('vehicles/head')), time });
    const hex = Buffer.from(head.bytes).toString('hex');
    await (await storage('vehicle')).exec(`update state set value = x'${hex}' where name = 'head'`);
    await evict('vehicle');
    await rta.control('hub', ['vehicle-copy-0', 'recall', []]);
    return head;
  };
  const expectHalt = async (why) => {
    await cron();
    const { status, body } = await send(rta, '/healthz');
    expect([status, body.code, body.detail]).toEqual([503, 'sequencer-halted', expect.stringMatching(why)]);
  };
  const expectHealth = async () => {
    await cron();
    expect((await send(rta, '/healthz')).status).toBe(200);
  };

  test('signs an unchanged head again when it has grown old', async () => {
    await newDevice(rta, 'vehicle');
    const start = Date.now();
    const { version, root } = await replaceHead(start - HOUR);
    const { head, changes } = decodeDelta(await get(`vehicles/delta?from=${version}`));
    expect([changes, verified(head, 'vehicle').root, head.time >= start]).toEqual([[], root, true]);
  });

  test('never dates a head before the one that it follows', async () => {
    const { time, version } = await replaceHead(Date.now() + HOUR / 15);
    await newDevice(rta, 'vehicle');
    expect(decodeHead(await get('vehicles/head'))).toMatchObject({ time, version: version + 1 });
  });

  test('halts on a restored log, also with new writes on top, and goes on serving what it signed', async () => {
    const [stolen, other] = [await newDevice(rta, 'vehicle'), await newDevice(rta, 'vehicle')];
    const { version } = await rta.revoke(stolen.id);
    const where = `where kind = 'vehicle' and version >= ${version}`;
    await rta.sql(`create table lost as select * from changes ${where}`);
    await rta.sql(`delete from changes ${where}`);
    await expectHalt(new RegExp(`Version ${version} was signed.*restore`));

    const onTop = await rta.api('POST', `/v1/devices/${other.id}/revoke`, { reason: 'lost' });
    expect(onTop.body.code).toBe('sequencer-halted');
    expect((await enrol(rta, await rta.token('vehicle'))).code).toBe('sequencer-halted');
    expect((await rta.api('GET', `/v1/propagation/vehicles/${version}`)).body.code).toBe('sequencer-halted');
    await evict('vehicle');
    expect((await rta.api('GET', '/v1/status')).body.vehicles).toMatchObject({ version, halted: onTop.body.detail });
    expect(await provenState(rta, stolen.id)).toBe('revoked');

    await rta.sql(`delete from changes ${where}`);
    await rta.sql('insert into changes select * from lost');
    await expectHealth();
  });

  test('halts on a damaged or missing row', async () => {
    const newest = "where kind = 'vehicle' and time = (select max(time) from changes)";
    await logChange(rta, 'vehicle', filler(5000, 1));
    await expectHalt(/is damaged/);
    for (const entries of ['not JSON', '[]', '[[0, "xyz"]]', '[[0, "02ab"]]']) {
      await rta.sql(`update changes set entries = ? ${newest}`, entries);
      await expectHalt(/is damaged. This is not a valid change/);
    }
    await rta.sql(`update changes set version = version + 1 ${newest}`);
    await expectHalt(/lacks version/);
    await rta.sql(`delete from changes ${newest}`);
    await expectHealth();
  });

  test('signs with a new online key at once, and not again with the old one', async () => {
    const { secret, signer } = await rta.keys.issue({ keyEpoch: 2 });
    await rta.redeploy({ secrets: { SAKMP_ONLINE_KEY: secret } });
    expect(verified(decodeHead(await get('vehicles/head')), 'vehicle', signer).keyEpoch).toBe(2);
    expect(verified(decodeDelta(await get('rsus/delta?from=0')).head, 'rsu', signer)).toMatchObject({
      keyEpoch: 2,
      version: 4,
    });
    await rta.redeploy();
    await expectHalt(/epoch 1, which epoch 2 has replaced/);
    await rta.redeploy({ secrets: { SAKMP_ONLINE_KEY: secret } });
    await expectHealth();
  });

  test('that has lost its storage does not sign a published log again', async () => {
    const sql = await storage('vehicle');
    for (const table of ['state', 'pages', 'nodes', 'versions', 'hubs']) await sql.exec(`delete from ${table}`);
    await evict('vehicle');
    await expectHalt(/storage was lost/);
    expect((await get('vehicles/head')).code).toBe('sequencer-halted');
  });
});
