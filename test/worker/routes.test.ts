import { afterAll, expect, test } from 'vitest';
import { ROLES } from '../../protocol/api/terms.ts';
import { startRta } from '../support/rta.ts';
import { newDevice, newKey, send, signed } from './device.ts';
import { report, upload } from './reporting.ts';
import { signIn } from './session.ts';

const rta = await startRta();
afterAll(() => rta.stop());

// One letter for each caller: nobody; a vehicle's and an RSU's ticket; their signatures; viewer, operator and admin.
// + is let through, u is refused as unauthenticated, and f as forbidden.
const EVERYONE = '+ ++ ++ +++';
const VIEWERS = 'u uu uu +++';
const OPERATORS = 'u uu uu f++';
const ADMINS = 'u uu uu ff+';
const EXPECTED = {
  'GET /healthz': EVERYONE,
  'GET /openapi.json': EVERYONE,
  'GET /v1/trust': EVERYONE,
  'GET /v1/directories/rsus/head': EVERYONE,
  'GET /v1/directories/rsus/delta': EVERYONE,
  'GET /v1/directories/rsus/pieces/{index}': EVERYONE,
  'GET /v1/directories/rsus/proofs/{id}': EVERYONE,
  'POST /v1/session': EVERYONE,
  'GET /v1/renewals/nonce': EVERYONE,
  'POST /v1/renewals': EVERYONE,
  'GET /v1/directories/vehicles/head': 'u f+ uu +++',
  'GET /v1/directories/vehicles/delta': 'u f+ uu +++',
  'GET /v1/directories/vehicles/pieces/{index}': 'u f+ uu +++',
  'GET /v1/directories/vehicles/proofs/{id}': 'u f+ uu +++',
  'POST /v1/enrolments': 'u uu ++ uuu',
  'POST /v1/tickets': 'u uu ++ uuu',
  'POST /v1/passes': 'u uu ++ uuu',
  'GET /v1/pseudonyms': VIEWERS,
  'POST /v1/pseudonyms/{pseudonym}/resolve': ADMINS,
  'POST /v1/sync': 'u uu ++ uuu',
  'POST /v1/key-replacements': 'u uu ++ uuu',
  'GET /v1/feed': 'u f+ uu uuu',
  'POST /v1/reports': 'u f+ uu uuu',
  'GET /v1/session': VIEWERS,
  'DELETE /v1/session': VIEWERS,
  'POST /v1/sign-in-links': VIEWERS,
  'GET /v1/status': VIEWERS,
  'GET /v1/overview': VIEWERS,
  'GET /v1/audit': VIEWERS,
  'GET /v1/rsus': VIEWERS,
  'GET /v1/propagation/{directory}/{version}': VIEWERS,
  'GET /v1/devices': VIEWERS,
  'GET /v1/devices/{id}': VIEWERS,
  'POST /v1/lookups': VIEWERS,
  'GET /v1/tokens': VIEWERS,
  'GET /v1/registration': 'u ++ uu uuu',
  'GET /v1/reports': VIEWERS,
  'GET /v1/reports/{number}': VIEWERS,
  'GET /v1/policy': VIEWERS,
  'GET /v1/anchor-policy': VIEWERS,
  'GET /v1/parameters': VIEWERS,
  'GET /v1/metrics': VIEWERS,
  'PATCH /v1/devices/{id}': OPERATORS,
  'POST /v1/devices/{id}/revoke': OPERATORS,
  'POST /v1/devices/{id}/suspend': OPERATORS,
  'POST /v1/devices/{id}/resume': OPERATORS,
  'POST /v1/devices/{id}/retire': OPERATORS,
  'POST /v1/devices/{id}/reregister': OPERATORS,
  'PUT /v1/devices/{id}/anchor': OPERATORS,
  'POST /v1/tokens': OPERATORS,
  'POST /v1/tokens/{number}/cancel': OPERATORS,
  'POST /v1/imports': OPERATORS,
  'POST /v1/revocations': OPERATORS,
  'POST /v1/suspensions': OPERATORS,
  'POST /v1/resumptions': OPERATORS,
  'POST /v1/reports/{number}/revoke': OPERATORS,
  'POST /v1/reports/{number}/dismiss': OPERATORS,
  'PUT /v1/policy': ADMINS,
  'PATCH /v1/anchor-policy': ADMINS,
  'GET /v1/recovery/backup': ADMINS,
  'POST /v1/recovery/restore': ADMINS,
  'POST /v1/recovery/rows': ADMINS,
  'POST /v1/recovery/loaded': ADMINS,
  'POST /v1/recovery/catch-up': ADMINS,
  'POST /v1/recovery/rebuild': ADMINS,
  'POST /v1/recovery/reconcile': ADMINS,
  'POST /v1/parameters': ADMINS,
  'POST /v1/parameters/{number}/retire': ADMINS,
  'GET /v1/operators': ADMINS,
  'POST /v1/operators': ADMINS,
  'PATCH /v1/operators/{name}': ADMINS,
  'POST /v1/operators/{name}/remove': ADMINS,
  'POST /v1/operators/{name}/tokens': ADMINS,
  'GET /v1/operator-tokens': ADMINS,
  'POST /v1/operator-tokens/{number}/revoke': ADMINS,
};

const document = (await send(rta, '/openapi.json')).body;
const routes = Object.entries(document.paths).flatMap(([template, operations]) =>
  Object.entries(operations).map(([verb, { security }]) => {
    const method = verb.toUpperCase();
    // Nothing has these names, so a call that is let through changes nothing.
    const path = template
      .replace('{id}', 'V-999')
      .replace('{directory}', 'rsus')
      .replace(/\{\w+\}/, '999');
    return { name: `${method} ${template}`, method, path, security };
  }),
);
const [car, rsu] = [await newDevice(rta, 'vehicle'), await newDevice(rta, 'rsu')];
const tokens = {};
for (const role of ROLES) tokens[role] = (await rta.operator(role, role)).token;

function letterOf({ status, code }) {
  if (code === 'unauthenticated') return 'u';
  if (code === 'forbidden') return 'f';
  return status === 200 || status === 201 || ['invalid-request', 'not-found', 'version-unknown'].includes(code)
    ? '+'
    : `[${code}]`;
}

test('every route lets through exactly those whom this table names', async () => {
  const withTicket = ({ headers, ticket }) => ({ ...headers, 'Sec-WebSocket-Protocol': `ticket.${ticket}` });
  const outcomes = {};
  for (const { name, method, path } of routes) {
    const callers = [
      {},
      ...[car, rsu].map(withTicket),
      ...(await Promise.all(
        [car, rsu].map(async ({ key }) => (await signed(rta, key, path, undefined, Date.now(), method)).headers),
      )),
      ...ROLES.map((role) => ({ Authorization: `Bearer ${tokens[role]}` })),
    ];
    const answers = await Promise.all(callers.map((headers) => send(rta, path, { method, headers })));
    outcomes[name] = answers
      .map(letterOf)
      .join('')
      .replace(/^(.)(..)(..)/, '$1 $2 $3 ');
  }
  expect(outcomes).toEqual(EXPECTED);
});

test('the OpenAPI document names the least role of each route, and only schemes that it defines', () => {
  for (const { name, security } of routes) {
    const least = ROLES[EXPECTED[name].slice(-3).indexOf('+')];
    const named = security.find((each) => each.operator)?.operator;
    expect(named, name).toEqual(least && EXPECTED[name] !== EVERYONE ? [least] : undefined);
    expect(Object.keys(document.components.securitySchemes)).toEqual(
      expect.arrayContaining(security.flatMap(Object.keys)),
    );
  }
});

test("a session has its operator's role on every route, and no write goes through on its cookie alone", async () => {
  const sessions = await Promise.all(ROLES.map((role) => signIn(rta, { token: tokens[role] })));
  const forSessions = routes.filter(({ security }) => security.some((each) => each.session));
  // Signing out comes last.
  for (const { name, method, path } of forSessions.sort((a, b) => (a.method === 'DELETE') - (b.method === 'DELETE'))) {
    if (method !== 'GET') {
      const forged = await send(rta, path, { method, headers: { Cookie: sessions[2].cookie, Origin: rta.url } });
      expect(forged.code, name).toBe('csrf-failed');
    }
    const answers = await Promise.all(sessions.map(({ headers }) => send(rta, path, { method, headers })));
    expect(answers.map(letterOf).join(''), name).toBe(EXPECTED[name].slice(-3));
  }
  expect(forSessions.length).toBeGreaterThan(30);
});

test('every change is audited with who, when and why, and fails whole when its audit row cannot be written', async () => {
  const [one, two, three, four] = await Promise.all([1, 2, 3, 4].map(() => newDevice(rta, 'vehicle')));
  await upload(rta, rsu, [await report(rta, rsu, car.id), await report(rta, rsu, four.id)]);
  const held = [await newDevice(rta, 'vehicle'), await newDevice(rta, 'vehicle')];
  await rta.api('POST', '/v1/suspensions', { ids: held.map(({ id }) => id), reason: 'lost' });
  const spare = (await rta.api('POST', '/v1/tokens', { kind: 'rsu' })).body;
  const bob = await rta.operator('bob', 'viewer');
  await rta.api('POST', '/v1/parameters', { epoch: 2 });
  const changes = {
    'POST /v1/tokens': ['issue-token', { kind: 'rsu' }],
    'POST /v1/tokens/{number}/cancel': ['void-token', {}, spare.number],
    'POST /v1/imports': ['import', { kind: 'vehicle', rows: [{ key: newKey().hex }] }],
    'PATCH /v1/devices/{id}': ['edit', { label: 'new' }, one.id],
    'PUT /v1/devices/{id}/anchor': ['set-anchor', { anchor: newKey().hex }, one.id],
    'PATCH /v1/anchor-policy': ['set-anchor-policy', { renewalSeconds: 3600 }],
    'POST /v1/devices/{id}/suspend': ['suspend', { reason: 'lost' }, one.id],
    'POST /v1/suspensions': ['suspend', { ids: [two.id], reason: 'lost' }],
    'POST /v1/devices/{id}/resume': ['resume', {}, held[0].id],
    'POST /v1/resumptions': ['resume', { ids: [held[1].id] }],
    'POST /v1/devices/{id}/revoke': ['revoke', { reason: 'lost' }, one.id],
    'POST /v1/devices/{id}/reregister': ['issue-token', {}, one.id],
    'POST /v1/devices/{id}/retire': ['retire', {}, two.id],
    'POST /v1/revocations': ['revoke', { ids: [three.id], reason: 'lost' }],
    'POST /v1/reports/{number}/dismiss': ['dismiss-report', {}, 1],
    'POST /v1/reports/{number}/revoke': ['revoke', {}, 2],
    'PUT /v1/policy': ['set-policy', { mode: 'review' }],
    'POST /v1/parameters': ['rotate-parameters', { epoch: 3 }],
    'POST /v1/parameters/{number}/retire': ['retire-parameters', {}, 1],
    'POST /v1/operators': ['add-operator', { name: 'carol', role: 'viewer' }],
    'PATCH /v1/operators/{name}': ['change-operator', { role: 'operator' }, 'bob'],
    'POST /v1/operators/{name}/tokens': ['issue-operator-token', {}, 'bob'],
    'POST /v1/operator-tokens/{number}/revoke': ['revoke-operator-token', {}, bob.number],
    'POST /v1/operators/{name}/remove': ['remove-operator', {}, 'bob'],
  };
  // Resolving a pseudonym changes nothing, and passes.test.ts tries its audit entry.
  const writes = Object.keys(EXPECTED).filter(
    (name) => !/^GET|recovery|resolve/.test(name) && /f.?\+$/.test(EXPECTED[name]),
  );
  expect(Object.keys(changes).sort()).toEqual(writes.sort());
  const call = (name, [, body, part]) => {
    const [method, template] = name.split(' ');
    return rta.api(method, template.replace(/\{\w+\}/, part), { ...body, note: `why ${name}` }, tokens.admin);
  };
  const tables = ['devices', 'keys', 'changes', 'directories', 'tokens', 'reports', 'settings', 'sessions'];
  const dump = () =>
    Promise.all(
      [...tables, 'parameters', 'operators', 'operator_tokens'].map((name) => rta.sql(`select * from ${name}`)),
    );

  const session = await signIn(rta, { token: tokens.admin });
  const before = await dump();
  await rta.sql("create trigger fault before insert on audit begin select raise(abort, 'disk trouble'); end");
  for (const [name, change] of Object.entries(changes))
    expect((await call(name, change)).body.code, name).toBe('unavailable');
  expect((await signIn(rta, { token: tokens.admin })).code).toBe('unavailable');
  expect((await rta.api('POST', '/v1/sign-in-links')).body.code).toBe('unavailable');
  expect((await send(rta, '/v1/session', { method: 'DELETE', headers: session.headers })).code).toBe('unavailable');
  await rta.sql('drop trigger fault');
  await rta.api('GET', '/v1/operators');
  expect(await dump()).toEqual(before);

  for (const [name, change] of Object.entries(changes)) {
    const start = Date.now();
    expect((await call(name, change)).status, name).toBeLessThan(300);
    const [entry] = (await rta.api('GET', '/v1/audit?limit=1')).body.items;
    expect(entry).toMatchObject({ actor: 'admin', action: change[0], note: `why ${name}` });
    expect(Math.abs(Date.parse(entry.time) - start)).toBeLessThan(60_000);
  }
});

test('the audit log is filtered and paged', async () => {
  const listed = async (query) => (await rta.api('GET', `/v1/audit?${query}`)).body;
  const { items: all } = await listed('limit=1000');
  const paged = [];
  for (let page = await listed('limit=7'); ; page = await listed(`limit=7&before=${page.next}`)) {
    paged.push(...page.items);
    if (page.next === null) break;
  }
  expect(paged).toEqual(all);
  const { time } = all[5];
  const filters = {
    'actor=ADMIN&action=revoke': (entry) => entry.actor === 'admin' && entry.action === 'revoke',
    [`device=${car.id}`]: (entry) => entry.device === car.id,
    [`since=${time}`]: (entry) => entry.time >= time,
    [`until=${time}&since=2020-01-01`]: (entry) => entry.time < time,
  };
  for (const [query, matches] of Object.entries(filters)) {
    expect(all.filter(matches).length).toBeGreaterThan(1);
    expect((await listed(`${query}&limit=1000`)).items, query).toEqual(all.filter(matches));
  }
  expect((await listed('since=yesterday')).code).toBe('invalid-request');
});
