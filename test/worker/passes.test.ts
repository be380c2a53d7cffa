import { join } from 'node:path';
import { afterAll, expect, onTestFinished, test } from 'vitest';
import { memoryStorage, Obu, Rsu } from '../../client/index.ts';
import { OperatorClient } from '../../client/operator/index.ts';
import { DAY } from '../../protocol/core/limits.ts';
import { toText } from '../../protocol/core/text.ts';
import { periodOf, pseudonymOf } from '../../protocol/pass/names.ts';
import { decodeIssue } from '../../protocol/pass/pass.ts';
import { signPseudonymReport } from '../../protocol/pass/report.ts';
import { PASS_REQUESTS } from '../../worker/limits.ts';
import { tempFolder } from '../support/cli.ts';
import { flipBit, rejectionOf } from '../support/outcome.ts';
import { startRta } from '../support/rta.ts';
import { newDevice, newKey, send, signed } from './device.ts';
import { cron, emptyDatabase, loseObjects, run } from './recovery/trials.ts';
import { upload } from './reporting.ts';

const rta = await startRta();
const admin = new OperatorClient(rta.url, rta.adminToken);
afterAll(() => rta.stop());

const KEY = toText(newKey().publicKey);
const ask = async ({ id, key }, first = periodOf(Date.now()), count = 145) =>
  send(rta, '/v1/passes', await signed(rta, key, '/v1/passes', { id, first, keys: Array(count).fill(KEY) }));
/** A vehicle's name in a period that is some hours off, so that none ends during a test. */
const LATER = periodOf(Date.now()) + 20;
const nameOf = async (car) => pseudonymOf(decodeIssue((await ask(car, LATER, 1)).body).passes[0].tag);

/** Devices on a wire that hands each broadcast to all. */
const receivers = [];
async function start(Class, options) {
  const transport = {
    listen: (receive) => receivers.push(receive),
    broadcast: (frame) => queueMicrotask(() => receivers.map((receive) => receive(frame, 'wire'))),
    send() {},
    close() {},
  };
  const token = await rta.token(Class === Rsu ? 'rsu' : 'vehicle');
  const device = await Class.enrol({ url: rta.url, token, storage: memoryStorage(), transport, ...options });
  onTestFinished(() => device.close());
  return device;
}

async function isVoid(name) {
  const hearer = await start(Obu);
  return hearer.uplink.bulletins.tags.has(LATER, name);
}

test('a vehicle gets passes for a day, none that are past or further off, and nothing is written for them', async () => {
  const [car, rsu] = [await newDevice(rta, 'vehicle'), await newDevice(rta, 'rsu')];
  await nameOf(car);
  const now = periodOf(Date.now());
  const periods = [];
  const calls = await rta.trace(async () => {
    for (const first of [now - 100, now + 100])
      periods.push(...decodeIssue((await ask(car, first)).body).passes.map(({ period }) => period));
  });
  expect(Math.min(...periods)).toBeOneOf([now - 1, now]);
  expect(Math.max(...periods)).toBeOneOf([now + 143, now + 144]);
  expect(calls.filter(({ point }) => /^d1 (insert|update)| sql /.test(point))).toEqual([]);
  expect([
    (await ask(rsu)).code,
    (await ask({ id: car.id, key: rsu.key })).code,
    (await ask(car, now, 146)).code,
  ]).toEqual(['forbidden', 'device-revoked', 'invalid-request']);
});

test("asking again gives the same name, up to a limit that a stranger's requests do not use up", async () => {
  const car = await newDevice(rta, 'vehicle');
  const names = new Set();
  for (let count = 0; count < PASS_REQUESTS.most; count++) {
    await ask({ id: car.id, key: newKey() }, LATER, 1);
    names.add(await nameOf(car));
  }
  expect([names.size, (await ask(car)).code]).toEqual([1, 'rate-limited']);
});

test('each hold and revocation voids the names from before it, and a resumed vehicle has new ones', async () => {
  const car = await newDevice(rta, 'vehicle');
  const first = await nameOf(car);
  await admin.suspend(car.id, { reason: 'lost' });
  expect((await ask(car)).code).toBe('device-revoked');
  await admin.resume(car.id);
  const second = await nameOf(car);
  expect([await isVoid(first), await isVoid(second)]).toEqual([true, false]);
  await rta.revoke(car.id);
  expect(await isVoid(second)).toBe(true);
});

test('an RSU reports a pseudonym with its broadcast, and only an admin with a reason learns whose it is', async () => {
  const [rsu, car] = [await start(Rsu), await start(Obu, { pseudonyms: true })];
  const [heard] = await Promise.all([rsu.once('pseudonymous-broadcast'), car.broadcast('Ice \u001b[2J')]);
  const forged = flipBit(heard.evidence, 8 * 155);
  expect(await rejectionOf(rsu.reportPseudonym({ evidence: forged }))).toBe('bad-signature');
  const liar = await newDevice(rta, 'rsu');
  const lie = await signPseudonymReport(liar.key, rta.authority, { reporter: liar.id, evidence: forged });
  expect((await upload(rta, liar, [toText(lie)])).outcomes).toEqual(['bad-signature']);
  const { pseudonym } = heard;
  expect(await rejectionOf(admin.resolvePseudonym(pseudonym, { reason: 'curious' }))).toBe('not-found');

  expect([await rsu.reportPseudonym(heard), await rsu.reportPseudonym(heard)]).toEqual([true, false]);
  await rsu.sync();
  const { items } = await run(rta, 'pseudonyms');
  expect(items).toMatchObject([{ pseudonym, reporter: rsu.id, evidence: toText(heard.evidence) }]);
  expect(JSON.stringify(items)).not.toContain(`"${car.id}"`);
  const operator = new OperatorClient(rta.url, (await rta.operator('olga', 'operator')).token);
  expect(await rejectionOf(operator.resolvePseudonym(pseudonym, { reason: 'case 7' }))).toBe('forbidden');
  expect(await rejectionOf(admin.resolvePseudonym(pseudonym, { reason: ' ' }))).toBe('invalid-request');
  await rta.sql("create trigger fault before insert on audit begin select raise(abort, 'disk trouble'); end");
  const unaudited = await rta.api('POST', `/v1/pseudonyms/${pseudonym}/resolve`, { reason: 'case 7' });
  expect(unaudited.body.code).toBe('unavailable');
  await rta.sql('drop trigger fault');
  expect(await run(rta, 'resolve', pseudonym, '--reason', 'case 7')).toMatchObject({
    device: { id: car.id },
    hasChanged: false,
  });
  expect((await admin.audit({ action: 'resolve' })).items).toMatchObject([
    { device: car.id, detail: pseudonym, note: 'case 7' },
  ]);
  await car.replaceKey();
  expect([
    car.pseudonym === pseudonym,
    (await admin.resolvePseudonym(pseudonym, { reason: 'again' })).hasChanged,
  ]).toEqual([false, true]);
});

// Last, because it leaves the RTA with another key.
test('names outlast a D1 that lost the secret, a rotation and a restore, and a cut-off changes them', async () => {
  const [car, stolen] = [await newDevice(rta, 'vehicle'), await newDevice(rta, 'vehicle')];
  await admin.suspend(stolen.id, { reason: 'lost' });
  await admin.resume(stolen.id);
  const [name, stolenName] = [await nameOf(car), await nameOf(stolen)];
  await rta.sql("delete from settings where name = 'pass-secret'");
  await rta.control('sequencer', ['vehicle', 'hastenAlarm']);
  await expect.poll(() => rta.sql("select 1 from settings where name = 'pass-secret'")).toHaveLength(1);

  const file = join(tempFolder(), 'backup');
  await run(rta, 'backup', file);
  await emptyDatabase(rta);
  await loseObjects(rta, 'SEQUENCER', ['vehicle', 'rsu']);
  const previous = { onlineKey: rta.signer.certificate.onlineKey, until: Date.now() + DAY };
  await rta.redeploy({ secrets: { SAKMP_ONLINE_KEY: (await rta.keys.issue({ keyEpoch: 2, previous })).secret } });
  expect((await run(rta, 'restore', file, '--accept-loss')).error).toBeUndefined();
  await rta.revoke(stolen.id);
  expect([await nameOf(car), await isVoid(stolenName), (await admin.pseudonyms()).items.length]).toEqual([
    name,
    true,
    1,
  ]);

  await rta.redeploy({ secrets: { SAKMP_ONLINE_KEY: (await rta.keys.issue({ keyEpoch: 3 })).secret } });
  await cron(rta);
  expect(await nameOf(car)).not.toBe(name);
  const [{ pseudonym }] = (await admin.pseudonyms()).items;
  await expect(admin.resolvePseudonym(pseudonym, { reason: 'late' })).rejects.toThrow(/before a cut-off/);
});
