import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { fold } from '../../../protocol/api/matching.ts';
import { adminEnv, LAUNCHER, sakmp, tempFolder } from '../../support/cli.ts';
import { startRta } from '../../support/rta.ts';
import { pair } from '../operator/fleet/samples.ts';

const rta = await startRta();
afterAll(() => rta.stop());

const VEHICLES = [
  { plate: 'B-MW 123', label: 'Ann Example' },
  { plate: 'M-AB 1234' },
  { plate: 'MA-B 1234' },
  { plate: 'N/A', vin: 'unknown' },
  { plate: 'V 5' },
  { plate: 'А777МР77', label: 'Αθήνα ٣' },
  { plate: 'أ ب ج ١٢٣٤' },
  { plate: '京A·88888' },
  { vin: 'WVWZZZ1JZXWOOO1I7' },
  { vin: 'WDB9066331S100010', plate: 'SKE 4387 E' },
  { plate: 'R 7' },
];
for (const [kind, all] of Object.entries({ vehicle: VEHICLES, rsu: [{ label: 'A1 12' }, { plate: 'MAST 1' }] })) {
  await rta.api('POST', '/v1/imports', {
    kind,
    rows: all.map((row, at) => ({ key: pair(`${kind} ${at}`).hex, ...row })),
  });
}
// As release 0.1.0 stored them.
const narrow = (column) => `${column}_fold = replace(replace(upper(${column}), ' ', ''), '-', '')`;
await rta.sql(`update devices set ${['label', 'vin', 'plate'].map(narrow)}`);

function fileOf(...lines) {
  const path = join(tempFolder(), 'list');
  writeFileSync(path, `${lines.flat().join('\n')}\n`);
  return path;
}
const revoke = (file, ...flags) =>
  sakmp(['revoke', '--from', file, '--reason', 'stolen', ...flags], { env: adminEnv(rta) });
const statusOf = async (id) => (await rta.api('GET', `/v1/devices/${id}`)).body.status;

/** The outcome and devices of each row, from the saved result of a dry run. */
async function outcomes(lines, ...flags) {
  const output = join(tempFolder(), 'result.json');
  await revoke(fileOf(lines), '--dry-run', '--output', output, ...flags);
  const rows = {};
  for (const { input, outcome, id } of JSON.parse(readFileSync(output, 'utf8')))
    rows[input] = `${rows[input] ?? outcome} ${id ?? ''}`.trim();
  return rows;
}

test('a line without a column is acted on only if it is sure, also for devices that a release stored', async () => {
  const expected = {
    BMW123: 'to revoke V-0',
    'b mw123': 'to revoke V-0',
    'BM-W 123': 'near V-0',
    'M-AB 1234': 'to revoke V-1',
    MAB1234: 'ambiguous V-1 V-2',
    'N/A': 'blank',
    'V 3': 'near V-3',
    'R 1': 'near R-1',
    'v-3': 'to revoke V-3',
    'V 5': 'ambiguous V-5 V-4',
    'R 7': 'to revoke V-10',
    'R-7': 'near V-10',
    'V-999': 'bad',
    A777MP77: 'to revoke V-5',
    'أ ب ج 1234': 'to revoke V-6',
    京A88888: 'to revoke V-7',
    WVWZZZ1JZXW000117: 'to revoke V-8',
    WDB9066331SIOOQ1O: 'to revoke V-9',
    'SK E4387E': 'near V-9',
    'A-112': 'near R-0',
    'MAST 1': 'near R-1',
    'Ann Example': 'to revoke V-0',
    'SKE 4387 E (trailer)': 'bad',
    'ZZ 999': 'unknown',
  };
  expect(await outcomes(Object.keys(expected))).toEqual(expected);
  for (const [search, id] of [
    ['a777m', 'V-5'],
    ['۱۲۳۴', 'V-6'],
    ['ZXW0001', 'V-8'],
    ['ske.4387', 'V-9'],
  ]) {
    expect(
      (await rta.api('GET', `/v1/devices?${new URLSearchParams({ search })}`)).body.items.map((each) => each.id),
    ).toContain(id);
  }
});

test('digits of every script fold to their values', () => {
  const systems = Intl.supportedValuesOf('numberingSystem').filter((name) => name !== 'hanidec');
  const written = systems.map((numberingSystem) =>
    (9876543210).toLocaleString('en', { numberingSystem, useGrouping: false }),
  );
  expect(new Set(written).size).toBeGreaterThan(50);
  expect(new Set(written.map(fold))).toEqual(new Set(['9876543210']));
});

test('a cell matches only in its own column, and a placeholder is empty', async () => {
  const expected = {
    '1,,,Ann Example': 'blank',
    '2,N/A,UNKNOWN,Bo': 'blank',
    '3,V 5,,Cy': 'to revoke V-4',
    '4,V-3,,Di': 'unknown',
    '5,A1 12,,Ed': 'unknown',
    '6,SKE4387E,???,Flo': 'to revoke V-9',
    '7,SKE4387E,WDB9066331S999999,Gus': 'near V-9',
    '8,SK E4387E,WDB9066331S100010,Hal': 'to revoke V-9',
  };
  expect(await outcomes(['Case,Plate,VIN,Name', ...Object.keys(expected)])).toEqual(expected);
  const strange = ['Case,Licence No.,Name', '1,SKE4387E,Ann Example'];
  expect(await revoke(fileOf(strange))).toMatchObject({ code: 1, stderr: expect.stringContaining('"Licence No."') });
  expect(await outcomes(strange, '--column', 'plate=Licence No.')).toEqual({ [strange[1]]: 'to revoke V-9' });
});

test.each(['Status', 'Case status', 'Recovered'])('a column %s stops the run until it is heeded', async (heading) => {
  const lines = [`Plate,${heading}`, 'R 7,STOLEN', 'BMW123,Recovered'];
  expect(await revoke(fileOf(lines), '--skip-bad-rows')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining(`"${heading}"`),
  });
  expect(await statusOf('V-10')).toBe('active');
  expect(Object.values(await outcomes(lines, '--status', 'stolen'))).toEqual(['to revoke V-10', 'skipped']);
});

test('strangers are only counted, and no number of bad rows hides an ambiguous one', async () => {
  const many = (start) => Array.from({ length: 120 }, (_, n) => `${start}${1000 + n}`);
  const stopped = await revoke(fileOf(many('QQ '), many('V-'), 'MAB1234', 'R 7'), '--json');
  expect(stopped).toMatchObject({ code: 1, json: { revoked: 0, unknown: 120, rejected: 121 } });
  expect(stopped.json.problems[0]).toMatchObject({ row: 241, code: 'ambiguous' });

  const [national, output] = [fileOf(many('QQ '), 'A777MP77'), join(tempFolder(), 'result.csv')];
  expect(await revoke(national, '--strict', '--json')).toMatchObject({ code: 1, json: { revoked: 0, rejected: 120 } });
  expect((await revoke(fileOf(many('QQ ')))).code).toBe(1);
  expect((await revoke(national, '--output', join(output, 'nowhere.csv'))).code).toBe(1);
  const { code, stdout, stderr } = await revoke(national, '--output', output);
  expect([code, stdout]).toEqual([0, 'Revoked 1 device; 0 already out of service, 0 rejected.\n']);
  expect(stderr).toMatch(/121 +revoked +V-5 .*A777MP77\n120 rows not registered/);
  expect(readFileSync(output, 'utf8').split('\r\n').slice(-3)).toEqual([
    '120,QQ 1119,unknown,,,,,',
    '121,A777MP77,revoked,V-5,А777МР77,,Αθήνα ٣,',
    '',
  ]);
});

/** Runs a list with pipes that pass for a terminal, and answers each question in turn. */
async function atTerminal(file, ...answers) {
  const terminal = 'data:text/javascript,process.stdin.isTTY=process.stdout.isTTY=true';
  const args = ['--import', terminal, LAUNCHER, 'revoke', '--from', file, '--reason', 'stolen'];
  const child = spawn(process.execPath, args, { env: { ...process.env, ...adminEnv(rta) } });
  let [shown, asked] = ['', 0];
  child.stdout.setEncoding('utf8').on('data', (text) => {
    shown += text;
    if (shown.split(/row out: |\[y\/N\] /).length - 1 === asked) return;
    const answer = answers[asked++];
    if (answer === undefined) child.stdin.end();
    else child.stdin.write(`${answer}\n`);
  });
  const [code] = await once(child, 'close');
  return { code, shown };
}

test('at a terminal a list asks about each doubtful row, and then before it acts', async () => {
  const file = fileOf('MAB1234', 'BM-W 123', '京A88888');
  const statuses = () => Promise.all(['V-0', 'V-1', 'V-2', 'V-7'].map(statusOf));
  const declined = await atTerminal(file, 'V-2', '', '');
  expect(declined).toMatchObject({ code: 1, shown: expect.stringContaining('Revoke 2 devices? [y/N]') });
  expect((await atTerminal(file, 'V-2')).code).toBe(1);
  expect(await statuses()).toEqual(['active', 'active', 'active', 'active']);
  expect((await atTerminal(file, 'V-9', 'v-2', '', 'y')).code).toBe(0);
  expect(await statuses()).toEqual(['active', 'active', 'revoked', 'revoked']);
});
