import { verify } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join as joinPath } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { memoryStorage, Rsu } from '../../../../client/index.ts';
import { fileStorage } from '../../../../client/node/index.ts';
import { OperatorClient } from '../../../../client/operator/client.ts';
import { Writer } from '../../../../protocol/core/bytes.ts';
import { MINUTE } from '../../../../protocol/core/limits.ts';
import { fromText, toText } from '../../../../protocol/core/text.ts';
import { signRenewal } from '../../../../protocol/enrolment/anchor.ts';
import { adminEnv, sakmp, tempFolder } from '../../../support/cli.ts';
import { flipBit, rejectionOf } from '../../../support/outcome.ts';
import { startRta } from '../../../support/rta.ts';
import { newKey } from '../../../worker/device.ts';
import { newAnchor, newStage } from './stage.ts';

const { rta, admin, enrol, join, actionsOn } = await newStage();
const importing = (anchors, ...keys) =>
  admin.importRows({ kind: 'vehicle', anchors, rows: keys.map((key) => ({ key })) });
const found = async (term) => (await admin.lookUp({ terms: [term] })).results[0];

test('imported anchors get IDs with empty slots, and each device joins with no token', async () => {
  const [one, stolen, rsu] = [await newAnchor(), await newAnchor(), await enrol('rsu')];
  expect(await importing(true, one.hex, stolen.hex)).toMatchObject({ imported: 2, rejected: [] });
  expect(await importing(true, one.hex, stolen.hex)).toMatchObject({ imported: 0, unchanged: 2 });
  expect((await importing(false, one.hex)).rejected).toMatchObject([{ code: 'key-in-use' }]);
  const [waiting] = (await found(one.hex)).devices;
  expect(waiting).toMatchObject({
    status: 'active',
    publicKey: '',
    keySince: null,
    anchor: { fingerprint: waiting.fingerprint },
  });

  const car = await join('vehicle', one);
  await rsu.sync();
  rsu.time.ahead = car.time.ahead;
  await (await car.connect(rsu.at)).send('from the factory');
  expect([car.id, await actionsOn(car.id)]).toEqual([waiting.id, ['import', 'join']]);
  expect(await found(one.hex)).toMatchObject({ outcome: 'found', devices: [{ keySince: expect.any(String) }] });

  const [{ id, fingerprint }] = (await found(stolen.hex)).devices;
  await admin.revoke(id, { reason: 'stolen', fingerprint });
  expect(await rejectionOf(join('vehicle', stolen))).toBe('device-revoked');
  expect((await importing(true, stolen.hex)).rejected).toMatchObject([{ code: 'key-revoked' }]);
});

test("a secure element's key that was imported as the device's own becomes its anchor", async () => {
  const anchor = await newAnchor();
  await importing(false, anchor.hex);
  expect(await rejectionOf(join('vehicle', anchor))).toBe('anchor-unknown');
  expect(await importing(true, anchor.hex)).toMatchObject({ imported: 1 });
  const car = await join('vehicle', anchor);
  expect(await actionsOn(car.id)).toEqual(['import', 'set-anchor', 'join']);
  expect(await importing(true, anchor.hex)).toMatchObject({ imported: 0, unchanged: 1 });
});

test('an operator gives an enrolled device an anchor, which renews its key at once, and takes it away', async () => {
  const [anchor, other] = [await newAnchor(), await enrol('vehicle')];
  let car = await (await enrol('vehicle')).reopen({ anchor });
  await car.sync();
  expect(car.heard).toEqual(['anchor-unknown']);
  expect(await rejectionOf(admin.setAnchor(car.id, { anchor: 'not a key' }))).toBe('invalid-request');
  await admin.setAnchor(car.id, { anchor: anchor.hex });
  expect(await rejectionOf(admin.setAnchor(other.id, { anchor: anchor.hex }))).toBe('anchor-in-use');
  car = await car.reopen();
  await car.sync();
  expect(car.heard).toEqual(['key-renewed']);

  await admin.setAnchor(car.id, { anchor: null });
  expect(await rejectionOf(car.replaceKey())).toBe('anchor-unknown');
  await (await car.reopen({ anchor: null })).replaceKey();
  expect(await actionsOn(car.id)).toEqual(['enrol', 'set-anchor', 'renew-key', 'set-anchor', 'replace-key']);
});

test('the policy can require anchors of new devices, and spares those that are there', async () => {
  const [plain, anchored] = [await enrol('vehicle'), await enrol('vehicle', { anchor: await newAnchor() })];
  expect(await admin.setAnchorPolicy({ required: true })).toEqual({ required: true, renewalSeconds: 60 });
  onTestFinished(() => admin.setAnchorPolicy({ required: false }));
  const options = { token: await rta.token('vehicle'), storage: memoryStorage() };
  expect(await rejectionOf(enrol('vehicle', options))).toBe('anchor-required');
  await enrol('vehicle', { ...options, anchor: await newAnchor() });
  expect(await rejectionOf(importing(false, newKey().hex))).toBe('anchor-required');
  expect(await rejectionOf(enrol('vehicle', { token: await rta.reregister(anchored.id) }))).toBe('anchor-required');
  await plain.replaceKey();
  expect(await rejectionOf(admin.setAnchorPolicy({ renewalSeconds: 59 }))).toBe('invalid-request');
});

test('open reports neither block a new key nor are shaken off by it', async () => {
  const [first, second] = [await enrol('rsu', { anchor: await newAnchor() }), await enrol('rsu')];
  const [car, van] = [
    await enrol('vehicle', { anchor: await newAnchor() }),
    await enrol('vehicle', { anchor: await newAnchor() }),
  ];
  await first.sync();
  for (const { id } of [car, van]) await first.report(id);
  await first.sync();
  // This report waits in its RSU while the vehicle and the other RSU renew.
  const away = await second.reopen();
  await away.sync();
  const cutOff = await away.reopen({ fetch: () => Promise.reject(new TypeError('offline')) });
  await cutOff.report(van.id);
  for (const device of [car, van, first]) {
    device.age();
    await device.sync();
    expect(device.heard).toContain('key-renewed');
  }
  await car.replaceKey();
  const [{ id }] = (await admin.reports({ subject: car.id })).items;
  expect(await admin.revokeReported(id)).toMatchObject({ status: 'revoked', repeated: false });
  expect(await admin.revokeReported(id)).toMatchObject({ repeated: true });

  await admin.setPolicy({ mode: 'threshold', rsus: 2, windowSeconds: 600, countUnbacked: true });
  onTestFinished(() => admin.setPolicy({ mode: 'review' }));
  await (await cutOff.reopen({ fetch: undefined })).sync();
  expect(await admin.device(van.id)).toMatchObject({ status: 'revoked', reason: 'misbehaviour' });
});

test("a renewal needs a nonce of the RTA's and every signature, and a stranger's writes nothing", async () => {
  const anchor = await newAnchor();
  const { id, anchor: known } = await admin.device((await enrol('vehicle', { anchor })).id);
  const signer = { ...anchor, publicKey: Buffer.from(known.publicKey, 'hex') };
  const nonce = fromText((await rta.api('GET', '/v1/renewals/nonce')).body.nonce, 'nonce');
  const made = (terms, by = signer) =>
    signRenewal(by, rta.authority, { kind: 'vehicle', id, scheduled: false, nonce, ...terms }, newKey(), []);
  const send = async (bytes) => (await rta.api('POST', '/v1/renewals', { renewal: toText(bytes) }, 'nobody')).body;
  const dump = () =>
    Promise.all(['devices', 'keys', 'audit', 'allowances', 'nonces'].map((name) => rta.sql(`select * from ${name}`)));
  const [before, good] = [await dump(), await made()];
  const later = new Writer()
    .u48(Date.now() + MINUTE)
    .bytes(nonce.subarray(6))
    .finish();
  expect((await send(await made({ nonce: later }))).code).toBe('nonce-stale');
  expect((await send(await made({ id: 'V-0' }))).code).toBe('anchor-unknown');
  expect((await send(await made({}, { ...signer, sign: (await newAnchor()).sign }))).code).toBe('invalid-request');
  expect((await send(flipBit(good, good.length * 8 - 1))).code).toBe('invalid-request');
  expect(await dump()).toEqual(before);
  expect(await send(good)).toEqual({ id });

  // The layout and the anchor's message as docs/reference/protocol.md gives them, checked by OpenSSL.
  const head = Buffer.from([1, 0, 1, 0, 0, 0, Number(id.slice(2)), 0, 0, nonce.length]);
  const body = Buffer.concat([
    head,
    nonce,
    signer.publicKey,
    Buffer.from(`${(await admin.device(id)).publicKey}00`, 'hex'),
  ]);
  const message = Buffer.concat([Buffer.from('\x16sakmp/1/anchor-renewal'), rta.authority, body]);
  const spki = Buffer.from(`3059301306072a8648ce3d020106082a8648ce3d030107034200${anchor.hex}`, 'hex');
  const key = { key: spki, format: 'der', type: 'spki', dsaEncoding: 'ieee-p1363' };
  expect(Buffer.from(good.subarray(0, -128))).toEqual(body);
  expect(verify('sha256', message, key, good.subarray(-128, -64))).toBe(true);
});

test('a restore keeps anchors and their policy, and an anchor that may have been replaced since gets nothing alone', async () => {
  const folder = tempFolder();
  const [file, witness] = [joinPath(folder, 'backup'), joinPath(folder, 'rsu')];
  const [kept, waiting, stolen, renewing] = await Promise.all([1, 2, 3, 4].map(newAnchor));
  const [car, taken, van] = [
    await enrol('vehicle', { anchor: kept }),
    await enrol('vehicle', { anchor: stolen }),
    await enrol('vehicle', { anchor: renewing }),
  ];
  await importing(true, waiting.hex);
  expect((await sakmp(['backup', file], { env: adminEnv(rta) })).code).toBe(0);
  await rta.revoke(taken.id, 'stolen');
  await enrol('vehicle', { token: await rta.reregister(taken.id), anchor: await newAnchor() });
  await van.replaceKey();
  await (await Rsu.enrol({ url: rta.url, token: await rta.token('rsu'), storage: fileStorage(witness) })).close();

  const { secret } = await rta.keys.issue({ keyEpoch: 2 });
  const next = await startRta({ secrets: { SAKMP_ONLINE_KEY: secret } });
  onTestFinished(next.stop);
  expect(await sakmp(['restore', file, '--witness', witness], { env: adminEnv(next) })).toMatchObject({ code: 0 });
  const [restored, there] = [new OperatorClient(next.url, next.adminToken), { url: next.url }];
  expect(await restored.anchorPolicy()).toEqual({ required: false, renewalSeconds: 60 });
  expect((await join('vehicle', kept, there)).id).toBe(car.id);
  await join('vehicle', waiting, there);
  expect(await rejectionOf(join('vehicle', stolen, there))).toBe('anchor-unknown');
  await (await van.reopen(there)).replaceKey();
  expect((await join('vehicle', renewing, there)).id).toBe(van.id);
});

test("a factory's file is imported as anchors, and later revokes the device that has joined", async () => {
  const [anchor, file] = [await newAnchor(), joinPath(tempFolder(), 'factory.csv')];
  const run = async (...args) => (await sakmp([...args, '--json'], { env: adminEnv(rta) })).json;
  writeFileSync(file, `public key,plate\n${anchor.hex},SBF1\n`);
  expect(await run('import', file, '--kind', 'vehicle', '--anchors')).toMatchObject({ imported: 1 });
  const { id } = await join('vehicle', anchor);
  writeFileSync(file, `public key,plate\n${anchor.hex},SBF2\n`);
  expect(await run('import', file, '--kind', 'vehicle', '--anchors', '--update')).toMatchObject({ updated: 1 });
  await run('revoke', '--from', file, '--reason', 'stolen');
  expect(await admin.device(id)).toMatchObject({ status: 'revoked', plate: 'SBF2' });
});
