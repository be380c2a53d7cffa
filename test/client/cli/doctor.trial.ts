import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { afterAll, expect, onTestFinished, test } from 'vitest';
import { Rsu } from '../../../client/index.ts';
import { fileStorage } from '../../../client/node/index.ts';
import { DAY } from '../../../protocol/core/limits.ts';
import { adminEnv, sakmp, tempFolder } from '../../support/cli.ts';
import { startRta } from '../../support/rta.ts';

const rta = await startRta();
afterAll(() => rta.stop());

/** The exit code, and what is not fine. */
async function doctor(args, env = {}) {
  const { code, json } = await sakmp(['doctor', ...args, '--json'], { env });
  const found = json.checks.filter(({ status }) => status !== 'ok');
  return { code, ...Object.fromEntries(found.map(({ name, status, message }) => [name, `${status}: ${message}`])) };
}
const says = (pattern) => expect.stringMatching(pattern);

test('a sound deployment passes, with a token and without', async () => {
  expect(await doctor([], adminEnv(rta))).toEqual({ code: 0 });
  expect(await doctor(['--url', rta.url])).toEqual({ code: 0, token: says(/^skipped/) });
  expect(await doctor([], { ...adminEnv(rta), SAKMP_TOKEN: 'wrong' })).toEqual({ code: 1, token: says(/^fault/) });
});

test('a proxy that passes no WebSockets is named, and so is a wrong clock', async () => {
  const trust = (await fetch(`${rta.url}/v1/trust`)).bytes();
  const proxy = createServer(async ({ url }, response) => {
    const answer = await fetch(rta.url + url);
    const body = await (url === '/v1/trust' ? trust : answer.bytes());
    response.writeHead(answer.status, { 'content-type': answer.headers.get('content-type') }).end(body);
  }).listen(0, '127.0.0.1');
  onTestFinished(() => proxy.close().closeAllConnections());
  await once(proxy, 'listening');
  await new Promise((resolve) => setTimeout(resolve, 1000));
  expect(await doctor(['--url', `http://127.0.0.1:${proxy.address().port}`])).toMatchObject({
    code: 1,
    feed: says(/^fault: No WebSocket/),
    clock: says(/s ahead of the RTA's/),
  });
});

test("a device's folder is checked while it is in use", async () => {
  const dir = tempFolder();
  expect(await doctor(['--dir', dir])).toEqual({ code: 1, folder: says(/No device is enrolled/) });
  const rsu = await Rsu.enrol({ url: rta.url, token: await rta.token('rsu'), storage: fileStorage(dir) });
  onTestFinished(() => rsu.close());
  expect(await doctor(['--dir', dir])).toEqual({ code: 0 });
  await rta.revoke(rsu.id);
  rmSync(join(dir, 'vehicles.head'));
  expect(await doctor(['--dir', dir])).toEqual({
    code: 1,
    standing: says(/not in the directory/),
    'vehicle directory': says(/missing. Run "sakmp sync/),
  });
});

test('a key near its end, a missing migration and a missing secret are each told apart', async () => {
  const { secret } = await rta.keys.issue({ keyEpoch: 2, expires: Date.now() + DAY });
  await rta.redeploy({ secrets: { SAKMP_ONLINE_KEY: secret } });
  expect(await doctor(['--url', rta.url])).toMatchObject({ code: 0, 'key expiry': says(/^warning.*keys rotate/) });
  await rta.sql('alter table devices drop column held_since');
  await rta.redeploy({ secrets: { SAKMP_ONLINE_KEY: secret } });
  expect(await doctor(['--url', rta.url])).toEqual({ code: 1, migrations: says(/migrations apply/) });
  await rta.redeploy({ secrets: { SAKMP_ADMIN_TOKEN: '' } });
  expect(await doctor(['--url', rta.url])).toEqual({ code: 1, secrets: says(/lacks SAKMP_ADMIN_TOKEN/) });
});
