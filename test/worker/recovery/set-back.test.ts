import { join } from 'node:path';
import { afterAll, expect, onTestFinished, test } from 'vitest';
import { OperatorClient } from '../../../client/operator/index.ts';
import { tempFolder } from '../../support/cli.ts';
import { rejectionOf } from '../../support/outcome.ts';
import { startRta } from '../../support/rta.ts';
import { newDevice, provenState, send } from '../device.ts';
import { signIn } from '../session.ts';
import { bookmark, emptyDatabase, run } from './trials.ts';

const rta = await startRta({ vars: { HUBS: '1' } });
const admin = new OperatorClient(rta.url, rta.adminToken);
afterAll(() => rta.stop());

const reason = 'stolen';
const roleOf = ({ token }) =>
  new OperatorClient(rta.url, token).whoami().then(
    ({ role }) => role,
    ({ code }) => code,
  );

test('holds come through a reconciliation and a restore as holds, and revocations as revocations', async () => {
  const cars = {};
  const due = {
    lostHold: 'suspended',
    lostResumption: 'active',
    lostRevocation: 'revoked',
    heldThenRevoked: 'revoked',
    heldOnTop: 'suspended',
    revokedThenHeldOnTop: 'revoked',
    resumedOnTop: 'suspended',
    revokedThenResumedOnTop: 'revoked',
  };
  for (const name of Object.keys(due)) cars[name] = await newDevice(rta, 'vehicle');
  const named = (names) => names.split(' ').map((name) => cars[name].id);
  await admin.suspendMany({ ids: named('lostResumption lostRevocation resumedOnTop revokedThenResumedOnTop'), reason });
  const setBack = await bookmark(rta);
  await admin.suspendMany({ ids: named('lostHold heldThenRevoked'), reason });
  await admin.resume(cars.lostResumption.id);
  const ids = named('lostRevocation heldThenRevoked revokedThenHeldOnTop revokedThenResumedOnTop');
  await admin.revokeMany({ ids, reason });
  await setBack();

  // What a resumption of the last two writes, if it was past its check when D1 went back.
  await rta.sql("update devices set status = 'active', changed = 1, version = 10 where id in (6, 7)");
  await rta.sql(
    'update directories set active = active + 2, suspended = suspended - 2, revoked = revoked - 2 where kind = ?',
    'vehicle',
  );
  await rta.sql("insert into audit (time, actor, action, device) values (1, 'x', 'resume', 6), (1, 'x', 'resume', 7)");
  const entries = JSON.stringify([
    [6, cars.resumedOnTop.key.hex],
    [7, cars.revokedThenResumedOnTop.key.hex],
  ]);
  const salt = Buffer.from('resuming-on-top-').toString('hex');
  await rta.sql("insert into changes values ('vehicle', 10, ?, 1, 2, ?)", salt, entries);

  expect(await rejectionOf(admin.resume(cars.lostRevocation.id))).toBe('sequencer-halted');
  const holding = admin.suspendMany({ ids: named('heldOnTop revokedThenHeldOnTop'), reason });
  expect(await rejectionOf(holding)).toBe('sequencer-halted');
  await run(rta, 'reconcile');

  const check = async () => {
    for (const [name, status] of Object.entries(due)) {
      const { id, key } = cars[name];
      const found = [(await admin.device(id)).status, await provenState(rta, id)];
      expect(found, name).toEqual([status, status === 'active' ? key.hex : 'revoked']);
    }
    expect((await admin.status()).vehicles).toMatchObject({ active: 1, suspended: 3, revoked: 4, retired: 0 });
  };
  await check();
  const file = join(tempFolder(), 'backup');
  await run(rta, 'backup', file);
  await emptyDatabase(rta);
  await run(rta, 'restore', file);
  await check();

  await admin.resumeMany({ ids: named(Object.keys(due).join(' ')) });
  expect((await admin.status()).vehicles).toMatchObject({ active: 4, suspended: 0, revoked: 4 });
  expect(await provenState(rta, cars.lostHold.id)).toBe(cars.lostHold.key.hex);
  expect((await run(rta, 'audit')).findings).toEqual([]);
});

test('setting D1 back returns no removed operator, role, address or token, though nothing else was lost', async () => {
  const [kept, removed, demoted] = [
    await rta.operator('kept', 'admin'),
    await rta.operator('removed', 'admin'),
    await rta.operator('demoted', 'admin', { email: 'old@example.org' }),
  ];
  const leaked = await admin.createOperatorToken('kept');
  const { headers } = await signIn(rta, { token: leaked.token });
  const setBack = await bookmark(rta);
  await admin.removeOperator('removed');
  const namesake = await rta.operator('removed', 'viewer');
  await admin.changeOperator('demoted', { role: 'viewer', email: 'new@example.org' });
  await admin.revokeOperatorToken(leaked.number);
  expect(await roleOf(namesake)).toBe('viewer');
  await setBack();
  await rta.redeploy({ vars: { HUBS: '1' } });

  const roles = () => Promise.all([kept, removed, demoted, leaked].map(roleOf));
  expect(await roles()).toEqual(['admin', 'unauthenticated', 'viewer', 'unauthenticated']);
  expect((await send(rta, '/v1/session', { headers })).code).toBe('unauthenticated');
  expect(await rta.sql("select name from operators where role = 'admin'")).toHaveLength(3);

  // A change on top must not take the old role for the present one.
  expect(await admin.changeOperator('demoted', { email: 'third@example.org' })).toMatchObject({ role: 'viewer' });
  expect((await admin.operators()).items.map(({ name }) => name)).toEqual(['demoted', 'kept']);
  await rta.operator('removed', 'viewer');
  expect(await roles()).toEqual(['admin', 'unauthenticated', 'viewer', 'unauthenticated']);
  expect((await admin.audit({ actor: 'rta', action: 'recover' })).items.map(({ detail }) => detail).sort()).toEqual([
    'operator demoted: role "admin" → "viewer", email "old@example.org" → null',
    'operator removed: removed',
    `operator token ${removed.number} of removed: revoked`,
    `operator token ${leaked.number} of kept: revoked`,
  ]);
  await admin.changeOperator('demoted', { role: 'operator' });
  expect(await roleOf(demoted)).toBe('operator');
});

test('a removal that D1 is seen to refuse changes nothing, and one whose fate is unknown holds', async () => {
  const doomed = await rta.operator('doomed', 'operator');
  await rta.control('faults', [{ at: 'd1 delete from "operators"', times: 1 }]);
  expect([await rejectionOf(admin.removeOperator('doomed')), await roleOf(doomed)]).toEqual([
    'unavailable',
    'operator',
  ]);
  await rta.control('faults', [{ at: 'd1 delete from "operators"|as same', times: 2 }]);
  expect(await rejectionOf(admin.removeOperator('doomed'))).toBe('unavailable');
  expect(await roleOf(doomed)).toBe('unauthenticated');
  expect((await admin.operators()).items).not.toContainEqual(expect.objectContaining({ name: 'doomed' }));
});

test('the record costs a revocation no round trip, and without it only the break-glass token is let in', async () => {
  const named = await rta.operator('named', 'operator');
  const [one, other] = [await newDevice(rta, 'vehicle'), await newDevice(rta, 'vehicle')];
  const calls = await rta.trace(() => new OperatorClient(rta.url, named.token).revoke(one.id, { reason }), 20);
  const depthOf = (pattern) => calls.find(({ point }) => pattern.test(point)).depth;
  expect(depthOf(/roster withdrawn/)).toBe(depthOf(/operator_tokens/));

  await rta.control('faults', [{ at: 'sequencer roster', times: 1000 }]);
  onTestFinished(() => rta.control('faults', []));
  expect(await roleOf(named)).toBe('unavailable');
  expect((await rta.revoke(other.id)).status).toBe('revoked');
  expect(await rejectionOf(admin.removeOperator('named'))).toBe('unavailable');
  await rta.control('faults', []);
  expect(await roleOf(named)).toBe('operator');
});

test('a stored record of withdrawals opens whole', async () => {
  const [gone, lowered] = [await rta.operator('gone', 'admin'), await rta.operator('lowered', 'admin')];
  const ended = await admin.createOperatorToken('lowered');
  await rta.sql("update operators set created = 1800000000000 where name in ('gone', 'lowered')");
  const [{ hash }] = await rta.sql('select hash from operator_tokens where id = ?', ended.number);
  const storage = await rta.worker.getDurableObjectStorage('SEQUENCER', { name: 'roster' });
  await storage.exec(`drop table ceilings; drop table revoked_tokens;
    create table ceilings (name text, created integer, role text, email text, primary key (name, created));
    create table revoked_tokens (hash text primary key, expires integer not null) without rowid;
    insert into ceilings values ('gone', 1800000000000, null, null), ('lowered', 1800000000000, 'viewer', null);
    insert into revoked_tokens values ('${hash}', 4000000000000)`);
  await rta.worker.evictDurableObject('SEQUENCER', { name: 'roster' });
  expect(await Promise.all([gone, lowered, ended].map(roleOf))).toEqual([
    'unauthenticated',
    'viewer',
    'unauthenticated',
  ]);
});
