import { cpSync, existsSync, readdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, describe, expect, test } from 'vitest';
import { readRoot, readSecrets, stateFolder } from '../../../../client/cli/core/state-folder.ts';
import { readAnchorRecord, writeAnchorRecord } from '../../../../client/device/uplink/identity/anchor/record.ts';
import { fileStorage } from '../../../../client/node/index.ts';
import { adminEnv, sakmp, spawnSakmp, tempFolder } from '../../../support/cli.ts';
import { startRta } from '../../../support/rta.ts';
import { hasToken, newToken, PIN } from '../../../support/tokens.ts';

const rta = await startRta();
afterAll(() => rta.stop());
const [AT, authority] = [['--at', '1.3521,103.8198'], Buffer.from(rta.authority).toString('hex')];

/** Runs `sakmp --json`, and gives its result or its error's code. */
function runner(env) {
  return async (...args) => {
    const { json } = await sakmp([...args, '--json'], { env: { ...adminEnv(rta), ...env } });
    return json.error?.code ?? json;
  };
}

/** Makes a folder's key look as old as can be. */
async function age(dir) {
  const storage = fileStorage(dir);
  await storage.open();
  await writeAnchorRecord(storage, { ...(await readAnchorRecord(storage)), since: 1 });
  await storage.close();
}

function secretFile(text) {
  const path = join(tempFolder(), 'secret');
  writeFileSync(path, `${text}\n`);
  return path;
}

const custodies = ({ rootFiles }) => Object.fromEntries(rootFiles.map(({ name, custody }) => [name, custody]));

for (const kind of ['softhsm', 'tpm']) {
  describe.skipIf(!hasToken(kind))(kind, () => {
    test('a device enrols, renews and recovers with its token, and a copy of its folder on another unit does not', async () => {
      const [token, thiefs, folder] = [await newToken(kind), await newToken(kind), tempFolder()];
      const [run, thief] = [runner(token.env), runner(thiefs.env)];
      const [car, copy, fresh] = ['car', 'copy', 'fresh'].map((name) => join(folder, name));
      const { id } = await run(
        'enrol',
        '--token',
        await rta.token('vehicle'),
        '--anchor',
        token.uri('anchor'),
        '--dir',
        car,
      );
      for (const name of readdirSync(car)) expect(readFileSync(join(car, name)).includes(PIN), name).toBe(false);
      const { publicKey } = await run('anchor', 'make', token.uri('anchor'));
      expect((await sakmp(['show', id], { env: adminEnv(rta) })).stdout).toMatch(
        new RegExp(`Key age +0 h 0 min.*\\nAnchor +${publicKey}`),
      );

      cpSync(car, copy, { recursive: true });
      expect(await thief('rekey', '--dir', copy)).toBe('token-missing');
      await thief('anchor', 'make', thiefs.uri('anchor'));
      expect(await thief('rekey', '--dir', copy)).toBe('anchor-failed');
      await thief('anchor', 'forget', '--dir', copy);
      expect(await thief('rekey', '--dir', copy)).toBe('anchor-required');
      await age(car);
      expect(await run('sync', '--dir', car)).toMatchObject({ renewed: true, warnings: [] });
      expect(await thief('sync', '--dir', copy)).toBe('device-revoked');

      expect(await run('rekey', '--dir', car)).toEqual({ id });
      const recovery = ['--anchor', token.uri('anchor'), '--kind', 'vehicle', '--authority', authority];
      expect(await run('enrol', ...recovery, '--dir', fresh)).toMatchObject({ id });
      expect(await run('sync', '--dir', car)).toBe('renewed-elsewhere');
    });

    test('a running RSU that was given an anchor serves through a wrong PIN, and renews once that is mended', async () => {
      const [token, folder] = [await newToken(kind), tempFolder()];
      const [run, mast, car] = [runner(token.env), join(folder, 'mast'), join(folder, 'car')];
      const { id } = await run('enrol', '--token', await rta.token('rsu'), '--dir', mast);
      await run('enrol', '--token', await rta.token('vehicle'), '--dir', car);
      await run('anchor', 'set', id, (await run('anchor', 'make', token.uri('anchor'), '--dir', mast)).publicKey);
      const serve = async (awaited) => {
        const rsu = spawnSakmp(['rsu', '--dir', mast, '--listen', '127.0.0.1:0', ...AT, '--json'], { env: token.env });
        const [{ address }] = await Promise.all([rsu.event('listening'), rsu.event(awaited)]);
        const offline = { env: { SAKMP_URL: 'http://127.0.0.1:1' } };
        expect(await sakmp(['send', '--dir', car, '--to', address, ...AT, 'hello'], offline)).toMatchObject({
          code: 0,
        });
        expect((await rsu.stop()).code).toBe(0);
      };
      writeFileSync(token.pinFile, 'wrong');
      await serve(({ code, message }) => code === 'wrong-pin' && /tried once/.test(message));
      expect((await run('sync', '--dir', mast)).warnings).toEqual([
        { code: 'wrong-pin', message: expect.stringMatching(/not tried again/) },
      ]);
      writeFileSync(token.pinFile, PIN);
      await serve('key-renewed');
    });

    test('a root that is made in a token runs every key command, and none without it', async () => {
      const [token, other, project] = [await newToken(kind), await newToken(kind), tempFolder()];
      const [run, state] = [runner(token.env), ['--state', join(project, 'keys')]];
      const made = await run('init', project, '--root-token', token.uri('root'));
      expect(await runner(other.env)('keys', 'rotate', ...state)).toBe('token-missing');
      for (const verb of ['rotate', 'cut-off', 'rotate-root', 'rotate-root']) await run('keys', verb, ...state);
      const shown = await run('keys', 'rotate', ...state);
      expect(shown).toMatchObject({ authority: made.authority, root: { number: 3 }, onlineKey: { epoch: 6 } });
      expect(custodies(shown)).toEqual({ 'root.key': 'token', 'root-1.key': 'token', 'root-2.key': 'token' });
      expect(
        token
          .tool('--list-objects', '--type', 'privkey')
          .match(/label: +\S+/g)
          .map((line) => line.split(/ +/)[1])
          .sort(),
      ).toEqual(['root', 'root-2', 'root-3']);
      expect(await run('keys', 'protect', '--new-passphrase-file', secretFile('x'), ...state)).toBe('invalid-argument');
    });

    test('plain roots move into a token that takes keys, and otherwise stay whole until a rotation makes one there', async () => {
      const [token, project] = [await newToken(kind), tempFolder()];
      const [run, state] = [runner(token.env), ['--state', join(project, 'keys')]];
      await run('init', project);
      await run('keys', 'rotate-root', ...state);
      const moved = await run('keys', 'protect', '--root-token', token.uri('root'), ...state);
      if (kind === 'tpm') {
        expect(moved).toBe('anchor-failed');
        await run('keys', 'rotate-root', '--root-token', token.uri('root'), ...state);
        await run('keys', 'protect', '--new-passphrase-file', secretFile('retired'), ...state);
      }
      const expected =
        kind === 'tpm' ? { 'root-1.key': 'passphrase', 'root-2.key': 'passphrase' } : { 'root-1.key': 'token' };
      expect(custodies(await run('keys', 'rotate', ...state))).toEqual({ 'root.key': 'token', ...expected });
    });
  });
}

test('a root under a passphrase runs every key command, and a change of it covers the retired roots', async () => {
  const [project, run, one, two] = [tempFolder(), runner({}), secretFile('one'), secretFile('two')];
  const keys = stateFolder(join(project, 'keys'));
  const state = ['--state', keys.root];
  await run('init', project, '--passphrase-file', one);
  expect(await run('keys', 'rotate', ...state)).toBe('passphrase-required');
  expect(await run('keys', 'cut-off', '--passphrase-file', two, ...state)).toBe('wrong-passphrase');
  for (const verb of ['rotate', 'cut-off', 'rotate-root']) await run('keys', verb, '--passphrase-file', one, ...state);
  const retired = join(keys.root, 'root-1.key');
  cpSync(retired, `${retired}.before`);
  const change = () => run('keys', 'protect', '--passphrase-file', one, '--new-passphrase-file', two, ...state);
  await change();
  // As if that had been interrupted between the two files.
  renameSync(`${retired}.before`, retired);
  expect(custodies(await change())).toEqual({ 'root.key': 'passphrase', 'root-1.key': 'passphrase' });
  expect((await readRoot(retired, 'two')).number).toBe(1);
  await runner({ SAKMP_ROOT_PASSPHRASE: 'two' })('keys', 'rotate', ...state);
  expect((await readSecrets(keys)).certificate.keyEpoch).toBe(5);
});

test('init does not pass over a wish for a root that it would not meet', async () => {
  const [project, run] = [tempFolder(), runner({})];
  expect(await run('init', project, '--root-token', 'pkcs11:object=root')).toBe('invalid-argument');
  expect(existsSync(join(project, 'keys/root.key'))).toBe(false);
  await run('init', project);
  expect(await run('init', project, '--passphrase-file', secretFile('late'))).toBe('invalid-argument');
});

test("the command line sets the anchor policy, and changes a device's passphrase", async () => {
  const [dir, run, one, two] = [tempFolder(), runner({}), secretFile('one'), secretFile('two')];
  const enrol = ['enrol', '--token', await rta.token('vehicle'), '--dir', dir];
  expect(await run('policy', 'anchors', '--require', '--renew-every', '7d')).toEqual({
    required: true,
    renewalSeconds: 604_800,
  });
  expect(await run(...enrol)).toBe('anchor-required');
  expect(await run('policy', 'anchors')).toMatchObject({ required: true });
  expect(await run('policy', 'anchors', '--no-require')).toEqual({ required: false, renewalSeconds: 604_800 });
  const { id } = await run(...enrol);
  expect(await run('passphrase', '--dir', dir, '--new-passphrase-file', one)).toEqual({ id, encrypted: true });
  await run('passphrase', '--dir', dir, '--passphrase-file', one, '--new-passphrase-file', two);
  expect(await run('sync', '--dir', dir, '--passphrase-file', one)).toBe('wrong-passphrase');
  expect(await run('passphrase', '--dir', dir, '--passphrase-file', two, '--remove')).toEqual({ id, encrypted: false });
  expect(await run('sync', '--dir', dir)).toMatchObject({ id });
});
