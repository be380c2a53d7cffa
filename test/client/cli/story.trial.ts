import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { adminEnv, sakmp, spawnDev, spawnSakmp, tempFolder } from '../../support/cli.ts';
import { startRta } from '../../support/rta.ts';

const AT = ['--at', '-33.8568,151.2153'];

/** The commands of one deployment, each run as its own process with --json. */
function commands(folder, env) {
  const run = (...args) => sakmp([...args, '--json'], { env });
  const dir = (name) => ['--dir', join(folder, name)];
  return {
    run,
    dir,
    async enrol(kind, name, ...more) {
      const { token } = (await run('token', 'create', '--kind', kind, '--label', name)).json;
      return (await run('enrol', '--token', token, ...dir(name), ...more)).json.id;
    },
    async listen(command, name) {
      const process = spawnSakmp([command, ...dir(name), '--listen', '127.0.0.1:0', ...AT, '--json'], { env });
      return { ...process, address: (await process.event('listening')).address };
    },
    send: (name, to, text, ...more) => run('send', ...dir(name), '--to', to.address, ...AT, ...more, text),
  };
}

test('enrol, sync, agree keys with the RTA off, then revoke in real time', async () => {
  const folder = tempFolder();
  const state = join(folder, 'rta');
  const first = await spawnDev(state);
  const { run, dir, enrol, listen, send } = commands(folder, first.env);
  const rsuId = await enrol('rsu', 'gantry');
  const [car, van] = [await enrol('vehicle', 'car'), await enrol('vehicle', 'van')];
  expect((await run('sync', ...dir('gantry'))).json).toMatchObject({ id: rsuId, vehicles: { version: 2 } });

  expect((await first.stop()).code).toBe(0);
  expect((await run('sync', ...dir('car'))).json.error.code).toBe('rta-unreachable');
  const rsu = await listen('rsu', 'gantry');
  expect(await send('car', rsu, 'Glätte ❄ ahead')).toMatchObject({ code: 0, json: { from: car, peer: rsuId } });
  expect(await rsu.event('message')).toEqual({ event: 'message', from: car, text: 'Glätte ❄ ahead' });

  const staying = spawnSakmp(['send', ...dir('car'), '--to', rsu.address, ...AT, '--stay', '--json', 'still here']);
  await staying.event('acknowledged');
  await spawnDev(state, { port: first.port });
  await rsu.event(({ event, state }) => event === 'feed' && state === 'live');
  const revoked = await run('revoke', car, '--reason', 'key-compromise', '--wait');
  expect(revoked.json.propagation).toMatchObject({ confirmed: 1, total: 1 });
  expect(await rsu.event('revoked')).toEqual({ event: 'revoked', id: car });
  expect(await rsu.event(({ reason }) => reason === 'peer-revoked')).toMatchObject({
    event: 'session-closed',
    peer: car,
  });
  expect(await staying.event('session-closed')).toMatchObject({ reason: 'revoked' });
  await staying.ended;

  expect(await send('car', rsu, 'let me in')).toMatchObject({ code: 1, json: { error: { code: 'peer-refused' } } });
  expect(await rsu.event('rejected')).toMatchObject({ code: 'peer-revoked', peer: car });
  expect((await send('van', rsu, 'and me?')).code).toBe(0);
  expect((await run('show', car)).json).toMatchObject({ id: car, status: 'revoked', label: 'car' });
  expect((await run('status')).json).toMatchObject({
    vehicles: { active: 1, version: 3 },
    rsus: { active: 1, version: 1 },
  });

  const { token } = (await run('reregister', car)).json;
  expect((await run('enrol', '--token', token, ...dir('car'))).json.id).toBe(car);
  await rsu.event(({ event, version }) => event === 'synced' && version === 4);
  expect((await send('car', rsu, 'new key')).code).toBe(0);
  expect((await rsu.stop()).code).toBe(0);
  const heard = rsu.events.filter(({ event }) => event === 'message').map(({ from, text }) => `${from} ${text}`);
  expect(heard).toEqual([`${car} Glätte ❄ ahead`, `${car} still here`, `${van} and me?`, `${car} new key`]);
}, 240_000);

test('vehicles call each other through an RSU and then without one; mistakes are named', async ({ onTestFinished }) => {
  const rta = await startRta();
  onTestFinished(rta.stop);
  const folder = tempFolder();
  const { run, dir, enrol, listen, send } = commands(folder, adminEnv(rta));
  const passphrase = ['--passphrase-file', join(folder, 'passphrase')];
  writeFileSync(passphrase[1], 'correct horse\n');
  const [ann, ben] = [
    await enrol('vehicle', 'ann', ...passphrase),
    await enrol('vehicle', 'ben'),
    await enrol('rsu', 'rsu'),
  ];
  const [rsu, obu] = await Promise.all([listen('rsu', 'rsu'), listen('obu', 'ben')]);
  const call = (text, ...more) => send('ann', obu, text, '--peer', ben, ...passphrase, ...more);

  expect((await call('too soon')).json.error.code).toBe('peer-unknown');
  expect((await call('through the RSU', '--via', rsu.address)).code).toBe(0);
  await rsu.stop();
  expect((await call('\u001b[2J kept proof', '--sign')).json.evidence).toEqual(expect.any(String));
  await obu.event(({ evidence }) => evidence);
  const heard = obu.events.filter(({ event }) => event === 'message').map(({ from, text }) => [from, text]);
  expect(heard).toEqual([
    [ann, 'through the RSU'],
    [ann, '\u001b[2J kept proof'],
  ]);

  const mistakes = [
    ['passphrase-required', 'sync', ...dir('ann')],
    ['storage-locked', 'sync', ...dir('ben')],
    ['not-enrolled', 'send', ...dir('nobody'), '--to', obu.address, ...AT, 'x'],
    ['wrong-kind', 'obu', ...dir('rsu'), '--listen', '127.0.0.1:0', ...AT],
    ['transport-failed', 'rsu', ...dir('rsu'), '--listen', obu.address, ...AT],
    ['invalid-argument', 'send', ...dir('rsu'), '--to', '127.0.0.1', ...AT, 'x'],
    ['timeout', 'send', ...dir('rsu'), '--to', rsu.address, ...AT, '--timeout', '0.3s', 'x'],
    ['storage-failed', 'sync', ...dir('ann'), '--passphrase-file', 'correct horse'],
    ['malformed', 'enrol', ...dir('new'), '--token', 'abc'],
  ];
  for (const [code, ...args] of mistakes) {
    const failed = await run(...args);
    expect([failed.code, failed.json.error.code]).toEqual([1, code]);
    expect(failed.stderr).toMatch(/^sakmp: (?!.*correct horse)[^\n]+\n$/);
  }
}, 240_000);

test('the demo goes through every mechanism', async () => {
  const { code, json } = await sakmp(['demo', '--json']);
  expect([code, json.error]).toEqual([0, undefined]);
  const mechanisms = ['agree', 'chosen pool', 'evidence', 'key request', 'vehicle to vehicle', 'broadcast', 'group'];
  const more = ['succession', 'relay', 'handover', 'attach', 'location check', 'flood', 'report', 'revoke', 'refuse'];
  expect(json.steps.map(({ step }) => step)).toEqual(expect.arrayContaining([...mechanisms, ...more]));
}, 240_000);
