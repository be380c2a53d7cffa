import { afterAll, expect, test } from 'vitest';
import { newAuthority } from '../support/authority.ts';
import { startRta } from '../support/rta.ts';
import { send } from './device.ts';

const rta = await startRta({ migrate: false });
afterAll(() => rta.stop());

async function expectRefusal(why) {
  for (const path of ['/healthz', '/v1/trust', '/v1/status', '/openapi.json']) {
    const { status, body } = await rta.api('GET', path);
    expect([status, body.code, body.detail]).toEqual([503, 'not-configured', expect.stringMatching(why)]);
  }
}

test('an RTA without its migrations says so, and serves once it has them', async () => {
  await expectRefusal(/wrangler d1 migrations apply/);
  await rta.worker.applyD1Migrations('DB');
  expect((await send(rta, '/healthz')).body).toEqual({
    status: 'ok',
    authority: Buffer.from(rta.authority).toString('hex'),
  });
});

test.each([
  ['an unknown route', '/v1/nothing', '{}', 'not-found', /openapi\.json/],
  ['broken JSON', '/v1/tokens', '{', 'invalid-request', /Malformed JSON/],
  ['a wrong value', '/v1/tokens', '{"kind":"boat"}', 'invalid-request', /kind: .*vehicle/],
  ['a misspelt field', '/v1/tokens', '{"kind":"rsu","lable":""}', 'invalid-request', /lable/],
  ['a long label', '/v1/tokens', `{"kind":"rsu","label":"${'x'.repeat(201)}"}`, 'invalid-request', /label: .*200/],
  ['a huge body', '/v1/tokens', ' '.repeat(40_000), 'too-large', /32768 bytes/],
])('%s is answered with problem+json', async (_, path, body, code, why) => {
  const headers = { Authorization: `Bearer ${rta.adminToken}`, 'Content-Type': 'application/json' };
  const answer = await send(rta, path, { method: 'POST', headers, body });
  expect(answer.headers.get('Content-Type')).toBe('application/problem+json');
  const type = `urn:sakmp:problem:${code}`;
  expect(answer.body).toEqual({
    type,
    title: expect.any(String),
    status: answer.status,
    code,
    detail: expect.stringMatching(why),
  });
});

test.each([
  [
    'no secrets',
    async () => ({ SAKMP_ONLINE_KEY: '', SAKMP_ADMIN_TOKEN: '' }),
    /lacks SAKMP_ONLINE_KEY and .*sakmp dev/,
  ],
  ['a short admin token', async () => ({ SAKMP_ADMIN_TOKEN: 'secret' }), /at least 32/],
  ['a cut online key', async () => ({ SAKMP_ONLINE_KEY: rta.keys.secret.slice(0, 100) }), /cannot be used/],
  [
    "another authority's key",
    async () => ({ SAKMP_ONLINE_KEY: (await newAuthority()).secret }),
    /belongs to authority/,
  ],
])('an RTA with %s refuses to serve', async (_, secrets, why) => {
  await rta.redeploy({ secrets: await secrets() });
  await expectRefusal(why);
});

test.each([
  ['HUBS', '0'],
  ['LOCATION_HINT', 'mars'],
  ['JURISDICTION', 'EU'],
])('an RTA with %s = %s names that setting', async (name, value) => {
  await rta.redeploy({ vars: { [name]: value } });
  await expectRefusal(new RegExp(`${name} must be`));
});
