import { execFileSync } from 'node:child_process';
import {
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseEnv } from 'node:util';
import { expect, test } from 'vitest';
import { OperatorClient } from '../../../client/operator/client.ts';
import { attempt } from '../../../protocol/crypto/provider.ts';
import { sakmp, spawnDev, spawnPlainWrangler, spawnSakmp, tempFolder } from '../../support/cli.ts';
import { newDevice } from '../../worker/device.ts';
import { signIn } from '../../worker/session.ts';

const ROOT = fileURLToPath(new URL('../../..', import.meta.url));

/** The parent of each running process, where /proc can tell. */
function parents() {
  const stats = (attempt(() => readdirSync('/proc')) ?? []).map((pid) =>
    attempt(() => readFileSync(`/proc/${pid}/stat`, 'utf8')),
  );
  const matches = stats.map((stat) => /^(\d+) .*\) [^Z] (\d+)/.exec(stat ?? '')).filter(Boolean);
  return new Map(matches.map(([, pid, parent]) => [Number(pid), Number(parent)]));
}

function descendants(pid, all = parents()) {
  return [...all].flatMap(([child, parent]) => (parent === pid ? [child, ...descendants(child, all)] : []));
}

const health = (url) =>
  fetch(`${url}/healthz`).then(
    (response) => response.json(),
    () => 'down',
  );

/** Sends a signal, and checks that nothing which the process had started is left. */
async function stopWhole(dev, signal) {
  const family = descendants(dev.child.pid);
  if (process.platform === 'linux') expect(family.length).toBeGreaterThan(2);
  const result = await dev.stop(signal);
  await expect.poll(() => family.filter((pid) => parents().has(pid))).toEqual([]);
  expect(await health(dev.url)).toBe('down');
  return result;
}

function checkoutCopy(parts) {
  const copy = tempFolder();
  for (const part of ['package.json', 'bin', ...parts]) cpSync(join(ROOT, part), join(copy, part), { recursive: true });
  return copy;
}

test('the first run makes keys, a second is refused, and a restart keeps everything', async () => {
  const cwd = tempFolder();
  const state = join(cwd, '.sakmp');
  const first = await spawnDev(undefined, { cwd });
  for (const file of ['root.key', 'worker.env', 'admin.env'])
    expect(statSync(join(state, file)).mode & 0o777).toBe(0o600);
  expect(Object.keys(parseEnv(readFileSync(join(state, 'worker.env'), 'utf8'))).sort()).toEqual([
    'SAKMP_ADMIN_TOKEN',
    'SAKMP_ONLINE_KEY',
  ]);
  for (const script of ['set -a; . ./admin.env; printenv', 'env $(cat admin.env) printenv']) {
    const printed = execFileSync('sh', ['-c', `${script} SAKMP_TOKEN`], { cwd: state, encoding: 'utf8' });
    expect(printed).toBe(`${first.env.SAKMP_TOKEN}\n`);
  }
  const { token } = (await sakmp(['token', 'create', '--kind', 'vehicle', '--json'], { cwd })).json;
  const rta = { url: first.url, authority: Buffer.from(first.authority, 'hex') };
  const car = await newDevice(rta, 'vehicle', token);
  const [page, code] = first.signIn.split('#sign-in=');
  expect([page, (await signIn(rta, { code })).body.name]).toEqual([`${first.url}/console/`, 'break-glass']);

  const sameState = await sakmp(['dev', '--port', '0', '--json'], { cwd });
  const samePort = await sakmp(['dev', '--port', `${first.port}`, '--state', 'other', '--json'], { cwd });
  expect([sameState.json.error.code, samePort.json.error.code]).toEqual(['storage-locked', 'transport-failed']);
  expect(samePort.stderr).toMatch(/is in use.*--port/);

  expect(await stopWhole(first, 'SIGINT')).toMatchObject({ code: 0, stderr: '' });
  expect(first.events.map(({ event }) => event)).toEqual(['ready', 'stopped']);
  const second = await spawnDev(state, { port: first.port });
  expect([second.authority, second.env]).toEqual([first.authority, first.env]);
  expect((await car.get(`/v1/directories/vehicles/proofs/${car.id}`)).status).toBe(200);
  await stopWhole(second, 'SIGKILL');

  writeFileSync(join(state, 'worker.env'), 'SAKMP_ONLINE_KEY=AAAA\n');
  expect((await sakmp(['dev', '--port', '0', '--json'], { cwd })).json.error.code).toBe('storage-damaged');
});

test('in a checkout it stops when npx dies, makes only the state asked for, and lets plain wrangler dev serve the default one', async () => {
  const cwd = checkoutCopy([
    'client',
    'protocol',
    'worker',
    'scripts',
    'migrations',
    'wrangler.toml',
    'tsconfig.base.json',
  ]);
  symlinkSync(join(ROOT, 'node_modules'), join(cwd, 'node_modules'));
  // What plain wrangler dev leaves when it is tried first.
  mkdirSync(join(cwd, '.wrangler/state/v3'), { recursive: true });
  const env = { npm_config_update_notifier: 'false', npm_config_cache: tempFolder() };
  const npx = spawnSakmp(['dev', '--json', '--port', '0', '--state', 'other'], {
    cwd,
    env,
    through: ['npx', '--offline', '--ignore-scripts', 'sakmp'],
  });
  const other = await npx.event('ready');
  expect(['.sakmp', '.dev.vars'].filter((name) => existsSync(join(cwd, name)))).toEqual([]);
  await (await spawnDev(undefined, { cwd, through: [process.execPath, join(cwd, 'bin/sakmp.js')] })).stop();
  expect(existsSync(join(cwd, '.dev.vars'))).toBe(true);

  const { url: SAKMP_URL } = await spawnPlainWrangler(cwd, '--port', '0');
  const { SAKMP_TOKEN } = parseEnv(readFileSync(join(cwd, '.sakmp/admin.env'), 'utf8'));
  const { json } = await sakmp(['status', '--json'], { env: { SAKMP_URL, SAKMP_TOKEN } });
  expect(json.vehicles).toMatchObject({ version: 0, halted: null });
  expect(json.authority).not.toBe(other.authority);
  const crossed = await sakmp(['status', '--json'], { env: { SAKMP_URL: other.url, SAKMP_TOKEN } });
  expect(crossed.json.error.code).toBe('unauthenticated');

  await stopWhole({ ...npx, url: other.url }, 'SIGKILL');
});

test('a Node that cannot run TypeScript hands over to the one in node_modules, with signals and the exit code', async () => {
  const through = [process.execPath, '--no-experimental-strip-types', join(ROOT, 'bin/sakmp.js')];
  expect((await sakmp(['show'], { through })).code).toBe(2);
  const dev = await spawnDev(tempFolder(), { through });
  expect((await stopWhole(dev, 'SIGTERM')).code).toBe(0);
});

test('a checkout without its dependencies says how to get them', async () => {
  const launcher = join(checkoutCopy(['client/cli/main.ts']), 'bin/sakmp.js');
  const { code, stderr } = await sakmp(['status'], { through: [process.execPath, launcher] });
  expect([code, stderr]).toEqual([1, expect.stringContaining('npm install')]);
});

test('the sample spreads a hold to RSUs and vehicles, comes back after a restart, and keeps out of a real fleet', async () => {
  const cwd = tempFolder();
  const start = async () => {
    const dev = spawnSakmp(['dev', '--sample', '--json', '--port', '0'], { cwd });
    const { url, env, state } = await dev.event('ready');
    expect(state).toBe(join(cwd, '.sakmp', 'sample'));
    const admin = new OperatorClient(url, parseEnv(readFileSync(env, 'utf8')).SAKMP_TOKEN);
    await expect.poll(async () => (await admin.overview()).feed).toEqual({ online: 5, lagging: 0, offline: 0 });
    let printed = '';
    dev.child.stdout.on('data', (text) => (printed += text));
    const told = (event) => expect.poll(() => printed).toContain(JSON.stringify(event).slice(0, -1));
    const spread = (id, of) =>
      told({ event: 'sample-spread', id, rsus: { know: 5, of: 5 }, vehicles: { know: of, of } });
    return { dev, admin, told, spread };
  };
  const first = await start();
  await first.admin.suspend('V-0', { reason: 'stolen' });
  await first.spread('V-0', 7);
  await first.admin.resume('V-0');
  await first.told({ event: 'sample-back', id: 'V-0' });
  await first.admin.revoke('V-1', { reason: 'stolen' });
  await first.dev.stop('SIGINT');

  const second = await start();
  expect(await second.admin.overview()).toMatchObject({
    vehicles: { active: 7, revoked: 1 },
    rsus: { active: 5 },
    openReports: 0,
  });
  await second.admin.revoke('V-2', { reason: 'stolen' });
  await second.spread('V-2', 6);
  await second.dev.stop('SIGINT');

  // Without the sample's own folder, these are somebody's devices.
  rmSync(join(cwd, '.sakmp/sample/sample-fleet'), { recursive: true });
  const refused = await sakmp(['dev', '--sample', '--port', '0', '--state', '.sakmp/sample'], { cwd });
  expect(refused.stderr).toContain('This RTA has devices of its own');
  expect(existsSync(join(cwd, '.sakmp/sample/sample-fleet'))).toBe(false);
});
