import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { afterAll, expect, onTestFinished, test } from 'vitest';
import { adminEnv, LAUNCHER, sakmp, tempFolder } from '../../support/cli.ts';
import { startRta } from '../../support/rta.ts';
import { newDevice, newKey, openFeed } from '../../worker/device.ts';
import { report, upload } from '../../worker/reporting.ts';

const rta = await startRta();
afterAll(() => rta.stop());

const run = (line, ...rest) => sakmp([...line.split(' '), ...rest], { env: adminEnv(rta) });
const json = async (line, ...rest) => (await run(line, ...rest, '--json')).json;
const enrolled = async (kind, details) => newDevice(rta, kind, await rta.token(kind, details));
const statusOf = async ({ id }) => (await rta.api('GET', `/v1/devices/${id}`)).body.status;

function fileOf(text) {
  const file = join(tempFolder(), 'list.csv');
  writeFileSync(file, text);
  return file;
}

test('devices are suspended and resumed by plate, VIN and list, and a revoked one stays revoked', async () => {
  const car = await enrolled('vehicle', { plate: 'SBS 1234 A' });
  const van = await enrolled('vehicle', { vin: '1HGCM82633A004352' });
  expect(await json('suspend sbs1234a 1HGCM82633AOO4352 --reason stolen --wait')).toMatchObject({
    items: [car, van].map(({ id }) => ({ id, status: 'suspended' })),
    propagations: [{ kind: 'vehicle' }],
  });
  expect((await run('log --since 5m --action suspend')).stdout).toMatch(/suspend +V-0 +SBS 1234 A +stolen/);
  expect((await json('log --until 5m')).items).toEqual([]);
  await rta.revoke(van.id);
  const list = (status) => fileOf(`id,status\n${car.id},${status}\n${van.id},${status}\n`);
  expect((await json('resume --from', list('stolen'))).error.code).toBe('ambiguous');
  expect(await json('resume --from', list('recovered'))).toMatchObject({ resumed: 1, unchanged: 1 });
  expect([await statusOf(car), await statusOf(van)]).toEqual(['active', 'revoked']);
  expect(await json('suspend --reason lost --from', list('lost'))).toMatchObject({ suspended: 1, unchanged: 1 });
  expect((await run('resume SBS1234A')).stdout).toMatch(/^V-0 is active, as of version/);
});

test('a plate that fits several devices, nearly fits, or reads as an ID, changes nothing', async () => {
  const cars = [];
  for (const plate of ['TWIN 1', 'TWIN 1', 'B-MW 123', 'V0']) cars.push(await enrolled('vehicle', { plate }));
  const answers = await Promise.all(['TWIN1', 'BM-W 123', 'V0'].map((term) => json('revoke --reason lost', term)));
  expect(answers.map(({ error }) => error.code)).toEqual(Array(3).fill('ambiguous'));
  expect((await json('revoke --reason lost', 'B-MW 123', 'NOBODY 9')).error.code).toBe('invalid-argument');
  expect(await Promise.all([{ id: 'V-0' }, ...cars].map(statusOf))).toEqual(Array(5).fill('active'));
});

test("a production line's tokens are made by number or from a file, and none that was made is lost", async () => {
  const many = await run('token create --kind vehicle --count 10');
  expect(new Set(many.stdout.match(/^sakmp_enrol_[\w-]+$/gm)).size).toBe(10);

  const output = join(tempFolder(), 'tokens.csv');
  const create = (text, ...rest) =>
    json('token create --kind vehicle --output', output, '--from', fileOf(text), ...rest);
  const rows = 'plate,label\nLINE 1,=cmd\nLINE 2,Zoë\n';
  expect((await create(`${rows}Total,\n`)).error.code).toBe('bad-rows');
  expect(await create(rows)).toMatchObject({ count: 2, output });
  const [, first, second] = readFileSync(output, 'utf8').split('\r\n');
  expect([first, statSync(output).mode & 0o777]).toEqual([expect.stringContaining(",'=cmd,,LINE 1,"), 0o600]);
  const { id } = await newDevice(rta, 'vehicle', second.split(',')[0]);
  expect(await json('show line2')).toMatchObject({ id, label: 'Zoë', origin: 'enrolled' });
  expect((await create(rows)).error.message).toMatch(/exists/);

  await rta.control('faults', [{ at: 'd1 .*insert into "tokens"', after: 2, times: 1 }]);
  const cut = await json('token create --kind rsu --count 20');
  expect([cut.error.code, cut.items.length]).toEqual(['unavailable', 7]);
  expect(await rta.sql("select id from tokens where kind = 'rsu'")).toHaveLength(7);
});

test("an RSU's connection and its misplaced report are shown", async () => {
  const rsu = await enrolled('rsu', { position: { lat: 2, lon: 103 } });
  const car = await enrolled('vehicle');
  expect((await run('show', rsu.id)).stdout).toMatch(/Connection +offline, with no connection on record/);
  await (await openFeed(rta, rsu)).close();
  await upload(rta, rsu, [await report(rta, rsu, car.id, { backedBy: car.key })]);
  const lines = [`show ${rsu.id}`, 'lag --ended closed', 'lag --software 9.9.9', 'reports show 1', `show ${car.id}`];
  const [shown, closed, none, filed, subject] = await Promise.all(lines.map((line) => run(line)));
  expect(shown.stdout).toMatch(/Connection +offline for 0 h 0 min \(since .*\nEnded +the RSU closed it\nSoftware/);
  expect([closed.stdout, none.stdout]).toEqual([expect.stringMatching(/R-0 +offline.* closed /), 'No RSUs match.\n']);
  expect(filed.stdout + filed.stderr).toMatch(/RSU misplaced +111195 m.*Evidence.*may be honest/s);
  expect(subject.stdout).toMatch(/Open reports +1\n/);
});

test("--url is heeded, and the local RTA's token goes nowhere else", async () => {
  const heard = [];
  const other = createServer((request, response) => response.end(String(heard.push(request.headers.authorization))));
  await once(other.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void other.close());
  const elsewhere = `http://127.0.0.1:${other.address().port}`;
  const cwd = tempFolder();
  mkdirSync(join(cwd, '.sakmp'));
  writeFileSync(join(cwd, '.sakmp/admin.env'), `SAKMP_URL=${rta.url}\nSAKMP_TOKEN=${rta.adminToken}\n`);
  const ask = async (line, url, options) => (await sakmp([...line.split(' '), '--url', url, '--json'], options)).json;
  const answers = await Promise.all([
    ask('whoami', `${rta.url}/`, { cwd }),
    ask('reports', rta.url, { env: { ...adminEnv(rta), SAKMP_URL: elsewhere } }),
    ask('whoami', elsewhere, { cwd }),
    ask('audit', elsewhere, { cwd, env: adminEnv(rta) }),
  ]);
  const refused = { error: { code: 'not-configured' } };
  expect(answers).toMatchObject([{ role: 'admin' }, { items: [{ id: 1 }] }, refused, refused]);
  expect(heard).toEqual([]);
});

test('a name may have accents and spaces, but may not pass for another', async () => {
  const { token } = await json('operators add --role admin', ' Zoe\u0308  O’Neil ');
  const env = { ...adminEnv(rta), SAKMP_TOKEN: token };
  await sakmp(['operators', 'tokens', 'create', "ZOË O'NEIL"], { env });
  expect((await json('log --actor', "Zoë O'Neil")).items).toMatchObject([{ actor: "zoë o'neil" }]);
  const add = async (name) => (await rta.api('POST', '/v1/operators', { name, role: 'viewer' })).body.code;
  for (const name of ['zoe oneil', 'break glass', 'dévice', 'p\u043elicy', 'ＲＴＡ']) {
    expect(await add(name), name).toBe('operator-exists');
  }
  for (const name of ['a\u202eb', 'a\u3164', 'a\nb', '=sum', 'a/b', ' '])
    expect(await add(name), name).toBe('invalid-request');
  for (const name of ['李 明', 'प्रिया', 'a.b', 'ab']) expect(await add(name), name).toBeUndefined();
});

test('an export has the anchors, says so, and gives them to another import', async () => {
  const { hex } = newKey();
  await rta.api('POST', '/v1/imports', { kind: 'vehicle', anchors: true, rows: [{ key: hex, plate: 'ANCHORED' }] });
  const { stdout, stderr } = await run('export devices --search anchored');
  expect([stdout, stderr]).toEqual([expect.stringContaining(`,${hex}\r\n`), expect.stringMatching(/--anchors/)]);
  const again = await json('import --kind vehicle --anchors --column key=anchor', fileOf(stdout));
  expect(again).toMatchObject({ unchanged: 1, rejected: 0 });
});

test('bash completes commands, options and their choices, and leaves files to the shell', () => {
  const script = `sakmp() { "${process.execPath}" "${LAUNCHER}" "$@"; }
    source <(sakmp completion bash)
    offer() { COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1)); _sakmp; echo "\${COMPREPLY[@]}"; }
    offer sakmp susp; offer sakmp token create --cou; offer sakmp suspend --reason sto; offer sakmp import ''`;
  expect(execFileSync('bash', ['-c', script], { encoding: 'utf8' })).toBe('suspend\n--count\nstolen\n\n');
});
