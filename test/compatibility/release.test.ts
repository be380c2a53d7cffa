import { execFile } from 'node:child_process';
import { cpSync, mkdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseEnv, promisify } from 'node:util';
import { describe, expect, onTestFinished, test } from 'vitest';
import { Simulation } from '../../client/simulator/simulation.ts';
import {
  adminEnv,
  plainWrangler,
  sakmp,
  spawnDev,
  spawnPlainWrangler,
  spawnSakmp,
  tempFolder,
} from '../support/cli.ts';
import { chatter, collect } from '../support/road.ts';
import { startRta } from '../support/rta.ts';
import { stealable } from '../support/thief.ts';
import {
  holdAndResume,
  meet,
  newAnchor,
  newStreet,
  renewByAnchor,
  replaceAnchoredKey,
  revokePseudonym,
} from './meeting.ts';
import { buildRelease, buildToday, CHECKOUT, copyCheckout, RELEASES } from './release.ts';

const today = await buildToday();

/** Runs a build's command line, which must succeed, and gives its JSON. */
async function command({ through }, env, ...args) {
  const { code, json, stderr } = await sakmp([...args, '--json'], { through, env });
  expect(code, `sakmp ${args.join(' ')}: ${stderr}`).toBe(0);
  return json;
}

/** An operator's day on the command line of `one` build, with an RSU on that of the `other`. */
async function operate(env, one, other) {
  const at = tempFolder();
  const run = (...args) => command(one, env, ...args);
  const token = async (kind) => (await run('token', 'create', '--kind', kind)).token;
  const place = ['--at', '1.3,103.8'];
  await command(other, env, 'enrol', '--dir', join(at, 'rsu'), '--token', await token('rsu'));
  const { id } = await run('enrol', '--dir', join(at, 'car'), '--token', await token('vehicle'));
  const rsu = spawnSakmp(['rsu', '--dir', join(at, 'rsu'), '--listen', '127.0.0.1:0', ...place, '--json'], {
    ...other,
    env,
  });
  const { address } = await rsu.event('listening');
  await expect.poll(async () => (await run('lag')).items).toContainEqual(expect.objectContaining({ state: 'online' }));
  await run('send', '--dir', join(at, 'car'), '--to', address, ...place, 'hello');
  expect(await rsu.event('message')).toMatchObject({ from: id, text: 'hello' });
  await run('rekey', '--dir', join(at, 'car'));

  const plate = `SBS${id.slice(2)}A`;
  const key = Buffer.from(today.nativeCrypto.secret(crypto.getRandomValues(new Uint8Array(32))).publicKey);
  writeFileSync(join(at, 'fleet.csv'), `key,plate\n${key.toString('hex')},${plate}\n`);
  await run('import', join(at, 'fleet.csv'), '--kind', 'vehicle');
  writeFileSync(join(at, 'stolen.txt'), `${plate}\n`);
  await run('revoke', '--from', join(at, 'stolen.txt'), '--reason', 'stolen');
  expect((await run('list', '--search', plate)).items).toMatchObject([{ plate, status: 'revoked' }]);
  await run('revoke', id, '--reason', 'lost', '--wait');
  await rsu.event((line) => line.event === 'revoked' && line.id === id);
  expect(await run('show', id)).toMatchObject({ status: 'revoked', reason: 'lost' });
  await rsu.stop();
  expect((await run('audit', '--dir', join(at, 'rsu'))).findings).toEqual([]);
  await run('backup', join(at, 'backup'));
}

/** Makes `sakmp` in a project stand for a build. */
function install(project, { root }) {
  mkdirSync(join(project, 'node_modules'), { recursive: true });
  rmSync(join(project, 'node_modules/sakmp'), { force: true });
  symlinkSync(root, join(project, 'node_modules/sakmp'));
}

/** Applies the migrations of a project from `sakmp init`, and serves it with plain wrangler. */
async function serve(cwd, port = 0) {
  expect((await sakmp(['d1', 'migrations', 'apply', 'DB', '--local'], plainWrangler(cwd))).code).toBe(0);
  const wrangler = await spawnPlainWrangler(cwd, '--port', `${port}`, '--env-file', 'keys/worker.env');
  const { SAKMP_TOKEN } = parseEnv(readFileSync(join(cwd, 'keys/admin.env'), 'utf8'));
  return { ...wrangler, env: { SAKMP_URL: wrangler.url, SAKMP_TOKEN } };
}

describe.each(Object.keys(RELEASES))('release %s', async (version) => {
  const released = await buildRelease(version);
  // It has no passes, anchors or bulletins, and its RTA has no holds.
  const isFirst = version === '0.1.0';

  /** What came after the first release, with the devices of each build on each side. */
  async function meetBothWays(env) {
    for (const [one, other] of [
      [today, released],
      [released, today],
    ]) {
      await revokePseudonym(env, one, other);
      await renewByAnchor(env, one, other);
    }
  }

  test("its Worker serves today's devices and command line", async () => {
    const { env } = await spawnDev(tempFolder(), released);
    await meet(env, today, released);
    await operate(env, today, released);
    if (isFirst) return;
    await holdAndResume(env, today);
    await meetBothWays(env);
  });

  test("its devices and command line work with today's Worker and devices, under its wrangler.toml", async () => {
    const [state, cwd] = [tempFolder(), tempFolder()];
    await (await spawnDev(state, released)).stop();
    copyCheckout(cwd);
    cpSync(join(released.root, 'wrangler.toml'), join(cwd, 'wrangler.toml'));
    const { env } = await spawnDev(state, { through: [process.execPath, join(cwd, 'bin/sakmp.js')] });
    await meet(env, released, today);
    await meet(env, today, released);
    await operate(env, released, today);
    await holdAndResume(env, released);
    if (!isFirst) await meetBothWays(env);
  });

  test.each(['vehicle', 'rsu'])(
    "its vehicle beside today's RSU stops believing a revoked %s, and is not disturbed by passes",
    async (kind) => {
      const world = await Simulation.create();
      const { air, rta } = world;
      const { options, steal } = stealable(rta);
      const [rsu, thief] = [await world.rsu(), steal(await world[kind](options))];
      const hidden = await world.vehicle({ pseudonyms: true });
      const given = {
        ...rta.link,
        token: rta.token('vehicle'),
        storage: released.memoryStorage(),
        transport: air.transport('old'),
      };
      const old = await released.Obu.enrol(given);
      const [heard, warnings] = [collect(old, 'broadcast', ({ from }) => [from, air.time]), collect(old, 'warning')];
      rsu.follow();
      chatter(
        air,
        [thief, hidden].map((device) => Object.assign(device, { at: 'hello' })),
      );
      await air.run(3000);
      const revoked = air.time;
      rta.revoke(thief.id);
      await air.run(5000);
      expect([new Set(heard.map(([from]) => from)), warnings]).toEqual([new Set([thief.id]), []]);
      expect(heard.at(-1)[1] - revoked).toBeLessThan(1000);
      expect((await air.until(old.connect(world.addressOf(rsu)))).peer).toBe(rsu.id);
      await Promise.all([old.close(), world.close()]);
    },
  );

  test.each([0, 1, 2, 3])('a session is handed over twice with its device in place %i', async (place) => {
    const { air, rta } = await Simulation.create();
    const devices = [];
    for (const [at, Class] of ['Obu', 'Rsu', 'Rsu', 'Rsu'].entries()) {
      const build = at === place ? released : today;
      const token = rta.token(at === 0 ? 'vehicle' : 'rsu');
      devices.push(
        await build[Class].enrol({
          ...rta.link,
          token,
          storage: build.memoryStorage(),
          transport: air.transport(`${at}`),
        }),
      );
    }
    for (const device of devices) await device.sync();
    const [car] = devices;
    await air.until(car.connect('1'));
    const chains = [];
    for (const at of [1, 2]) {
      const [session] = devices[at].sessions.filter(({ peer }) => peer === car.id);
      const road = [{ id: devices[at + 1].id, address: `${at + 1}` }];
      await air.until(devices[at].handOver(session, { speed: 100, spacing: 1000, road }));
      const attached = await air.until(car.attach(`${at + 1}`));
      await air.until(attached.send('here'));
      chains.push(attached.handedOverBy.length);
    }
    // An RSU of the first release in the middle brings no consent, so the last attach turns into a full exchange.
    expect(chains).toEqual([1, isFirst && place === 2 ? 0 : 2]);
    await Promise.all(devices.map((device) => device.close()));
  });

  test("the program in its sdk.md compiles and runs against today's package", async () => {
    const cwd = tempFolder();
    install(cwd, today);
    symlinkSync(join(CHECKOUT, 'node_modules/@noble'), join(cwd, 'node_modules/@noble'));
    const blocks = readFileSync(join(released.root, 'docs/sdk.md'), 'utf8').matchAll(/^```ts\n(.*?)^```/gms);
    writeFileSync(join(cwd, 'sdk.mts'), Array.from(blocks, ([, code]) => code).join('\n'));
    const strict = '--strict --skipLibCheck --noEmit --module nodenext --target es2023 --types node --typeRoots'.split(
      ' ',
    );
    const rta = await startRta();
    onTestFinished(rta.stop);
    const env = adminEnv(rta);
    const run = (program, ...args) => promisify(execFile)(program, args, { cwd, env: { ...process.env, ...env } });
    await run(join(CHECKOUT, 'node_modules/.bin/tsc'), ...strict, join(CHECKOUT, 'node_modules/@types'), 'sdk.mts');
    expect((await run(process.execPath, 'sdk.mts')).stdout).toContain("Closing up [ 'R-0', 'V-0', 'V-1' ]");
  });

  test('an RTA from its init is upgraded under running devices, with its wrangler.toml unchanged', async () => {
    const project = tempFolder();
    await command(released, {}, 'init', project);
    const config = readFileSync(join(project, 'wrangler.toml'), 'utf8');
    install(project, released);
    const before = await serve(project);
    const { operator, enrol } = newStreet(before.env);
    const [car, van] = [await enrol(released, 'vehicle'), await enrol(released, 'vehicle')];
    const rsu = await enrol(released, 'rsu');
    const unused = await operator.createToken({ kind: 'vehicle' });
    rsu.follow();
    await operator.revoke(van.id, { reason: 'stolen' });
    await expect.poll(async () => (await operator.propagation('vehicle', 3)).confirmed).toBe(1);
    const [devices, audit] = [await operator.devices(), await operator.audit()];
    await before.stop();

    install(project, today);
    await command(today, {}, 'init', project);
    expect(readFileSync(join(project, 'wrangler.toml'), 'utf8')).toBe(config);
    const { env } = await serve(project, new URL(before.url).port);
    expect([await operator.devices(), await operator.audit()]).toMatchObject([devices, audit]);
    await car.sync();
    // What was revoked before the upgrade is on the first bulletin.
    const newcomer = await enrol(today, 'rsu');
    expect(newcomer.bulletin('vehicle').listed).toBe(1);
    const session = await car.connect(rsu.at);
    await operator.revoke(car.id, { reason: 'lost' });
    expect(await session.closed).toBe('revoked');
    await expect.poll(async () => (await operator.propagation('vehicle', 4)).confirmed).toBe(1);
    expect((await enrol(released, 'vehicle', { token: unused.token })).id).toBe('V-2');
    const witnesses = [{ name: 'rsu', heads: [rsu.directory('vehicle').head] }];
    const audited = await released.auditHistory({
      url: env.SAKMP_URL,
      token: env.SAKMP_TOKEN,
      authority: rsu.authority,
      witnesses,
    });
    expect(audited.findings).toEqual([]);
  });

  if (isFirst) return;

  test("its passes, anchors, holds and bulletins outlast an upgrade of the RTA and of a vehicle's program", async () => {
    const [state, folder] = [tempFolder(), tempFolder()];
    const before = await spawnDev(state, released);
    const { operator, enrol } = newStreet(before.env);
    const [anchor, held] = [await newAnchor(released), await enrol(released, 'vehicle')];
    await operator.suspend(held.id, { reason: 'lost' });
    const old = await enrol(released, 'vehicle', { anchor, pseudonyms: true, storage: released.fileStorage(folder) });
    const { passesUntil, renewalDue } = old;
    await Promise.all([old.close(), before.stop()]);

    const car = await today.Obu.open({ anchor, storage: today.fileStorage(folder) });
    onTestFinished(() => car.close());
    expect(car).toMatchObject({ passesUntil, renewalDue, pseudonym: expect.stringMatching(/^P-/) });
    expect(car.bulletin('vehicle').listed).toBe(1);

    await spawnDev(state, { port: before.port });
    await replaceAnchoredKey(car, anchor);
    await expect(held.sync()).rejects.toMatchObject({ code: 'device-revoked' });
    await operator.resume(held.id);
    await held.sync();
    expect(held.isRevoked).toBe(false);
  });
});
