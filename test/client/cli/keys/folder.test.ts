import { createECDH } from 'node:crypto';
import fs, { copyFileSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import {
  loadSecrets,
  openStateFolder,
  readRoot,
  readSecrets,
  writeAdminEnv,
} from '../../../../client/cli/core/state-folder.ts';
import { cutOffOnlineKey, rotateOnlineKey, rotateRootKey } from '../../../../client/cli/keys/rotation.ts';
import { DAY } from '../../../../protocol/core/limits.ts';
import { sakmp, tempFolder } from '../../../support/cli.ts';
import { rejectionOf } from '../../../support/outcome.ts';

/** For the current test, makes every write of node:fs fail once the `steps` of what this gives are used up. */
function failingDisk() {
  const disk = { steps: Infinity };
  const spies = ['writeFileSync', 'renameSync', 'fsyncSync'].map((name) => {
    const real = fs[name];
    return vi.spyOn(fs, name).mockImplementation((...args) => {
      if (disk.steps-- <= 0) throw new Error('power cut');
      return real(...args);
    });
  });
  syncBuiltinESMExports();
  onTestFinished(() => {
    for (const spy of spies) spy.mockRestore();
    syncBuiltinESMExports();
  });
  return disk;
}

const TERMS = { lifetime: 10 * DAY, grace: DAY };
const text = (path) => readFileSync(path, 'utf8');

async function newFolder(lifetime = DAY) {
  const folder = openStateFolder(tempFolder());
  return { ...folder, first: await loadSecrets(folder, lifetime) };
}

test('root.key says what it is, and its chain is the public key that node:crypto derives', async () => {
  const { rootKey, first } = await newFolder();
  const { format, version, authority, chain, privateKey } = JSON.parse(text(rootKey));
  expect([format, version, authority]).toEqual(['sakmp-root-key', 1, Buffer.from(first.authority).toString('hex')]);
  const curve = createECDH('prime256v1');
  curve.setPrivateKey(privateKey, 'base64url');
  expect(curve.getPublicKey('base64url', 'compressed')).toBe(chain);
});

test('a root rotation that is cut at any write loses nothing, and running it again completes it', async () => {
  const disk = failingDisk();
  let cuts = 0;
  for (; ; cuts++) {
    const folder = await newFolder();
    const oldRoot = text(folder.rootKey);
    disk.steps = cuts;
    const isDone = await rotateRootKey(folder, TERMS).then(
      Boolean,
      (error) => expect(error.message).toBe('power cut') && false,
    );
    disk.steps = Infinity;
    if (isDone) break;
    const left = await readSecrets(folder);
    if (readdirSync(folder.root).includes('root.key.next')) {
      expect(await rejectionOf(rotateOnlineKey(folder, TERMS))).toBe('not-configured');
    }
    if (text(folder.rootKey) === oldRoot) await rotateRootKey(folder, TERMS);
    const { certificate } = await readSecrets(folder);
    expect(certificate).toMatchObject({ keyEpoch: 2, previous: { onlineKey: folder.first.certificate.onlineKey } });
    // A key that could have been deployed in between is the one that stays.
    if (left.certificate.keyEpoch === 2) expect(certificate).toEqual(left.certificate);
    expect(await readRoot(folder.rootKey)).toMatchObject({ number: 2, chain: certificate.rootChain });
    expect(text(join(folder.root, 'root-1.key'))).toBe(oldRoot);
    const files = readdirSync(folder.root).filter((name) => !name.startsWith('.'));
    expect(files.sort()).toEqual(['root-1.key', 'root.key', 'worker.env']);
    for (const name of files) expect(statSync(join(folder.root, name)).mode & 0o777).toBe(0o600);
  }
  // Three of them fall between a write and its flush.
  expect(cuts).toBe(14);
});

test('a damaged, newer, foreign or replaced root is refused, and nothing is written', async () => {
  const [folder, other] = [await newFolder(), await newFolder()];
  await rotateRootKey(folder, TERMS);
  const [good, secrets] = [text(folder.rootKey), text(folder.workerEnv)];
  const changed = (fields) => JSON.stringify({ ...JSON.parse(good), ...fields });
  for (const [content, code] of [
    [good.slice(0, -20), 'storage-damaged'],
    [changed({ privateKey: JSON.parse(text(other.rootKey)).privateKey }), 'storage-damaged'],
    [changed({ version: 3 }), 'unsupported-version'],
    [text(other.rootKey), 'wrong-authority'],
    [text(join(folder.root, 'root-1.key')), 'wrong-authority'],
  ]) {
    writeFileSync(folder.rootKey, content);
    for (const change of [rotateOnlineKey, rotateRootKey]) expect(await rejectionOf(change(folder, TERMS))).toBe(code);
    expect(await rejectionOf(cutOffOnlineKey(folder, DAY))).toBe(code);
    expect([text(folder.rootKey), text(folder.workerEnv)]).toEqual([content, secrets]);
  }
  writeFileSync(folder.rootKey, good);
  copyFileSync(other.rootKey, join(folder.root, 'root-2.key'));
  expect(await rejectionOf(rotateRootKey(folder, TERMS))).toBe('wrong-authority');
  expect(text(join(folder.root, 'root-2.key'))).toBe(text(other.rootKey));
});

test("a rotation keeps worker.env's other lines, and gives a long-expired key no new grace", async () => {
  const folder = await newFolder(-5 * DAY);
  writeFileSync(folder.workerEnv, `# mine\r\nHUBS=8\r\n${text(folder.workerEnv)}`);
  await rotateOnlineKey(folder, TERMS);
  const { certificate, adminToken } = await readSecrets(folder);
  expect(certificate.previous.until).toBe(folder.first.certificate.expires + DAY);
  expect(text(folder.workerEnv)).toMatch(/^# mine\nHUBS=8\n/);
  expect(adminToken).toBe(folder.first.adminToken);
});

test('the root alone replaces a lost worker.env, and admin.env gets the new break-glass token', async () => {
  const folder = await newFolder();
  writeAdminEnv(folder, 9000, folder.first);
  rmSync(folder.workerEnv);
  expect(await rejectionOf(cutOffOnlineKey(folder, DAY))).toBe('not-configured');
  await cutOffOnlineKey(folder, DAY, 7);
  expect(await rejectionOf(cutOffOnlineKey(folder, DAY, 7))).toBe('invalid-argument');
  const { adminToken } = await readSecrets(folder);
  expect(text(folder.adminEnv)).toBe(`SAKMP_URL=http://127.0.0.1:9000\nSAKMP_TOKEN=${adminToken}\n`);
  const { stdout } = await sakmp(['keys', '--state', folder.root]);
  expect(stdout).toMatch(/Online key 7 +[0-9a-f]{64}\n/);
  expect(stdout.match(/[\w-]{40,}/g).filter((word) => !/^[0-9a-f]{64}$/.test(word))).toEqual([]);
});
