import 'reflect-metadata';
import { KeyObject } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { createServer, request } from 'node:http';
import { join } from 'node:path';
import { createServer as createTlsServer } from 'node:tls';
import * as x509 from '@peculiar/x509';
import { expect, test } from 'vitest';
import { sakmp, tempFolder } from '../../../support/cli.ts';
import { AT, isLive, serve, spawnRsu, splice, useRta } from './stage.ts';

const rta = useRta();
const HOST = 'rta.invalid';
const [USER, PASSWORD] = ['fleet', 'p@ss/word'];

/** TLS for the RTA under the made-up name, with a certificate that only `ca` vouches for. */
async function startTls() {
  const algorithm = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' };
  const keys = await crypto.subtle.generateKey(algorithm, true, ['sign', 'verify']);
  const extensions = [new x509.SubjectAlternativeNameExtension([{ type: 'dns', value: HOST }])];
  const terms = { name: `CN=${HOST}`, keys, signingAlgorithm: algorithm, extensions };
  const cert = (await x509.X509CertificateGenerator.createSelfSigned(terms)).toString('pem');
  const key = KeyObject.from(keys.privateKey).export({ type: 'pkcs8', format: 'pem' });
  const ca = join(tempFolder(), 'ca.pem');
  writeFileSync(ca, cert);
  return { ca, ...(await serve(createTlsServer({ cert, key }, (near) => splice(near, new URL(rta.url).port)))) };
}

/** A proxy that wants a password, and is the only way to the made-up name. */
async function startProxy({ tunnels = true } = {}) {
  const tls = await startTls();
  const { port: plain } = new URL(rta.url);
  const ports = { [`${HOST}:80`]: plain, [`${HOST}:443`]: tls.port };
  const isLetIn = ({ headers }) => headers['proxy-authorization'] === `Basic ${btoa(`${USER}:${PASSWORD}`)}`;
  const server = createServer((asked, answer) => {
    if (!isLetIn(asked)) return answer.writeHead(407).end();
    const { pathname, search } = new URL(asked.url);
    const onward = {
      host: '127.0.0.1',
      port: plain,
      path: pathname + search,
      method: asked.method,
      headers: asked.headers,
    };
    const sent = request(onward, (got) => got.pipe(answer.writeHead(got.statusCode, got.headers)));
    asked.pipe(sent.on('error', () => answer.destroy()));
  }).on('connect', (asked, near) => {
    if (!isLetIn(asked) || !tunnels) return near.end(`HTTP/1.1 ${tunnels ? 407 : 403} No\r\n\r\n`);
    near.write('HTTP/1.1 200 OK\r\n\r\n');
    splice(near, ports[asked.url]);
  });
  const { port, stop } = await serve(server);
  const as = (password) => `http://${USER}:${encodeURIComponent(password)}@127.0.0.1:${port}`;
  return { as, url: as(PASSWORD), ca: tls.ca, port, stop };
}

test.each([
  ['http', 'http_proxy', {}],
  ['https', 'HTTPS_PROXY', {}],
  ['https', 'HTTPS_PROXY', { NODE_USE_ENV_PROXY: '1' }],
])('over %s with %s and %o, devices, the feed and operators go through the proxy', async (scheme, variable, more) => {
  const [proxy, dir] = [await startProxy(), join(tempFolder(), 'rsu')];
  const env = { [variable]: proxy.url, NODE_EXTRA_CA_CERTS: proxy.ca, SAKMP_URL: `${scheme}://${HOST}`, ...more };
  const asOperator = { env: { ...env, SAKMP_TOKEN: rta.adminToken } };
  expect(await sakmp(['enrol', '--dir', dir, '--token', await rta.token('rsu')], { env })).toMatchObject({ code: 0 });
  const { id } = await rta.folder('vehicle');
  const rsu = spawnRsu(dir, AT, { env });
  await rsu.event(isLive);
  expect(await sakmp(['revoke', id, '--reason', 'stolen', '--wait'], asOperator)).toMatchObject({ code: 0 });
  expect(await rsu.event('revoked')).toMatchObject({ id });
  expect(await sakmp(['audit'], asOperator)).toMatchObject({ code: 0 });
  const { checks } = (await sakmp(['doctor', '--json', '--dir', dir], { env })).json;
  expect(checks.find(({ name }) => name === 'feed').status).toBe('ok');
  expect((await rsu.stop()).code).toBe(0);
});

test("each failure names its remedy, and none shows the proxy's password", async () => {
  const [proxy, { dir }] = [await startProxy(), await rta.folder('vehicle')];
  const failsWith = async (scheme, ALL_PROXY, code, words) => {
    const env = { ALL_PROXY, SAKMP_URL: `${scheme}://${HOST}`, SAKMP_TOKEN: rta.adminToken };
    for (const args of [['sync', '--dir', dir], ['status']]) {
      const { json, stdout, stderr } = await sakmp([...args, '--json'], { env });
      expect(json.error).toEqual({ code, message: expect.stringMatching(words) });
      expect(stdout + stderr).not.toMatch(/hunter2|p(@|%40)ss/);
    }
  };
  await failsWith('https', proxy.url, 'rta-unreachable', /NODE_EXTRA_CA_CERTS/);
  for (const scheme of ['http', 'https'])
    await failsWith(scheme, proxy.as('hunter2'), 'rta-unreachable', /407.*ALL_PROXY/);
  await failsWith('https', `http://me:hunter2/@127.0.0.1:${proxy.port}`, 'invalid-argument', /^ALL_PROXY must/);
  proxy.stop();
  await failsWith(
    'https',
    proxy.url,
    'rta-unreachable',
    `ECONNREFUSED, through the proxy http://127.0.0.1:${proxy.port}`,
  );
});

test('an RSU whose proxy opens no tunnel says so, and polls', async () => {
  const [proxy, { dir }] = [await startProxy({ tunnels: false }), await rta.folder('rsu')];
  const rsu = spawnRsu(dir, AT, { env: { HTTP_PROXY: proxy.url, SAKMP_URL: `http://${HOST}` } });
  expect((await rsu.event('warning')).message).toMatch(/live feed.*HTTP 403 to CONNECT, through the proxy/);
  await rsu.event(({ state }) => state === 'polling');
});

test.each([{}, { NODE_USE_ENV_PROXY: '1' }])('a loopback RTA is reached past a remote proxy, with %o', async (more) => {
  const rsu = spawnRsu((await rta.folder('rsu')).dir, AT, {
    env: { HTTP_PROXY: 'http://proxy.invalid:3128', ...more },
  });
  expect(await rsu.event(isLive)).toEqual({ event: 'feed', state: 'live' });
});
