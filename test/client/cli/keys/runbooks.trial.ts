import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { bytesToHex, randomBytes, utf8ToBytes } from '@noble/hashes/utils.js';
import { afterAll, describe, expect, test } from 'vitest';
import { softwareKeystore } from '../../../../client/device/platform/keystore.ts';
import { readKeys } from '../../../../client/device/uplink/identity/stored-key.ts';
import { settingsOf } from '../../../../client/device/uplink/options.ts';
import { Rta } from '../../../../client/device/uplink/rta/rta.ts';
import { memoryStorage } from '../../../../client/index.ts';
import { fileStorage } from '../../../../client/node/file-storage.ts';
import { nativeCrypto } from '../../../../client/node/native-crypto.ts';
import { OperatorClient } from '../../../../client/operator/client.ts';
import { deviceId, KINDS } from '../../../../protocol/core/ids.ts';
import { DAY, MAX_PARAMETER_SETS } from '../../../../protocol/core/limits.ts';
import { toText } from '../../../../protocol/core/text.ts';
import { randomScalar } from '../../../../protocol/crypto/curve.ts';
import { signHead } from '../../../../protocol/directory/head.ts';
import { signReplacement } from '../../../../protocol/enrolment/replacement.ts';
import { signRequest } from '../../../../protocol/enrolment/request.ts';
import { issueOnlineKey, openOnlineSigner } from '../../../../protocol/setup/online-signer.ts';
import { openRootKey } from '../../../../protocol/setup/root-key.ts';
import { REPLACEMENT_ALLOWANCE } from '../../../../worker/limits.ts';
import { tempFolder } from '../../../support/cli.ts';
import { rejectionOf } from '../../../support/outcome.ts';
import { newPublisher } from '../../../support/publisher.ts';
import { parseMetrics } from './exposition.ts';
import { newStage, talk } from './stage.ts';

// The tests follow docs/operating/keys.md in order on one RTA, so the audit at the end covers all that they did to it.
const stage = await newStage();
afterAll(() => stage.stop());
const { rta, admin, enrol, liveRsu, caughtUp, keys, deploy, run, keyOf } = stage;
const authority = (await openOnlineSigner(stage.secrets().SAKMP_ONLINE_KEY)).certificate.authority;
const newKeystore = () => softwareKeystore(randomScalar(randomBytes), nativeCrypto, randomBytes);
const callerWith = (keystore) => new Rta(rta.url, authority, keystore, settingsOf({ storage: memoryStorage() }));

/** A device's link, which a test can route through another function. */
function link() {
  const made = { through: undefined, fetch: (url, init) => (made.through ?? fetch)(url, init) };
  return made;
}

/** A look-alike of the RTA that signs with `secret`, and claims a huge version. */
async function lookAlike(secret) {
  const signer = await openOnlineSigner(secret);
  const copy = await newPublisher({ of: { root: { authority }, signer } });
  const status = await admin.status();
  for (const kind of KINDS) {
    const { active, revoked, retired } = status[`${kind}s`];
    for (let slot = 0; slot < active + revoked + retired; slot++) {
      copy.setKey(deviceId(kind, slot), await keyOf(deviceId(kind, slot)));
    }
  }
  const head = copy.head.bind(copy);
  copy.head = async (kind) => signHead(signer, { ...(await head(kind)), version: 2 ** 48 - 1 });
  // It has no delta to offer, in a sync or on its own.
  copy.reach = () => -1;
  copy.source.delta = async () => undefined;
  return copy;
}

describe('metrics', () => {
  const scrape = async () => {
    const response = await fetch(`${rta.url}/v1/metrics`, { headers: { Authorization: `Bearer ${stage.token}` } });
    expect(response.headers.get('Content-Type')).toBe('text/plain; version=0.0.4; charset=utf-8');
    return parseMetrics(await response.text());
  };

  test('they parse strictly, are all documented, and show an RSU that falls behind', async () => {
    const storage = memoryStorage();
    let isFull = false;
    for (const verb of ['write', 'append']) {
      const store = storage[verb].bind(storage);
      storage[verb] = (name, bytes) => (isFull ? Promise.reject(new Error('no space')) : store(name, bytes));
    }
    const rsu = await liveRsu({ storage });
    await (await enrol('rsu')).close();
    const car = await enrol('vehicle');
    await expect.poll(scrape).toMatchObject({
      'sakmp_rsus{state="online"}': 1,
      'sakmp_rsus{state="offline"}': 1,
      'sakmp_rsu_lag_seconds{directory="vehicles"}': 0,
      'sakmp_devices{directory="rsus",status="active"}': 2,
      sakmp_hubs_up: 1,
    });
    isFull = true;
    const before = Date.now();
    await admin.revoke(car.id, { reason: 'stolen' });
    const behind = await scrape();
    expect(behind).toMatchObject({
      'sakmp_rsus{state="lagging"}': 1,
      'sakmp_rsu_lag_versions{directory="vehicles"}': 1,
      'sakmp_rsu_lag_versions{directory="rsus"}': 0,
      'sakmp_directory_version{directory="vehicles"}': 2,
      'sakmp_publication_lag_seconds{directory="vehicles"}': 0,
      'sakmp_devices{directory="vehicles",status="revoked"}': 1,
    });
    for (const name of ['rsu_lag_seconds', 'head_age_seconds']) {
      expect(behind[`sakmp_${name}{directory="vehicles"}`]).toBeGreaterThan(0);
      expect(behind[`sakmp_${name}{directory="vehicles"}`]).toBeLessThan((Date.now() - before) / 1000 + 1);
    }
    const page = readFileSync(new URL('../../../../docs/operating/monitoring.md', import.meta.url), 'utf8');
    const names = Object.keys(behind).map((name) => name.split('{')[0]);
    // That one has a sample only while there is a clone.
    expect(new Set(page.match(/sakmp_\w+/g))).toEqual(new Set([...names, 'sakmp_possible_clone']));
    isFull = false;
    await rsu.sync();
    await expect.poll(scrape).toMatchObject({ 'sakmp_rsu_lag_versions{directory="vehicles"}': 0 });
  });

  test('they show a change that is logged and cannot be signed', async () => {
    // A row for a slot far beyond the last halts the sequencer until it is taken out.
    const row = ['vehicle', 3, '00'.repeat(16), Date.now() - 60_000, 1, '[[900,null]]'];
    await rta.sql('insert into changes (kind, version, salt, time, count, entries) values (?, ?, ?, ?, ?, ?)', ...row);
    await rta.worker.scheduled({ cron: '* * * * *' });
    const stuck = await scrape();
    await rta.sql("delete from changes where kind = 'vehicle' and version = 3");
    await rta.worker.scheduled({ cron: '* * * * *' });
    expect(stuck['sakmp_publication_lag_seconds{directory="vehicles"}']).toBeGreaterThanOrEqual(60);
    expect(stuck).toMatchObject({
      'sakmp_publication_lag_versions{directory="vehicles"}': 1,
      'sakmp_sequencer_halted{directory="vehicles"}': 1,
      'sakmp_sequencer_halted{directory="rsus"}': 0,
    });
  });
});

const earlyHeads = [];

describe("the RTA's keys", () => {
  test('running devices follow a rotation, offline ones catch up across two, and the old key is refused', async () => {
    const line = link();
    const [rsu, away] = [await liveRsu(), await enrol('rsu')];
    const [car, van] = [await enrol('vehicle', { fetch: line.fetch }), await enrol('vehicle')];
    await caughtUp(rsu);
    earlyHeads.push({ vehicles: { head: toText(rsu.directory('vehicle').head) } });
    const session = await talk(car, rsu);
    await van.sync();
    (await talk(car, van, { via: rsu.at })).close();
    const first = stage.secrets();

    const rotated = await keys('rotate');
    expect(rotated.json).toMatchObject({
      onlineKey: { epoch: 2 },
      deploy: `npx wrangler secret bulk ${stage.folder.workerEnv}`,
    });
    for (const secret of Object.values(stage.secrets())) expect(rotated.stdout + rotated.stderr).not.toContain(secret);
    await deploy();
    await caughtUp(rsu);
    await session.send('still here');
    await car.sync();
    // The car's kept proof of the van is from the old key, and counts during the grace.
    (await talk(car, van)).close();

    await keys('rotate');
    await deploy();
    await admin.revoke(van.id, { reason: 'stolen' });
    await caughtUp(rsu);
    expect(rsu.heard.revoked).toEqual([{ id: van.id }]);
    await Promise.all([away.sync(), car.sync()]);
    expect(away.directory('vehicle')).toMatchObject({ keyEpoch: 3, version: rsu.directory('vehicle').version });
    await talk(car, away);
    expect(await rejectionOf(talk(car, van))).toBe('peer-unknown');

    const old = await lookAlike(first.SAKMP_ONLINE_KEY);
    line.through = old.fetch;
    expect(await rejectionOf(car.sync())).toBe('trust-rollback');
    old.source.trust = async () => (await fetch(`${rta.url}/v1/trust`)).bytes();
    expect(await rejectionOf(car.sync())).toBe('signer-retired');
  });

  test("a cut-off ends a thief's huge version, its key proofs and the break-glass token", async () => {
    const [line, storage] = [link(), fileStorage(tempFolder())];
    const [car, van] = [await enrol('vehicle', { fetch: line.fetch }), await enrol('vehicle')];
    const [rsu, parked] = [await liveRsu({ fetch: line.fetch }), await enrol('rsu', { fetch: line.fetch, storage })];
    await caughtUp(rsu);
    const stolen = stage.secrets();
    const [thief, forged] = [await lookAlike(stolen.SAKMP_ONLINE_KEY), newKeystore()];
    thief.setKey(van.id, forged.publicKey);
    line.through = thief.fetch;
    for (const device of [rsu, parked, car]) await device.sync();
    expect(rsu.directory('vehicle').version).toBe(2 ** 48 - 1);
    expect((await car.requestKey(van.id, rsu.at)).key).toEqual(forged.publicKey);
    await parked.close();
    line.through = undefined;

    expect((await keys('cut-off')).json).toMatchObject({ onlineKey: { epoch: 4 }, graceUntil: null });
    await deploy();
    expect(await rejectionOf(new OperatorClient(rta.url, stolen.SAKMP_ADMIN_TOKEN).status())).toBe('unauthenticated');
    await caughtUp(rsu);
    const woken = await parked.reopen();
    for (const device of [woken, car, van]) await device.sync();
    expect(woken.directory('vehicle').version).toBe((await admin.status()).vehicles.version);
    expect(await rejectionOf(talk(car, van))).toBe('peer-unknown');
    await talk(car, van, { via: rsu.at });
    await talk(car, woken);
    line.through = thief.fetch;
    expect(await rejectionOf(car.sync())).toBe('trust-rollback');
  });

  test('devices follow a new root under the same authority, and refuse what the old root certifies', async () => {
    const line = link();
    const [rsu, car] = [await liveRsu(), await enrol('vehicle', { fetch: line.fetch })];
    const before = readFileSync(stage.folder.rootKey, 'utf8');
    const { json } = await keys('rotate-root');
    expect(json).toMatchObject({ authority: car.authority, root: { number: 2 }, onlineKey: { epoch: 5 } });
    expect(readFileSync(json.oldRoot, 'utf8')).toBe(before);
    await deploy();
    const fresh = await enrol('vehicle');
    await caughtUp(rsu);
    await car.sync();
    for (const vehicle of [car, fresh]) await talk(vehicle, rsu);

    const old = await openRootKey(before, 'the old root');
    const terms = { keyEpoch: 2 ** 32 - 1, expires: Date.now() + DAY };
    line.through = (await lookAlike(await issueOnlineKey(old.chain, old.key, terms, randomBytes))).fetch;
    expect(await rejectionOf(car.sync())).toBe('trust-rollback');
  });
});

describe('parameters', () => {
  test('a device that has not synced is still met after a rotation, until its set is retired', async () => {
    const rsu = await enrol('rsu');
    const [stale, car] = [await enrol('vehicle'), await enrol('vehicle')];
    const rotated = await run('parameters', 'rotate', '--planes', '6', '--note', 'yearly');
    expect(rotated.json.items).toMatchObject([
      { epoch: 2, planes: 6, m: 4999 },
      { epoch: 1, planes: 10 },
    ]);
    await Promise.all([rsu.sync(), car.sync()]);
    const sizes = [(await talk(stale, rsu)).pool.size, (await talk(car, rsu)).pool.size];
    expect(sizes[0] / sizes[1]).toBe((10 * 9 * 8) / (6 * 5 * 4));

    expect((await run('parameters', 'retire', '1')).json.items).toMatchObject([{ epoch: 2 }]);
    await rsu.sync();
    expect(await rejectionOf(talk(stale, rsu, { timeout: 1000 }))).toBe('no-common-parameters');
    await stale.sync();
    await talk(stale, rsu);
    expect((await admin.audit({ actor: 'admin', limit: 2 })).items).toMatchObject([
      { action: 'retire-parameters', detail: 'set 1' },
      { action: 'rotate-parameters', note: 'yearly' },
    ]);
  });

  test('no set is pushed out, the newest stays, and a refusal changes nothing', async () => {
    expect(await rejectionOf(admin.rotateParameters({ epoch: 3, m: 5000 }))).toBe('invalid-request');
    const twins = [1, 2].map(() => rejectionOf(admin.rotateParameters({ epoch: 3, m: 251 })));
    expect((await Promise.all(twins)).sort()).toEqual(['accepted', 'parameters-changed']);
    for (let epoch = 4; epoch <= MAX_PARAMETER_SETS + 1; epoch++) await admin.rotateParameters({ epoch });
    const full = await admin.parameters();
    const newest = MAX_PARAMETER_SETS + 1;
    expect(full.items[0]).toMatchObject({ epoch: newest, m: 251, maxNum: 251, planes: 6 });
    expect(await rejectionOf(admin.rotateParameters({ epoch: newest + 1 }))).toBe('parameters-full');
    expect(await rejectionOf(admin.retireParameters(newest))).toBe('parameters-newest');
    expect(await rejectionOf(admin.retireParameters(99))).toBe('not-found');
    expect(await admin.retireParameters(1)).toEqual(full);
    expect((await admin.audit({ action: 'retire-parameters' })).items).toHaveLength(1);
  });
});

describe("a device's key", () => {
  const isReplacement = (url) => url.endsWith('/key-replacements');
  const cut = () => Promise.reject(new TypeError('fetch failed'));
  const losingAnswer = async (url, init) => {
    const answer = await fetch(url, init);
    return isReplacement(url) ? cut() : answer;
  };

  test('running devices take new keys under their IDs, and their sessions and groups end cleanly', async () => {
    const rsu = await liveRsu();
    const car = await enrol('vehicle');
    for (const device of [car, rsu]) {
      await caughtUp(rsu);
      const [before, session] = [await keyOf(device.id), await talk(car, rsu)];
      const ends = [session.closed, rsu.sessions[0].closed];
      device.createGroup('platoon');
      await device.replaceKey();
      expect((await Promise.all(ends)).sort()).toEqual(['closed', 'closed-by-peer']);
      expect(device.load.groups).toBe(0);
      expect(await keyOf(device.id)).not.toEqual(before);
    }
    await car.sync();
    await talk(car, rsu);
    await admin.revoke(car.id, { reason: 'other' });
    await expect.poll(() => rsu.heard.revoked).toEqual([{ id: car.id }]);
    await expect.poll(() => rsu.heard.feed.at(-1).state).toBe('live');
    expect(rsu.heard['self-revoked']).toEqual([]);
  });

  test('sakmp rekey leaves only the new key in the folder, and the old one is never accepted again', async () => {
    const dir = tempFolder();
    const stored = () => readKeys(settingsOf({ storage: fileStorage(dir) }));
    const car = await enrol('vehicle', { storage: fileStorage(dir) });
    await car.close();
    const old = softwareKeystore((await stored())[0], nativeCrypto, randomBytes);
    expect((await run('rekey', '--dir', dir)).json).toEqual({ id: car.id });
    const [scalar, ...others] = await stored();
    const current = softwareKeystore(scalar, nativeCrypto, randomBytes);
    expect([await keyOf(car.id), others]).toEqual([current.publicKey, []]);
    expect((await admin.audit({ device: car.id })).items[0]).toMatchObject({ action: 'replace-key', actor: 'device' });

    expect(await rejectionOf(callerWith(old).ticket())).toBe('device-revoked');
    expect(await rejectionOf(callerWith(old).replaceKey(newKeystore()))).toBe('device-revoked');
    expect(await rejectionOf(callerWith(current).replaceKey(old))).toBe('key-revoked');
    expect(await rejectionOf(callerWith(current).replaceKey(current))).toBe('key-in-use');
    expect(await rejectionOf(enrol('vehicle', { keystore: old }))).toBe('key-revoked');
  });

  test.for(KINDS)('no failed request or write, landed or not, locks a %s out', async (kind) => {
    const writes = ['key', 'key.copy', 'device', 'device.copy', 'key', 'key.copy'];
    const faults = [
      { through: (url, init) => (isReplacement(url) ? cut() : fetch(url, init)), taken: false },
      { through: losingAnswer, taken: true },
      ...[...writes.keys(), writes.length].map((failAt) => ({ failAt, taken: failAt >= 2 })),
    ];
    for (const { through, failAt, taken } of faults) {
      const [line, storage] = [link(), memoryStorage()];
      const device = await enrol(kind, { storage, fetch: line.fetch });
      const [before, write] = [await keyOf(device.id), storage.write];
      // As in a crash, nothing is written from one write on.
      let count = 0;
      storage.write = (name, bytes) =>
        count++ >= failAt ? Promise.reject(new Error('power cut')) : write.call(storage, name, bytes);
      line.through = through;
      expect(await rejectionOf(device.replaceKey())).toBe(through ? 'rta-unreachable' : 'storage-failed');
      await device.close();
      storage.write = write;
      line.through = undefined;

      const again = await device.reopen();
      await again.sync();
      expect([again.id, again.isRevoked, again.heard['self-revoked']]).toEqual([device.id, false, []]);
      expect(bytesToHex(await keyOf(device.id)) !== bytesToHex(before)).toBe(taken);
      if (!taken) await again.replaceKey();
      await again.close();
    }
  });

  test('a request that arrives after the device gave up on it is picked up by a running RSU', async () => {
    const line = link();
    const rsu = await liveRsu({ fetch: line.fetch });
    const late = [];
    line.through = (url, init) => (isReplacement(url) && late.push([url, init]) ? cut() : fetch(url, init));
    expect(await rejectionOf(rsu.replaceKey())).toBe('rta-unreachable');
    await rsu.sync();
    const [[url, init]] = late;
    expect((await fetch(url, { ...init, signal: undefined })).status).toBe(200);
    const car = await enrol('vehicle');
    await caughtUp(rsu);
    await talk(car, rsu);
    expect(rsu.heard['self-revoked']).toEqual([]);
  });

  test("a keystore of the caller's is replaced by another, also after a lost answer and a restart", async () => {
    const [line, old, next] = [link(), newKeystore(), newKeystore()];
    const car = await enrol('vehicle', { keystore: old, fetch: line.fetch });
    expect(await rejectionOf(car.replaceKey())).toBe('invalid-argument');
    line.through = losingAnswer;
    expect(await rejectionOf(car.replaceKey(next))).toBe('rta-unreachable');
    const again = await car.reopen();
    await again.replaceKey(next);
    await again.replaceKey(next);
    expect(await keyOf(car.id)).toEqual(next.publicKey);
    expect(await rejectionOf(again.reopen())).toBe('invalid-key');
    const [rsu, reopened] = [await enrol('rsu'), await again.reopen({ keystore: next })];
    await reopened.sync();
    await talk(reopened, rsu);
  });

  test('a revoked device cannot come back by it, even when the revocation overtakes the request', async () => {
    const line = link();
    const car = await enrol('vehicle', { fetch: line.fetch });
    line.through = async (url, init) => {
      if (isReplacement(url)) await admin.revoke(car.id, { reason: 'stolen' });
      return fetch(url, init);
    };
    for (const _ of ['overtaken', 'again']) expect(await rejectionOf(car.replaceKey())).toBe('device-revoked');
    expect([car.isRevoked, await keyOf(car.id)]).toEqual([true, undefined]);
  });

  test('a revocation that races a replacement always leaves the slot empty', async () => {
    const keystores = Array.from({ length: 4 }, newKeystore);
    for (const keystore of keystores) {
      const { id } = await enrol('vehicle', { keystore });
      const replacing = rejectionOf(callerWith(keystore).replaceKey(newKeystore()));
      await admin.revoke(id, { reason: 'stolen' });
      expect(await replacing).toMatch(/^(accepted|device-revoked)$/);
      expect([await keyOf(id), (await admin.device(id)).status]).toEqual([undefined, 'revoked']);
    }
  });

  test("a new key must have signed for this device's old one", async () => {
    const [keystore, other] = [newKeystore(), newKeystore()];
    const { id } = await enrol('vehicle', { keystore });
    const replacement = toText(await signReplacement(newKeystore(), authority, other.publicKey));
    const content = {
      method: 'POST',
      path: '/v1/key-replacements',
      body: utf8ToBytes(JSON.stringify({ replacement })),
    };
    const authorization = await signRequest(keystore, authority, content, { time: Date.now(), nonce: randomBytes(16) });
    expect(await rejectionOf(callerWith(keystore).http.json({ ...content, authorization }, Object))).toBe(
      'invalid-request',
    );
    expect(await keyOf(id)).toEqual(keystore.publicKey);
  });

  test('a reported vehicle keeps its key until an operator has decided, and replacements are rate-limited', async () => {
    const [car, rsu] = [await enrol('vehicle'), await enrol('rsu')];
    await rsu.report(car.id);
    await expect.poll(() => rsu.sync().then(async () => (await admin.reports()).items.length)).toBe(1);
    expect(await rejectionOf(car.replaceKey())).toBe('reports-open');
    await admin.dismissReport((await admin.reports()).items[0].id);
    for (let count = 0; count < REPLACEMENT_ALLOWANCE.most; count++) await car.replaceKey();
    await expect(car.replaceKey()).rejects.toMatchObject({ code: 'rate-limited', retryAfter: expect.any(Number) });
    await Promise.all([car.sync(), rsu.sync()]);
    await talk(car, rsu);
  });
});

describe('sakmp audit', () => {
  test('it exits 0 with a running device, sync output and a head of an earlier key, and names a fork', async () => {
    const [gantry, car, file] = [tempFolder(), tempFolder(), join(tempFolder(), 'heads.jsonl')];
    await liveRsu({ storage: fileStorage(gantry) });
    await (await enrol('vehicle', { storage: fileStorage(car) })).close();
    const lines = [(await run('sync', '--dir', car)).stdout, ...earlyHeads.map((line) => `${JSON.stringify(line)}\n`)];
    writeFileSync(file, lines.join(''));
    const { vehicles, rsus } = await admin.status();
    expect(await run('audit', '--dir', gantry, '--dir', car, '--heads', file)).toMatchObject({
      code: 0,
      json: {
        directories: { vehicle: { version: vehicles.version }, rsu: { version: rsus.version } },
        heads: { checked: 5 + earlyHeads.length, unverified: earlyHeads.length },
        findings: [],
      },
    });

    const signer = await openOnlineSigner(stage.secrets().SAKMP_ONLINE_KEY);
    const other = await newPublisher({ of: { root: { authority }, signer } });
    other.register('rsu', newKeystore().publicKey);
    writeFileSync(file, JSON.stringify({ rsus: { head: toText((await other.head('rsu')).bytes) } }));
    expect(await run('audit', '--heads', file)).toMatchObject({
      code: 3,
      json: { findings: [{ fault: 'fork', directory: 'rsu', version: 1, witness: file }] },
    });
    writeFileSync(file, '{"error":{"code":"rta-unreachable"}}\n');
    expect(await run('audit', '--heads', file)).toMatchObject({ code: 1, json: { error: { code: 'malformed' } } });
  });
});
