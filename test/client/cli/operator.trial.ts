import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { afterAll, expect, onTestFinished, test } from 'vitest';
import { commandsOf } from '../../compatibility/surface.ts';
import { adminEnv, sakmp, spawnSakmp, tempFolder } from '../../support/cli.ts';
import { startRta } from '../../support/rta.ts';
import { newDevice, newKey, openFeed } from '../../worker/device.ts';
import { report, upload } from '../../worker/reporting.ts';
import { signIn } from '../../worker/session.ts';

const rta = await startRta();
afterAll(() => rta.stop());

const run = (line, ...rest) => sakmp([...line.split(' '), ...rest], { env: adminEnv(rta) });
const json = async (line, ...rest) => (await run(line, ...rest, '--json')).json;

test("a device's life: token, show, revoke, reregister, retire, status", async () => {
  const made = await run('token create --kind vehicle --plate SBS1 --at -33.9,151.2 --expires 15m');
  expect(made.stdout).toMatch(/^sakmp_enrol_[\w-]+\n$/);
  const [{ lifetime }] = await rta.sql('select expires - issued as lifetime from tokens');
  expect(lifetime).toBe(900_000);
  const { id } = await newDevice(rta, 'vehicle', made.stdout);
  expect(await json('show v0')).toMatchObject({
    id,
    status: 'active',
    label: null,
    plate: 'SBS1',
    position: { lat: -33.9, lon: 151.2 },
  });
  expect(await json(`revoke ${id} --reason stolen --note taken`)).toMatchObject({ status: 'revoked', note: 'taken' });
  expect((await newDevice(rta, 'vehicle', (await json(`reregister ${id}`)).token)).id).toBe(id);
  expect((await run(`retire ${id}`)).stdout).toBe('V-0 is retired, as of version 4 of the vehicle directory.\n');
  expect(await json('status')).toMatchObject({
    vehicles: { active: 0, retired: 1, version: 4 },
    rsus: { active: 0, version: 0 },
  });
});

test('a hostile label stays text in the terminal, and comes back whole in JSON', async () => {
  const label = 'x\u001b[2J\nStatus revoked\u009b\u202e巴士';
  const { id } = await newDevice(rta, 'vehicle', (await json('token create --kind vehicle --label', label)).token);
  const [plain, asJson] = await Promise.all([run(`show ${id}`), run(`show ${id} --json`)]);
  expect(plain.stdout).toContain('x\\u001b[2J\\u000aStatus revoked\\u009b\\u202e巴士\n');
  expect(asJson.stdout.trimEnd()).not.toMatch(/[\p{Cc}\p{Bidi_Control}]/u);
  expect(asJson.json.label).toBe(label);

  const rsu = await newDevice(rta, 'rsu', await rta.token('rsu', { label }));
  await Promise.all([rta.token('vehicle', { label }), rta.api('POST', `/v1/operators`, { name: 'h', role: 'viewer' })]);
  await run('operators tokens create h --label', label);
  const revoked = await run(`revoke ${id} --reason other --wait --note`, label);
  const lines = [
    'list',
    'list --json',
    'lag',
    'log',
    'status',
    'token list',
    'operators tokens list',
    `revoke ${id} --reason other --dry-run`,
  ];
  for (const { stdout } of [revoked, ...(await Promise.all(lines.map((line) => run(line))))]) {
    expect(stdout).toMatch(/x\\u001b\[2J\\(u000a|n)Status revoked\\u009b\\u202e巴士/);
    expect(stdout.replaceAll('\n', '')).not.toMatch(/[\p{Cc}\p{Bidi_Control}]/u);
  }
  await rta.retire(rsu.id);
});

test('revoke --wait fails while a connected RSU is silent, and returns once it has acknowledged', async () => {
  const [car, slow, offline] = await Promise.all(['vehicle', 'rsu', 'rsu'].map((kind) => newDevice(rta, kind)));
  const feed = await openFeed(rta, slow, { acknowledge: false });
  const late = await run(`revoke ${car.id} --reason lost --wait --timeout 0.2s --json`);
  expect([late.code, late.json.error.code]).toEqual([1, 'timeout']);
  expect(late.json.error.message).toMatch(new RegExp(`${car.id} is revoked.*not acknowledged it: ${slow.id}\\.`));

  const waiting = run(`revoke ${car.id} --reason lost --wait`);
  feed.acknowledge('vehicle', (await rta.revoke(car.id)).version);
  const { code, stdout } = await waiting;
  expect([code, stdout]).toEqual([
    0,
    expect.stringMatching(new RegExp(`already revoked.*1 of 2 RSUs.*Offline.*${offline.id}`, 's')),
  ]);
  await feed.close();
});

test('reports are listed, dismissed and upheld, and the policy is shown and set', async () => {
  const [car, rsu] = [await newDevice(rta, 'vehicle'), await newDevice(rta, 'rsu')];
  await upload(rta, rsu, [await report(rta, rsu, car.id), await report(rta, rsu, car.id, { backedBy: car.key })]);
  expect((await run('reports')).stdout).toMatch(
    new RegExp(`\n2 +open +${car.id} +${rsu.id} +out-of-range +yes +111195 m`),
  );
  expect(await json('reports dismiss 1')).toMatchObject({ id: 1, status: 'dismissed' });
  expect(await json('reports revoke 2')).toMatchObject({ id: car.id, status: 'revoked' });
  expect(await json('reports --status dismissed --subject', car.id)).toMatchObject({ items: [{ id: 1 }] });
  expect((await run('policy threshold --rsus 1 --window 10m --count-unbacked')).stdout).toMatch(/Risk: Anyone/);
  expect(await json('policy')).toMatchObject({ mode: 'threshold', rsus: 1, windowSeconds: 600, countUnbacked: true });
  expect((await json('policy review')).mode).toBe('review');
});

test('devices are listed, searched, edited, and revoked several at once or from a file', async () => {
  const rows = [1, 2, 3, 4].map((number) => ({ key: newKey().hex, plate: `TAXI ${number}` }));
  await rta.api('POST', '/v1/imports', { kind: 'vehicle', rows });
  const ids = (await json('list --kind vehicle --search taxi --all')).items.map(({ id }) => id);
  const first = await json('list --kind vehicle --search taxi --limit 3');
  const rest = await json(`list --kind vehicle --search taxi --after ${first.next}`);
  expect([first.items.length, rest]).toMatchObject([3, { items: [{ id: ids[3] }], next: null }]);
  expect(await json(`edit ${ids[0]} --label Cab --at 1,2 --plate`, '')).toMatchObject({ label: 'Cab', plate: null });

  expect((await json(`revoke ${ids[0]} ${ids[1]} --reason lost --dry-run`)).items).toMatchObject([
    { status: 'active' },
    { status: 'active' },
  ]);
  expect(await json(`revoke ${ids[0]} ${ids[1]} --reason lost --wait`)).toMatchObject({
    items: [{ repeated: false }, { repeated: false }],
    propagations: [{ kind: 'vehicle', pending: { count: 0 } }],
  });
  const file = join(tempFolder(), 'stolen.txt');
  writeFileSync(file, 'taxi-3\n');
  expect(await json(`revoke --reason stolen --dry-run --from ${file}`)).toMatchObject({ ids: [ids[2]] });
  expect(await json(`revoke --reason stolen --wait --from ${file}`)).toMatchObject({ revoked: 1, propagations: [{}] });
  expect(await json('list --search taxi --status active')).toMatchObject({ items: [{ id: ids[3] }] });
  expect((await json(`show ${ids[0]}`)).history.map(({ action }) => action)).toEqual(['revoke', 'edit', 'import']);
  expect((await json('lag --state offline --limit 1')).items).toMatchObject([{ state: 'offline' }]);
});

test('an admin is added, signs in, manages tokens, and is recovered with the break-glass token', async () => {
  const added = await run('operators add Alice --role admin --expires 1d');
  expect(added.stdout).toMatch(/^sakmp_operator_[\w-]{43}\n$/);
  const asAlice = async (line, SAKMP_TOKEN = added.stdout) =>
    (await sakmp([...line.split(' '), '--json'], { env: { ...adminEnv(rta), SAKMP_TOKEN } })).json;
  const [{ url }, { number }] = await Promise.all([asAlice('console'), asAlice('token create --kind rsu')]);
  expect((await signIn(rta, { code: url.split('#sign-in=')[1] })).body.name).toBe('alice');
  expect(await asAlice(`token cancel ${number} --note mistake`)).toMatchObject({ status: 'void' });
  expect(await json('log --actor alice --limit 1')).toMatchObject({
    items: [{ action: 'void-token', note: 'mistake' }],
  });
  expect((await asAlice('operators set alice --role viewer')).error.code).toBe('last-admin');
  expect(await asAlice('operators remove h')).toMatchObject({ name: 'h' });

  const [lost] = (await json('operators tokens list alice')).items;
  expect(await json(`operators tokens revoke ${lost.number}`)).toMatchObject({ status: 'revoked' });
  expect((await asAlice('whoami')).error.code).toBe('unauthenticated');
  const { token } = await json('operators tokens create alice');
  expect(await asAlice('operators', token)).toMatchObject({ items: [{ name: 'alice', role: 'admin' }] });
});

test.each([
  ['revoke V-0 --from list.csv --reason lost', {}, 2, 'invalid-argument', /either IDs or --from/],
  ['revoke V-0', {}, 2, 'invalid-argument', /--reason: key-compromise, stolen/],
  ['statsu', {}, 2, 'invalid-argument', /Did you mean status\? See "sakmp --help"/],
  ['token create --kind rsu --at 91,0', {}, 2, 'invalid-argument', /LAT,LON.*sakmp token create --help/],
  ['show car', {}, 1, 'invalid-argument', /IDs look like V-12/],
  ['show V-999', {}, 1, 'not-found', /no device V-999/],
  ['status', { SAKMP_TOKEN: 'wrong' }, 1, 'unauthenticated', /Check SAKMP_TOKEN/],
  ['status', { SAKMP_TOKEN: undefined }, 1, 'not-configured', /SAKMP_TOKEN is not set.*admin\.env/],
  ['status', { SAKMP_URL: 'localhost:8787' }, 1, 'invalid-argument', /must look like https/],
])('"%s" with %j fails with its cause and remedy', async (line, env, exitCode, code, why) => {
  const result = await sakmp([...line.split(' '), '--json'], { env: { ...adminEnv(rta), ...env } });
  expect([result.code, result.json]).toEqual([exitCode, { error: { code, message: expect.stringMatching(why) } }]);
  expect(result.stderr).toBe(`sakmp: ${result.json.error.message}\n`);
});

test('a server that is no RTA, and one that is gone, are told apart', async () => {
  const portal = createServer((_, response) => response.end('<html>Sign in</html>')).listen(0, '127.0.0.1');
  onTestFinished(() => void portal.close());
  await once(portal, 'listening');
  const env = { ...adminEnv(rta), SAKMP_URL: `http://127.0.0.1:${portal.address().port}` };
  expect((await sakmp(['status', '--json'], { env })).json.error.code).toBe('bad-response');
  await once(portal.close(), 'close');
  expect((await sakmp(['status', '--json'], { env })).json.error.code).toBe('rta-unreachable');
});

test('a closed pipe ends a command quietly', async () => {
  const { child, ended } = spawnSakmp(['status'], { env: adminEnv(rta) });
  child.stdout.destroy();
  expect(await ended).toMatchObject({ code: 0, stderr: '' });
});

test('every command has help with an example of itself', async () => {
  const lacking = commandsOf().filter(([path, command]) => {
    let help = '';
    command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
    return !new RegExp(`Examples?:.*${path}`, 's').test(help);
  });
  expect(lacking.map(([path]) => path)).toEqual([]);
  const { code, stdout } = await sakmp(['token', 'create', '--help']);
  expect([code, stdout]).toEqual([0, expect.stringMatching(/--json.*Examples:.*sakmp token create/s)]);
});
