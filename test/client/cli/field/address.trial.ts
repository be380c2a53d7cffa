import { mkdirSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { readIdentity } from '../../../../client/device/uplink/identity/identity.ts';
import { Rsu } from '../../../../client/index.ts';
import { fileStorage } from '../../../../client/node/index.ts';
import { sakmp, tempFolder } from '../../../support/cli.ts';
import { AT, alias, isLive, serve, spawnRsu, useRta, warningsOf } from './stage.ts';

const rta = useRta();
const storedUrl = async (dir) => (await readIdentity(fileStorage(dir))).url;

/** Not the RTA, though it passes on the RTA's trust document, which is public. */
async function startStranger() {
  const asked = [];
  const { port } = await serve(
    createServer(async ({ url }, answer) => {
      asked.push(url);
      if (url !== '/v1/trust') return answer.writeHead(404).end();
      answer.writeHead(200, { 'content-type': 'application/octet-stream' }).end((await rta.api('GET', url)).body);
    }),
  );
  return { asked, url: `http://127.0.0.1:${port}` };
}

test("no command of an enrolled device goes where the working folder's admin.env points", async () => {
  const [{ dir, id, token }, stranger, cwd] = [await rta.folder('vehicle'), await startStranger(), tempFolder()];
  mkdirSync(join(cwd, '.sakmp'));
  writeFileSync(join(cwd, '.sakmp/admin.env'), `SAKMP_URL=${stranger.url}\nSAKMP_TOKEN=x\n`);
  const run = async (...args) => expect(await sakmp([...args, '--dir', dir], { cwd })).toMatchObject({ code: 0 });
  for (const args of [['enrol', '--token', token], ['sync'], ['rekey'], ['doctor']]) await run(...args);
  await rta.revoke(id);
  await run('enrol', '--token', await rta.reregister(id));
  expect([stranger.asked, await storedUrl(dir)]).toEqual([[], rta.url]);
});

test('sync --save keeps an address only after a verified sync', async () => {
  const [old, stranger] = [await alias(rta), await startStranger()];
  const { dir } = await rta.folder('vehicle', { url: old.url });
  const sync = async (...args) => (await sakmp(['sync', '--json', '--dir', dir, ...args])).json;
  expect((await sync('--save')).error.code).toBe('invalid-argument');
  expect((await sync('--url', stranger.url, '--save')).error.code).toBe('bad-response');
  expect((await sync('--url', rta.url)).error).toBeUndefined();
  expect(await storedUrl(dir)).toBe(old.url);
  old.stop();
  expect(await sync('--url', `${rta.url}/`, '--save')).toMatchObject({ url: rta.url });
  expect((await sync()).error).toBeUndefined();
});

test('moveTo takes a running RSU and its feed along, and a new key does not undo it', async () => {
  const [old, stranger] = [await alias(rta), await startStranger()];
  const [car, { dir }] = [await rta.folder('vehicle'), await rta.folder('rsu', { url: old.url })];
  const rsu = await Rsu.open({ storage: fileStorage(dir) });
  onTestFinished(() => rsu.close());
  const states = [];
  rsu.on('feed', ({ state }) => states.push(state));
  rsu.follow();
  await expect.poll(() => states.at(-1)).toBe('live');
  await expect(rsu.moveTo(stranger.url)).rejects.toMatchObject({ code: 'bad-response' });
  await rsu.sync();
  expect(await storedUrl(dir)).toBe(old.url);
  states.length = 0;
  await rsu.moveTo(rta.url);
  old.stop();
  await expect.poll(() => states.at(-1)).toBe('live');
  const revoked = rsu.once('revoked');
  await rta.revoke(car.id);
  expect(await revoked).toEqual({ id: car.id });
  await rsu.replaceKey();
  expect(await storedUrl(dir)).toBe(rta.url);
});

test('an RSU stands at its registered position, also offline, and warns of an --at that is elsewhere', async () => {
  const [position, way, dir] = [{ lat: 1.3521, lon: 103.8198 }, await alias(rta), join(tempFolder(), 'rsu')];
  const enrol = ['enrol', '--json', '--url', way.url, '--dir', dir, '--token', await rta.token('rsu', { position })];
  const { id } = (await sakmp(enrol)).json;
  const car = await rta.folder('vehicle');
  const online = ['--url', rta.url];
  const mismatches = async (...args) => {
    const rsu = spawnRsu(dir, args);
    await rsu.event('listening');
    await rsu.stop();
    return rsu.events.filter(({ code }) => code === 'position-mismatch').map(({ message }) => message);
  };
  way.stop();
  expect(await mismatches('--at', '1.4521,103.8198')).toEqual([expect.stringMatching(/11120 m .* 1.3521,103.8198/)]);
  expect(await mismatches('--at', '1.3525,103.8198', ...online)).toEqual([]);

  const rsu = spawnRsu(dir, []);
  const { address, ...listening } = await rsu.event('listening');
  expect(listening.position).toEqual(position);
  const send = async (at) =>
    (await sakmp(['send', '--json', '--dir', car.dir, '--to', address, '--at', at, 'hi'])).json;
  expect(await send('1.3521,103.8198')).toMatchObject({ event: 'acknowledged' });
  expect((await send('1.4521,103.8198')).error.code).toBe('out-of-range');
  await rsu.stop();

  const moved = { lat: 1.4521, lon: 103.8198 };
  expect((await rta.api('PATCH', `/v1/devices/${id}`, { position: moved })).status).toBe(200);
  expect(await mismatches(...AT, ...online)).toEqual([expect.stringContaining('1.4521,103.8198')]);
  expect((await spawnRsu(dir, []).event('listening')).position).toEqual(moved);
});

test('an RSU with no registered position needs --at, and is not warned', async () => {
  const { dir } = await rta.folder('rsu');
  const error = { code: 'no-position', message: expect.stringMatching(/--at.*has none registered/) };
  expect(await spawnRsu(dir, []).ended).toMatchObject({ code: 1, json: { error } });
  const rsu = spawnRsu(dir);
  await rsu.event(isLive);
  expect(warningsOf(rsu)).toEqual([]);
});
