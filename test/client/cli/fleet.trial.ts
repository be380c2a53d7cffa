import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { afterAll, expect, onTestFinished, test } from 'vitest';
import { MAX_LISTED_PROBLEMS } from '../../../client/operator/fleet/limits.ts';
import { MAX_IMPORT_ROWS } from '../../../protocol/api/limits.ts';
import { adminEnv, LAUNCHER, sakmp, spawnSakmp, tempFolder } from '../../support/cli.ts';
import { startRta } from '../../support/rta.ts';
import { pair, quoted } from '../operator/fleet/samples.ts';

const rta = await startRta();
afterAll(() => rta.stop());

const run = (line, env = {}) => sakmp(line.split(' '), { env: { ...adminEnv(rta), ...env } });
const json = async (line, env) => (await run(`${line} --json`, env)).json;
const active = async (kind = 'vehicles') => (await rta.api('GET', '/v1/status')).body[kind].active;
const find = async (term) => (await rta.api('POST', '/v1/lookups', { terms: [term] })).body.results[0].devices[0];
const rowsAndCodes = ({ problems }) => problems.map(({ row, code }) => [row, code]);

function fileOf(...lines) {
  const path = join(tempFolder(), 'file');
  writeFileSync(path, `${lines.flat().join('\n')}\n`);
  return path;
}

/** Stands between the command and the RTA. `meddle` sees each body after the RTA has, and may lose the answer. */
async function proxy(meddle = () => 'pass') {
  const bodies = [];
  const server = createServer(async (request, response) => {
    const body = (await buffer(request)).toString();
    bodies.push(body);
    const answer = await rta.api(request.method, request.url, body ? JSON.parse(body) : undefined);
    const fate = await meddle(body && JSON.parse(body));
    if (fate === 'cut') request.socket.destroy();
    else if (fate === 'pass') response.writeHead(answer.status).end(JSON.stringify(answer.body));
    else response.writeHead(fate).end('<html>Try later</html>');
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  return { bodies, env: { SAKMP_URL: `http://127.0.0.1:${server.address().port}` } };
}

test.each(['vehicle', 'rsu'])('an imported %s fetches its ID and syncs by proving its key', async (kind) => {
  const keys = pair(`factory ${kind}`);
  const file = fileOf('Public Key;Name;Lat;Lon', `${quoted(keys.spki('pem'))};Unit ${kind};-33,9;151,2`);
  const dir = join(tempFolder(), 'device');
  const { authority } = await json('status');
  const enrol = `enrol --key ${fileOf(keys.secret('pkcs8', 'pem'))} --kind ${kind} --authority ${authority} --dir ${dir}`;
  expect(await json(`import ${file} --kind ${kind} --dry-run`)).toMatchObject({
    imported: 1,
    unchanged: 0,
    rejected: 0,
  });
  expect((await json(enrol)).error.code).toBe('device-unknown');

  expect(await json(`import ${file} --kind ${kind}`)).toMatchObject({
    imported: 1,
    unchanged: 0,
    rejected: 0,
    problems: [],
  });
  const device = await find(keys.fingerprint);
  expect(device).toMatchObject({ kind, label: `Unit ${kind}`, position: { lat: -33.9, lon: 151.2 } });
  expect(await json(enrol)).toMatchObject({ id: device.id });
  expect(await json(`sync --dir ${dir}`)).toMatchObject({ id: device.id });
  expect(await json(`import ${file} --kind ${kind}`)).toMatchObject({ imported: 0, unchanged: 1, rejected: 0 });
});

test('a bad row stops everything unless it is skipped, and no private key leaves the machine', async () => {
  const [known, good, leaked] = ['known', 'good', 'leaked'].map(pair);
  await json(`import ${fileOf('key,label', `${known.hex},Before`)} --kind vehicle`);
  const secret = leaked.scalar.toString('hex');
  const file = fileOf(
    'key,label',
    `${known.hex},After`,
    `${good.hex},Good`,
    `${leaked.hex},${secret}`,
    `${good.compressed},Twin`,
  );
  const { bodies, env } = await proxy();
  const before = await active();

  const stopped = await run(`import ${file} --kind vehicle --json`, env);
  expect(stopped).toMatchObject({
    code: 1,
    json: { imported: 0, unchanged: 0, rejected: 3, error: { code: 'bad-rows' } },
  });
  expect(rowsAndCodes(stopped.json)).toEqual([
    [2, 'key-in-use'],
    [4, 'private-key'],
    [5, 'key-repeated'],
  ]);
  expect(await active()).toBe(before);

  const skipped = await run(`import ${file} --kind vehicle --skip-bad-rows`, env);
  expect(skipped).toMatchObject({ code: 0, stdout: 'Imported 1 vehicle; 0 unchanged, 3 rejected.\n' });
  expect(skipped.stderr).toContain('Row 5: Its key is a duplicate of the one in row 3.');
  expect(await active()).toBe(before + 1);
  expect(JSON.stringify([bodies, stopped, skipped])).not.toContain(secret.slice(0, 16));
});

test('every bad row is counted, the first are listed, and their text stays text in a terminal', async () => {
  const file = fileOf('key,lat,lon', Array(250).fill(`${pair('hostile').hex},\u001b[2J,1`));
  const [plain, result] = await Promise.all([run(`import ${file} --kind rsu`), json(`import ${file} --kind rsu`)]);
  expect([result.rejected, result.problems.length]).toEqual([250, MAX_LISTED_PROBLEMS]);
  expect(plain.stderr).toContain('"\\u001b[2J"');
  expect(plain.stderr).toContain('150 more bad rows');
});

test.each(['-', '/dev/stdin'])('a pipe is imported as %s', async (name) => {
  const args = [LAUNCHER, 'import', name, '--kind', 'vehicle', '--json'];
  const stdout = await new Promise((resolve) => {
    const options = { env: { ...process.env, ...adminEnv(rta) } };
    execFile(process.execPath, args, options, (_, text) => resolve(text)).stdin.end(`key\n${pair(name).compressed}\n`);
  });
  expect(JSON.parse(stdout)).toMatchObject({ imported: 1 });
});

test('a file that is missing, or an empty folder, is named as such', async () => {
  for (const path of [tempFolder(), join(tempFolder(), 'none.csv')]) {
    expect((await json(`import ${path} --kind rsu`)).error.code).toBe('unreadable-file');
  }
});

test('an import that is killed half way is completed by running it again, through lost answers', async () => {
  const total = 2 * MAX_IMPORT_ROWS + 100;
  const file = fileOf(
    'key,label',
    Array.from({ length: total }, (_, n) => `${pair(`big ${n}`).compressed},Big ${n}`),
  );
  const before = await active();
  const scratch = tempFolder();
  const killer = await proxy(({ dryRun }) => (dryRun ? 'pass' : first.stop('SIGKILL').then(() => 'cut')));
  const first = spawnSakmp(['import', file, '--kind', 'vehicle'], {
    env: { ...adminEnv(rta), ...killer.env, TMPDIR: scratch },
  });
  await first.ended;
  expect(await active()).toBe(before + MAX_IMPORT_ROWS);
  expect(readdirSync(scratch)).toEqual([]);

  const fates = [502, 'pass', 'pass', 'pass', 'pass', 'pass', 'cut'];
  const flaky = await proxy(() => fates.shift() ?? 'pass');
  const second = await run(`import ${file} --kind vehicle --json`, flaky.env);
  // The last chunk's answer was lost, so its retry finds those rows there.
  expect(second.json).toMatchObject({ imported: MAX_IMPORT_ROWS, unchanged: MAX_IMPORT_ROWS + 100, rejected: 0 });
  expect(second.stderr).toContain('Importing: rta-unreachable; trying again');
  expect(await active()).toBe(before + total);
  const slot = async (label) => Number((await find(label)).id.slice(2));
  expect((await slot(`Big ${total - 1}`)) - (await slot('Big 0'))).toBe(total - 1);
});

test('a folder is imported with the VINs that its files are named by, and --update corrects only what is given', async () => {
  const [folder, vins] = [tempFolder(), ['WDB9066331S200001', 'WDB9066331S200002']];
  for (const vin of vins) writeFileSync(join(folder, `${vin}.pem`), pair(vin).spki('pem'));
  writeFileSync(join(folder, 'README.txt'), 'Keys of May');
  expect(await json(`import ${folder} --kind vehicle`)).toMatchObject({
    imported: 2,
    remarks: [expect.stringContaining('README')],
  });

  const [one, two, fresh] = [...vins, 'fresh'].map(pair);
  const file = fileOf('key,plate,vin,lat,lon', `${one.hex},UP 1,,48.1,11.5`, `${two.hex},,,,`, `${fresh.hex},UP 3,,,`);
  expect(await json(`import ${file} --kind vehicle`)).toMatchObject({ imported: 0, rejected: 2 });
  const { stderr } = await run(`import ${file} --kind vehicle --update --dry-run`);
  expect(stderr).toMatch(/UP 3.*no plate, no position → plate "UP 1", position 48.1,11.5/s);
  expect((await find(vins[0])).plate).toBe(null);
  expect(await json(`import ${fileOf(one.hex)} --kind rsu --update`)).toMatchObject({ updated: 0, rejected: 1 });
  expect(await json(`import ${file} --kind vehicle --update`)).toMatchObject({ imported: 1, updated: 1, unchanged: 1 });
  expect(await find('UP 1')).toMatchObject({ vin: vins[0], position: { lat: 48.1, lon: 11.5 } });
  expect(await json(`import ${file} --kind vehicle --update`)).toMatchObject({ imported: 0, updated: 0, unchanged: 3 });
});

test.each([
  ['json', '[\n{'],
  ['tsv', '\ufeffid\t'],
  ['xlsx', 'PK'],
])('an export named .%s is one, and is imported again unchanged', async (extension, start) => {
  await rta.api('POST', '/v1/imports', {
    kind: 'vehicle',
    rows: [{ key: pair('named').hex, label: '=Named', plate: '007' }],
  });
  const [output, log] = ['fleet', 'log'].map((name) => join(tempFolder(), `${name}.${extension}`));
  await Promise.all([run(`export devices --search named --output ${output}`), run(`export log --output ${log}`)]);
  for (const file of [output, log]) expect(readFileSync(file, 'utf8').slice(0, start.length)).toBe(start);
  expect(await json(`import ${output} --kind vehicle`)).toMatchObject({ imported: 0, unchanged: 1, rejected: 0 });
  expect((await json(`export log --output ${log}.pdf`)).error.code).toBe('invalid-argument');
});

test.each(['csv', 'jsonl'])('an export as %s has every page, and is imported again unchanged', async (format) => {
  const labels = ['=HYPERLINK("x")', "'-1", ' padded ', 'two\r\nlines', '\u001b[2J巴士', '@a;b'];
  const rows = labels.map((label) => ({
    key: pair(label).hex,
    label,
    plate: '+1',
    position: { lat: -1e-7, lon: -70.6 },
  }));
  await rta.api('POST', '/v1/imports', { kind: 'vehicle', rows });
  const output = join(tempFolder(), `fleet.${format}`);
  const count = await active();
  const query = 'export devices --kind vehicle --status active';
  expect(await json(`${query} --output ${output}`)).toEqual({ exported: count, output });
  const text = readFileSync(output, 'utf8');
  expect((await run(`${query} --format ${format}`)).stdout).toBe(text);
  if (format === 'csv') expect(text).toContain(`,active,"'=HYPERLINK(""x"")",,'+1,-1e-7,-70.6,`);
  expect(await json(`import ${output} --kind vehicle`)).toMatchObject({ imported: 0, unchanged: count, rejected: 0 });
});

test('a failed export leaves the last one as it was', async () => {
  const output = fileOf('yesterday');
  expect((await json(`export log --output ${output}`, { SAKMP_TOKEN: 'wrong' })).error.code).toBe('unauthenticated');
  expect([readFileSync(output, 'utf8'), readdirSync(join(output, '..'))]).toEqual(['yesterday\n', ['file']]);
});

async function fleet(name, details) {
  const keys = details.map((_, index) => pair(`${name} ${index}`));
  const rows = details.map((detail, index) => ({ key: keys[index].hex, ...detail }));
  await rta.api('POST', '/v1/imports', { kind: 'vehicle', rows });
  return Promise.all(keys.map(async (key) => ({ ...key, ...(await find(key.fingerprint)) })));
}

test('a list is resolved whole before anything is revoked, and the log keeps the note as text', async () => {
  const cars = await fleet('list', [
    {},
    { plate: 'M-ÖB 12' },
    { vin: 'WDB123' },
    {},
    {},
    { plate: 'TWIN' },
    { plate: 'TWIN' },
  ]);
  const secret = cars[5].scalar.toString('hex');
  const good = [
    cars[0].id.toLowerCase(),
    'möb12',
    'wdb 123',
    cars[3].fingerprint.toUpperCase(),
    cars[4].compressed,
    cars[0].id,
  ];
  const file = fileOf(good, 'TWIN', 'NOPE 1', secret);
  const { bodies, env } = await proxy();
  const before = await active();
  const revoke = `revoke --from ${file} --reason stolen --strict --note =1+1`;

  const stopped = await run(`${revoke} --json`, env);
  expect(stopped).toMatchObject({ code: 1, json: { revoked: 0, rejected: 3, error: { code: 'bad-rows' } } });
  expect(rowsAndCodes(stopped.json)).toEqual([
    [7, 'ambiguous'],
    [8, 'not-found'],
    [9, 'private-key'],
  ]);
  expect(bodies.join()).not.toContain(secret);
  const ids = cars.slice(0, 5).map(({ id }) => id);
  expect(await json(`${revoke} --skip-bad-rows --dry-run`)).toMatchObject({ revoked: 5, ids });
  expect(await active()).toBe(before);

  expect(await json(`${revoke} --skip-bad-rows`)).toMatchObject({ revoked: 5, unchanged: 0, rejected: 3, ids });
  expect(await json(`${revoke} --skip-bad-rows`)).toMatchObject({ revoked: 0, unchanged: 5 });
  expect(await active()).toBe(before - 5);
  const log = (await run(`export log --action revoke --device ${ids[0]}`)).stdout.split('\r\n');
  expect(log).toEqual([
    '\ufeffid,time,actor,action,device,count,version,detail,reason,note,plate',
    expect.stringMatching(new RegExp(`,revoke,${ids[0]},.*,stolen,'=1\\+1,$`)),
    '',
  ]);
});

test('the columns of a row must agree, and together they tell twins apart', async () => {
  const cars = await fleet('table', [
    { plate: 'SAME', vin: 'A1' },
    { plate: 'SAME', vin: 'A2' },
    { plate: 'ONLY' },
    { label: 'L9' },
  ]);
  const file = fileOf(
    'Stolen in May',
    'ID;Number plate;VIN',
    '1;same;a2',
    '2;ONLY;A3',
    `${cars[0].id};ONLY;`,
    '4;L9;',
    '5;ONLY;A1',
  );
  const result = await json(`revoke --from ${file} --reason stolen --dry-run --skip-bad-rows`);
  expect(result.unknown).toBe(1);
  expect(result.ids).toEqual([cars[1].id, cars[2].id]);
  expect(rowsAndCodes(result)).toEqual([
    [5, 'ambiguous'],
    [7, 'ambiguous'],
  ]);
});

test('an export of several chunks serves as a revocation list, and its revoked keys cannot be imported', async () => {
  const rows = Array.from({ length: 1100 }, (_, n) => ({ key: pair(`mast ${n}`).hex }));
  await rta.api('POST', '/v1/imports', { kind: 'rsu', rows });
  const [output, count] = [join(tempFolder(), 'rsus.csv'), await active('rsus')];
  await run(`export devices --kind rsu --output ${output}`);
  expect(await json(`revoke --from ${output} --reason superseded`)).toMatchObject({ revoked: count, rejected: 0 });
  expect(await active('rsus')).toBe(0);
  const again = await json(`import ${output} --kind rsu`);
  expect([again.rejected, again.problems[0].code]).toEqual([count, 'key-revoked']);
});
