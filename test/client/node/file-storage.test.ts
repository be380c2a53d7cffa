import { chmod, cp, mkdtemp, readdir, rm, stat, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { memoryStorage } from '../../../client/device/uplink/storage/memory.ts';
import { Uplink } from '../../../client/device/uplink/uplink.ts';
import { fileStorage } from '../../../client/node/file-storage.ts';
import { rejectionOf } from '../../support/outcome.ts';
import { newRig } from '../device/uplink/directory/rig.ts';

async function newFolder() {
  const parent = await mkdtemp(join(tmpdir(), 'sakmp-storage-'));
  onTestFinished(() => rm(parent, { recursive: true, force: true }));
  return join(parent, 'device');
}

const ignore = () => {};

describe.each([
  ['file', async () => fileStorage(await newFolder())],
  ['memory', async () => memoryStorage()],
])('%s storage', (_, make) => {
  test('keeps what was written, in order, across closing', async () => {
    const storage = await make();
    expect([await storage.read('a'), await storage.list()]).toEqual([undefined, []]);
    await storage.open();
    const bytes = Uint8Array.of(2);
    const changes = [
      storage.write('a', new Uint8Array(100_000)),
      storage.write('a', bytes),
      storage.append('a', Uint8Array.of(3)),
      storage.write('b', bytes),
      storage.remove('b'),
      storage.remove('c'),
    ];
    bytes.fill(9);
    await storage.close();
    expect([await storage.read('a'), await storage.list()]).toEqual([Uint8Array.of(2, 3), ['a']]);
    await Promise.all(changes);
    expect(await rejectionOf(storage.write('a', bytes))).toBe('closed');
    await storage.open();
    expect(await rejectionOf(storage.open())).toBe('storage-locked');
    expect(await rejectionOf(storage.append('b', bytes))).toBe('storage-failed');
    await storage.close();
  });
});

test("a device's folder is its owner's alone, and a key that others can read is refused", async () => {
  const [dir, { publisher }] = [await newFolder(), await newRig()];
  const options = { ...publisher.link, storage: fileStorage(dir) };
  await (await Uplink.enrol('vehicle', { ...options, token: publisher.token('vehicle') }, ignore)).close();
  const mode = async (path) => (await stat(path)).mode & 0o777;
  expect(await mode(dir)).toBe(0o700);
  expect(new Set(await Promise.all((await readdir(dir)).map((name) => mode(join(dir, name)))))).toEqual(
    new Set([0o600]),
  );
  for (const name of ['key', 'key.copy']) {
    await chmod(join(dir, name), 0o640);
    expect(await rejectionOf(Uplink.open('vehicle', options, ignore))).toBe('insecure-key-file');
    await chmod(join(dir, name), 0o600);
  }
  await (await Uplink.open('vehicle', options, ignore)).close();
});

test('a folder that is missing or not enrolled is left as it was', async () => {
  const dir = await newFolder();
  for (const path of [dir, join(dir, '..')]) {
    expect(await rejectionOf(Uplink.open('rsu', { storage: fileStorage(path) }, ignore))).toBe('not-enrolled');
  }
  const mistyped = { storage: fileStorage(dir), url: 'http://127.0.0.1', token: 'sakmp_enrol_AQ' };
  expect(await rejectionOf(Uplink.enrol('rsu', mistyped, ignore))).toBe('malformed');
  expect(await readdir(join(dir, '..'))).toEqual([]);
});

test('a name cannot lead out of the folder, and a file in its place is a clear failure', async () => {
  const dir = await newFolder();
  expect(await rejectionOf(fileStorage(dir).read('../a'))).toBe('invalid-argument');
  await writeFile(dir, '');
  expect(await rejectionOf(fileStorage(dir).open())).toBe('storage-failed');
});

test('a lock does not count in a copy of the folder, nor once its process ID has gone to another', async () => {
  const dir = await newFolder();
  const [storage, copy] = [fileStorage(dir), fileStorage(`${dir}-copy`)];
  await storage.open();
  expect(await rejectionOf(fileStorage(dir).open())).toBe('storage-locked');
  await cp(dir, `${dir}-copy`, { recursive: true });
  await writeFile(join(`${dir}-copy`, `.lock-${process.ppid}-0123456789abcdef`), '');
  await copy.open();
  await Promise.all([storage.close(), copy.close()]);
  expect(await readdir(`${dir}-copy`)).toEqual([]);
});
