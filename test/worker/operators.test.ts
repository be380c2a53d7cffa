import { createHmac, generateKeyPairSync, sign } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import PACKAGE from '../../package.json' with { type: 'json' };
import { adminEnv, sakmp } from '../support/cli.ts';
import { startRta } from '../support/rta.ts';
import { enrol, newKey, send, signed } from './device.ts';
import { signIn } from './session.ts';

// A stand-in for Cloudflare Access. Its tokens are made with node:crypto, so that jose is checked against another hand.
const [accessKey, strangerKey] = [1, 2].map(() => generateKeyPairSync('rsa', { modulusLength: 2048 }));
const team = { up: false };
const keySet = createServer((request, response) => {
  response.statusCode = team.up && request.url === '/cdn-cgi/access/certs' ? 200 : 500;
  response.end(JSON.stringify({ keys: [{ ...accessKey.publicKey.export({ format: 'jwk' }), kid: 'one' }] }));
}).listen(0, '127.0.0.1');
await once(keySet, 'listening');
const vars = { ACCESS_TEAM_DOMAIN: `http://127.0.0.1:${keySet.address().port}`, ACCESS_AUDIENCE: 'our-application' };

const rta = await startRta({ vars });
afterAll(() => Promise.all([rta.stop(), keySet.close()]));

const codeOf = async (...call) => (await rta.api(...call)).body.code;
const whoIs = async (token) => (await rta.api('GET', '/v1/session', undefined, token)).body;
const newLink = async (token) => {
  const { url } = (await rta.api('POST', '/v1/sign-in-links', undefined, token)).body;
  return { url, code: new URL(url).hash.replace('#sign-in=', '') };
};
// Cloudflare sets this header in production. Locally the test may, to stand for callers at other addresses.
const from = (address) => ({ 'CF-Connecting-IP': address });

describe('operators', () => {
  test('the last admin cannot be removed or demoted, even by requests that race', async () => {
    await rta.operator('admin-0', 'admin');
    expect(await codeOf('POST', '/v1/operators/admin-0/remove')).toBe('last-admin');
    expect(await codeOf('PATCH', '/v1/operators/admin-0', { role: 'operator' })).toBe('last-admin');
    let survivor = 'admin-0';
    for (let round = 1; round <= 6; round++) {
      await rta.api('POST', '/v1/operators', { name: `admin-${round}`, role: 'admin' });
      const codes = await Promise.all([
        codeOf('POST', `/v1/operators/${survivor}/remove`),
        round % 2
          ? codeOf('POST', `/v1/operators/admin-${round}/remove`)
          : codeOf('PATCH', `/v1/operators/admin-${round}`, { role: 'viewer' }),
      ]);
      expect(codes.sort()).toEqual(['last-admin', undefined]);
      const admins = await rta.sql("select name from operators where role = 'admin'");
      expect(admins).toHaveLength(1);
      survivor = admins[0].name;
    }
  });

  test('names and addresses are unique whatever their case, and none can pass for the RTA', async () => {
    const add = (name, email) => codeOf('POST', '/v1/operators', { name, role: 'viewer', email });
    expect((await Promise.all([add('Dana'), add('dana'), add('DANA')])).sort()).toEqual([
      'operator-exists',
      'operator-exists',
      undefined,
    ]);
    expect([await add('e1', 'e@example.org'), await add('e2', 'E@example.org')]).toEqual([
      undefined,
      'operator-exists',
    ]);
    expect(await codeOf('PATCH', '/v1/operators/dana', { email: 'e@example.org' })).toBe('operator-exists');
    for (const name of ['d\u0430na', 'Break-Glass', 'policy', 'device', 'rta'])
      expect(await add(name)).toBe('operator-exists');
    for (const name of ['a\tb', '..', '']) expect(await add(name)).toBe('invalid-request');
  });

  test('a token follows the role, and does not come back with a name that is used again', async () => {
    const { token } = await rta.operator('erin', 'operator');
    await rta.api('PATCH', '/v1/operators/erin', { role: 'viewer' });
    expect(await whoIs(token)).toMatchObject({ name: 'erin', role: 'viewer', via: 'token', csrf: null });
    await rta.api('POST', '/v1/operators/erin/remove');
    await rta.operator('erin', 'operator');
    expect((await whoIs(token)).code).toBe('unauthenticated');
    const { items } = (await rta.api('GET', '/v1/operator-tokens?operator=erin')).body;
    expect(items.map(({ status }) => status)).toEqual(['active', 'revoked']);
  });
});

describe('a session', () => {
  test('has an HttpOnly, SameSite=Strict cookie, which over https is also Secure and bound to the host', async () => {
    const { setCookie } = await signIn(rta, { token: rta.adminToken });
    expect(setCookie.split('; ').slice(1).sort()).toEqual(['HttpOnly', 'Max-Age=43200', 'Path=/', 'SameSite=Strict']);
    const secure = await rta.worker.fetch('https://127.0.0.1/v1/session', {
      method: 'POST',
      headers: { 'Content-Type': 'application/json' },
      body: JSON.stringify({ token: rta.adminToken }),
    });
    const [cookie, ...attributes] = secure.headers.get('Set-Cookie').split('; ');
    expect([cookie.split('=')[0], attributes]).toEqual([
      '__Host-sakmp-session',
      expect.arrayContaining(['Secure', 'HttpOnly', 'Path=/']),
    ]);
    const statusWith = async (Cookie) =>
      (await rta.worker.fetch('https://127.0.0.1/v1/session', { headers: { Cookie } })).status;
    expect([await statusWith(cookie), await statusWith(cookie.replace('__Host-', ''))]).toEqual([200, 401]);
  });

  test.each([
    ['signing out', ({ session }) => send(rta, '/v1/session', { method: 'DELETE', headers: session.headers })],
    ['its expiry', () => rta.sql('update sessions set expires = ?', Date.now())],
    ["its token's expiry", ({ number }) => rta.sql('update operator_tokens set expires = 0 where id = ?', number)],
    ["its token's revocation", ({ number }) => rta.api('POST', `/v1/operator-tokens/${number}/revoke`)],
    ["its operator's removal", ({ operator }) => rta.api('POST', `/v1/operators/${operator}/remove`)],
  ])('ends at once on %s', async (what, end) => {
    const issued = await rta.operator(what.replace(/\W/g, ''), 'viewer');
    const session = await signIn(rta, await newLink(issued.token).then(({ code }) => ({ code })));
    expect((await session.whoami()).body).toEqual({ ...session.body, name: issued.operator, via: 'session' });
    await end({ ...issued, session });
    expect((await session.whoami()).code).toBe('unauthenticated');
  });

  test('needs both the Origin and its own CSRF token for a write, and cannot make a link', async () => {
    const [session, other] = await Promise.all([1, 2].map(() => signIn(rta, { token: rta.adminToken })));
    const write = async (changed, path = '/v1/tokens') => {
      const given = Object.entries({ ...session.headers, 'Content-Type': 'application/json', ...changed });
      const answer = await send(rta, path, {
        method: 'POST',
        headers: given.filter(([, value]) => value),
        body: '{"kind":"rsu"}',
      });
      return answer.code ?? answer.status;
    };
    for (const Origin of ['http://127.0.0.1:1', `${rta.url}0`, 'null', undefined])
      expect(await write({ Origin })).toBe('csrf-failed');
    for (const token of [other.body.csrf, undefined]) expect(await write({ 'Sakmp-Csrf': token })).toBe('csrf-failed');
    expect([await write({}), await write({}, '/v1/sign-in-links')]).toEqual([201, 'forbidden']);
    expect((await signIn(rta, { token: rta.adminToken }, { Origin: 'http://127.0.0.1:1' })).code).toBe('csrf-failed');
  });

  test('starts from a link once, also when requests race, and not after the link or its token has run out', async () => {
    const { token, number } = await rta.operator('frank', 'operator');
    const { url, code } = await newLink(token);
    expect(url).toBe(`${rta.url}/console/#sign-in=${code}`);
    const answers = await Promise.all([1, 2, 3, 4].map(() => signIn(rta, { code })));
    expect(answers.map((answer) => answer.code ?? answer.body.name).sort()).toEqual([
      'frank',
      ...Array(3).fill('link-invalid'),
    ]);
    const late = await newLink(token);
    await rta.sql("update sessions set expires = ? where purpose = 'link'", Date.now());
    const orphan = await newLink(token);
    await rta.api('POST', `/v1/operator-tokens/${number}/revoke`);
    for (const { code } of [late, orphan]) expect((await signIn(rta, { code })).code).toBe('link-invalid');
  });

  test('is no token, a link is no session, and none of the three is stored or logged', async () => {
    const { token } = await rta.operator('grace', 'viewer');
    const [{ code }, { cookie }] = [await newLink(token), await signIn(rta, { token })];
    const [name, secret] = cookie.split('=');
    expect((await whoIs(secret)).code).toBe('unauthenticated');
    expect((await signIn(rta, { code: secret })).code).toBe('link-invalid');
    expect((await send(rta, '/v1/session', { headers: { Cookie: `${name}=${code}` } })).code).toBe('unauthenticated');
    const rows = await Promise.all(
      ['sessions', 'operator_tokens', 'audit'].map((table) => rta.sql(`select * from ${table}`)),
    );
    for (const each of [token, code, secret, rta.adminToken])
      expect(JSON.stringify([rows, rta.logs()])).not.toContain(each.slice(-20));
    await rta.sql('update sessions set expires = 0');
    await rta.worker.scheduled({ cron: '* * * * *' });
    expect(await rta.sql('select 1 from sessions union all select 1 from allowances')).toEqual([]);
  });
});

describe('rate limits', () => {
  test('stop the failing sign-ins of one network, and never a valid one', async () => {
    const guess = (address) => signIn(rta, { token: 'wrong' }, from(address));
    for (let tries = 0; tries < 10; tries++) expect((await guess(`2001:db8::${tries}`)).code).toBe('unauthenticated');
    const refused = await guess('2001:0db8:0:0:1:2:3:4');
    expect([refused.status, refused.code, refused.retryAfter > 0]).toEqual([429, 'rate-limited', true]);
    const there = from('2001:db8::1');
    expect((await signIn(rta, { code: 'wrong' }, there)).code).toBe('rate-limited');
    expect((await send(rta, '/v1/status', { headers: { Authorization: 'Bearer wrong', ...there } })).code).toBe(
      'rate-limited',
    );
    expect((await signIn(rta, { token: rta.adminToken }, there)).status).toBe(201);
    expect((await guess('2001:db8:0:1::1')).code).toBe('unauthenticated');
  });

  test('stop failing enrolments, and let valid ones from the same address through uncounted', async () => {
    const failures = await Promise.all(Array.from({ length: 30 }, () => enrol(rta, 'wrong')));
    expect(new Set(failures.map(({ code }) => code))).toEqual(new Set(['token-invalid']));
    const refused = await enrol(rta, 'wrong');
    expect([refused.code, refused.headers.get('Retry-After') > 0]).toEqual(['rate-limited', true]);
    const [token, key] = [await rta.token('rsu'), newKey()];
    expect([(await enrol(rta, token, key)).status, (await enrol(rta, token, key)).status]).toEqual([201, 200]);
    expect((await enrol(rta, token)).code).toBe('rate-limited');
    const request = await signed(rta, newKey(), '/v1/enrolments', { token: 'wrong' });
    const elsewhere = await send(rta, '/v1/enrolments', {
      ...request,
      headers: { ...request.headers, ...from('192.0.2.1') },
    });
    expect(elsewhere.code).toBe('token-invalid');
  });
});

describe('Cloudflare Access', () => {
  const now = () => Math.floor(Date.now() / 1000);
  const rsa = (pair) => (data) => sign('sha256', Buffer.from(data), pair.privateKey);
  const pem = accessKey.publicKey.export({ format: 'pem', type: 'spki' });
  function assertion({ claims, header, signWith = rsa(accessKey) } = {}) {
    const good = {
      iss: vars.ACCESS_TEAM_DOMAIN,
      aud: [vars.ACCESS_AUDIENCE],
      email: 'Kim@Example.org',
      exp: now() + 900,
    };
    const parts = [
      { alg: 'RS256', kid: 'one', ...header },
      { ...good, ...claims },
    ];
    const data = parts.map((part) => Buffer.from(JSON.stringify(part)).toString('base64url')).join('.');
    return { 'Cf-Access-Jwt-Assertion': `${data}.${signWith(data).toString('base64url')}` };
  }

  test("says so while the team's keys cannot be fetched, then maps the address to an operator", async () => {
    await rta.api('POST', '/v1/operators', { name: 'kim', role: 'operator', email: 'kim@example.org' });
    const headers = assertion();
    expect((await send(rta, '/v1/session', { headers })).code).toBe('unavailable');
    team.up = true;
    const { body } = await send(rta, '/v1/session', { headers });
    expect(body).toMatchObject({ name: 'kim', role: 'operator', via: 'access' });
    expect((await send(rta, '/v1/operators', { headers })).code).toBe('forbidden');
    const write = (extra) =>
      send(rta, '/v1/tokens', {
        method: 'POST',
        headers: { ...headers, 'Content-Type': 'application/json', ...extra },
        body: '{"kind":"rsu"}',
      });
    expect((await write({ Origin: rta.url })).code).toBe('csrf-failed');
    expect((await write({ 'Sakmp-Csrf': body.csrf })).code).toBe('csrf-failed');
    expect((await write({ Origin: rta.url, 'Sakmp-Csrf': body.csrf })).status).toBe(201);
    expect((await rta.api('GET', '/v1/audit?limit=1')).body.items[0].actor).toBe('kim');
  });

  test.each([
    ['another audience', { claims: { aud: ['another'] } }, 'unauthenticated'],
    ['another issuer', { claims: { iss: 'http://127.0.0.1:1' } }, 'unauthenticated'],
    ['a past expiry', { claims: { exp: now() - 60 } }, 'unauthenticated'],
    ['no expiry', { claims: { exp: undefined } }, 'unauthenticated'],
    ['a start in the future', { claims: { nbf: now() + 800 } }, 'unauthenticated'],
    ['another key', { signWith: rsa(strangerKey) }, 'unauthenticated'],
    ['an unknown key', { header: { kid: 'two' }, signWith: rsa(strangerKey) }, 'unauthenticated'],
    ['no algorithm', { header: { alg: 'none' }, signWith: () => Buffer.of() }, 'unauthenticated'],
    [
      'the public key as an HMAC secret',
      { header: { alg: 'HS256' }, signWith: (data) => createHmac('sha256', pem).update(data).digest() },
      'unauthenticated',
    ],
    ['no address', { claims: { email: undefined } }, 'unauthenticated'],
    ['a Kelvin sign in the address', { claims: { email: '\u212aim@example.org' } }, 'unauthenticated'],
    ["a stranger's address", { claims: { email: 'stranger@example.org' } }, 'forbidden'],
  ])('refuses a token with %s', async (_, fault, code) => {
    expect((await send(rta, '/v1/session', { headers: assertion(fault) })).code).toBe(code);
  });

  test('where it is required, lets the command line through with a service token, and devices without', async () => {
    await rta.redeploy({ vars: { ...vars, ACCESS_REQUIRED: 'true' } });
    const agents = [];
    // What Access does in front of the operators' host.
    const edge = createServer(async ({ url, headers }, response) => {
      agents.push(headers['user-agent']);
      if (`${headers['cf-access-client-id']} ${headers['cf-access-client-secret']}` !== 'id.access secret') {
        return response.writeHead(302, { location: 'https://team.cloudflareaccess.com/login' }).end();
      }
      const passed = { authorization: headers.authorization, ...assertion({ claims: { email: undefined } }) };
      const answer = await fetch(rta.url + url, { headers: passed });
      response
        .writeHead(answer.status, { 'content-type': answer.headers.get('content-type') })
        .end(await answer.bytes());
    }).listen(0, '127.0.0.1');
    onTestFinished(() => edge.close().closeAllConnections());
    onTestFinished(() => rta.redeploy({ vars }));
    await once(edge, 'listening');
    const env = { ...adminEnv(rta), SAKMP_URL: `http://127.0.0.1:${edge.address().port}` };
    const service = { ...env, CF_ACCESS_CLIENT_ID: 'id.access', CF_ACCESS_CLIENT_SECRET: 'secret' };
    expect((await sakmp(['status'], { env })).stderr).toContain('CF_ACCESS_CLIENT_ID');
    expect((await sakmp(['audit'], { env: service })).stdout).toContain('All agree');
    expect([await codeOf('GET', '/v1/status'), (await send(rta, '/v1/trust')).status]).toEqual(['forbidden', 200]);
    expect(new Set(agents)).toEqual(new Set([`sakmp/${PACKAGE.version}`]));
  });

  test('counts for nothing once it is switched off, and a new break-glass secret ends the old one and recovers an admin', async () => {
    const [{ name }] = await rta.sql("select name from operators where role = 'admin'");
    const named = await signIn(rta, { token: (await rta.operator('heidi', 'viewer')).token });
    const [session, { code }] = [await signIn(rta, { token: rta.adminToken }), await newLink(rta.adminToken)];
    const SAKMP_ADMIN_TOKEN = 'a-new-secret-that-is-long-enough-to-be-accepted';
    await rta.redeploy({ secrets: { SAKMP_ADMIN_TOKEN } });
    expect((await send(rta, '/v1/session', { headers: assertion() })).code).toBe('unauthenticated');
    expect((await whoIs(rta.adminToken)).code).toBe('unauthenticated');
    expect((await session.whoami()).code).toBe('unauthenticated');
    expect((await signIn(rta, { code })).code).toBe('link-invalid');
    expect((await named.whoami()).body.name).toBe('heidi');

    const { token } = (await rta.api('POST', `/v1/operators/${name}/tokens`, undefined, SAKMP_ADMIN_TOKEN)).body;
    expect(await whoIs(token)).toMatchObject({ name, role: 'admin' });
    const [entry] = (await rta.api('GET', '/v1/audit?limit=1', undefined, token)).body.items;
    expect(entry).toMatchObject({
      actor: 'break-glass',
      action: 'issue-operator-token',
      detail: expect.stringContaining(name),
    });
  });
});
