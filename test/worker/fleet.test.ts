import { createECDH, createHash, createPublicKey } from 'node:crypto';
import { drizzle } from 'drizzle-orm/d1';
import { afterAll, describe, expect, test } from 'vitest';
import { MAX_IMPORT_ROWS, MAX_LOOKUP_TERMS, MAX_REVOCATION_IDS } from '../../protocol/api/limits.ts';
import { slotOf } from '../../protocol/core/ids.ts';
import { lookUp } from '../../worker/registry/devices/search/lookup.ts';
import { listDevices } from '../../worker/registry/devices/search/search.ts';
import { startRta } from '../support/rta.ts';
import { askTicket, enrol, newDevice, newKey, provenState } from './device.ts';

const rta = await startRta();
afterAll(() => rta.stop());

const post = async (path, body) => (await rta.api('POST', `/v1/${path}`, body)).body;
const get = async (path, query = {}) => (await rta.api('GET', `/v1/${path}?${new URLSearchParams(query)}`)).body;
const importRows = (rows, extra) => post('imports', { kind: 'vehicle', rows, ...extra });
const lookups = async (terms, kind) => (await post('lookups', { terms, kind })).results;
const search = async (text, extra) => (await get('devices', { search: text, ...extra })).items.map(({ id }) => id);

/** A key from OpenSSL, with its fingerprint worked out apart from the product. */
function point() {
  const pair = createECDH('prime256v1');
  const long = pair.generateKeys('hex');
  const key = pair.getPublicKey('hex', 'compressed');
  return { key, long, fingerprint: createHash('sha256').update(key, 'hex').digest('hex') };
}

async function imported(details, kind = 'vehicle') {
  const points = details.map(point);
  await importRows(
    details.map((row, at) => ({ ...row, key: points[at].long })),
    { kind },
  );
  return (await lookups(points.map(({ key }) => key))).map(({ devices }, at) => ({ ...points[at], id: devices[0].id }));
}

describe('an import', () => {
  test('makes one version and one audit row, and a device can then prove its key and see its history', async () => {
    const device = newKey();
    const details = { label: 'Bus "12" 巴士\n', vin: '007', plate: '12', position: { lat: 0.1 + 0.2, lon: -103 } };
    const rows = [{ key: point().long }, { key: device.hex.toUpperCase(), ...details }, { key: point().key }];
    expect(await importRows(rows, { dryRun: true })).toEqual({ imported: 3, unchanged: 0, rejected: [] });
    expect((await get('status')).vehicles).toMatchObject({ active: 0, logged: 0 });
    expect(await importRows(rows, { note: 'lot 1' })).toEqual({ imported: 3, unchanged: 0, rejected: [], version: 1 });
    expect(await provenState(rta, 'V-1')).toBe(device.hex);
    expect((await askTicket(rta, device)).body.id).toBe('V-1');
    expect(await get('devices/V-1')).toMatchObject(details);
    expect(await importRows(rows)).toEqual({ imported: 0, unchanged: 3, rejected: [], version: 1 });

    const after = await newDevice(rta, 'vehicle');
    const entry = { action: 'import', device: 'V-0', count: 3, version: 1, note: 'lot 1' };
    for (const id of ['V-0', 'V-2']) expect((await get('audit', { device: id })).items).toMatchObject([entry]);
    expect((await get('audit', { device: after.id })).items).toMatchObject([{ action: 'enrol' }]);
  });

  test('leaves out each bad row with its cause, and takes the rest', async () => {
    const [known, revoked, replaced] = await imported([{ plate: 'A' }, {}, {}]);
    const [[rsu], fresh] = [await imported([{}], 'rsu'), point()];
    await rta.revoke(revoked.id);
    await enrol(rta, await rta.reregister(replaced.id));
    const offCurve = fresh.long.slice(0, -1) + (fresh.long.endsWith('0') ? '1' : '0');
    const keys = [fresh.key, fresh.long, offCurve, '00', 'xyz', known.key, rsu.key, revoked.key, replaced.key];
    const { imported: count, rejected } = await importRows(keys.map((key) => ({ key })));
    expect([count, ...rejected.map(({ index, code }) => `${index} ${code}`)]).toEqual([
      1,
      '1 key-repeated',
      ...[2, 3, 4].map((index) => `${index} invalid-key`),
      ...[5, 6].map((index) => `${index} key-in-use`),
      ...[7, 8].map((index) => `${index} key-revoked`),
    ]);
    expect(rejected[4].detail).toContain(`${known.id}, with another plate`);
  });

  test('takes a row as unchanged however its accents are composed', async () => {
    const [{ key }] = await imported([{ label: 'Müller', plate: 'TÜ 1' }]);
    const again = await importRows([{ key, label: 'Müller'.normalize('NFD'), plate: 'TÜ 1'.normalize('NFD') }]);
    expect(again).toMatchObject({ unchanged: 1, rejected: [] });
  });

  test('never duplicates when overlapping chunks race', async () => {
    const [rows, before] = [Array.from({ length: 60 }, () => ({ key: point().long })), (await get('status')).vehicles];
    const answers = await Promise.all(
      [rows.slice(0, 40), rows.slice(0, 40), rows.slice(20)].map((part) => importRows(part)),
    );
    expect(answers.map((answer) => answer.imported + answer.unchanged)).toEqual([40, 40, 40]);
    expect(answers.reduce((sum, answer) => sum + answer.imported, 0)).toBe(60);
    expect((await get('status')).vehicles.active).toBe(before.active + 60);
  });

  test('takes the most rows with every field full, which one revocation and one look-up then take in part', async () => {
    // Each of these characters takes six bytes in JSON, or grows eighteenfold when it is normalised.
    const full = (length) => '\u0001'.repeat(length - 12) + '\ufdfa'.repeat(12);
    const points = Array.from({ length: MAX_IMPORT_ROWS }, point);
    const rows = points.map(({ long }) => ({ key: long, label: full(200), vin: full(32), plate: full(32) }));
    expect(await importRows(rows)).toMatchObject({ imported: MAX_IMPORT_ROWS });
    const found = await lookups(points.slice(-MAX_LOOKUP_TERMS).map(({ fingerprint }) => fingerprint));
    const [{ id: last }, [rsu]] = [found.at(-1).devices[0], await imported([{}], 'rsu')];
    expect(await provenState(rta, last)).toBe(points.at(-1).key);

    const ids = [rsu.id, ...Array.from({ length: MAX_REVOCATION_IDS - 1 }, (_, at) => `V-${slotOf(last) - at}`)];
    const fingerprints = Object.fromEntries(ids.map((id, at) => [id, (at ? points.at(-at) : rsu).fingerprint]));
    const before = await get('status');
    const { items, versions } = await post('revocations', { ids, fingerprints, reason: 'superseded' });
    expect(items.filter(({ status, repeated }) => status === 'revoked' && !repeated)).toHaveLength(ids.length);
    expect(versions).toEqual({ vehicle: before.vehicles.version + 1, rsu: before.rsus.version + 1 });
    expect((await get('status')).vehicles.active).toBe(before.vehicles.active - ids.length + 1);
    for (const id of [rsu.id, last, ids.at(-1)]) expect(await provenState(rta, id)).toBe('revoked');
  });

  test.each([
    [
      'imports',
      { kind: 'rsu', rows: Array(MAX_IMPORT_ROWS + 1).fill(0) },
      'invalid-request',
      /^Correct rows: send at most 2000 at once\.$/,
    ],
    [
      'imports',
      { kind: 'rsu', rows: [{ key: '', label: 'a\0b' }] },
      'invalid-request',
      /rows\.0\.label: remove the NUL/,
    ],
    ['imports', { note: ' '.repeat(4 * 1024 * 1024) }, 'too-large', /4194304 bytes/],
    ['lookups', { terms: Array(MAX_LOOKUP_TERMS + 1).fill('') }, 'invalid-request', /at most 500/],
    ['revocations', { note: ' '.repeat(128 * 1024) }, 'too-large', /131072 bytes/],
  ])('is refused beyond its limits, as are the other lists: %s %#', async (path, body, code, why) => {
    expect(await post(path, body)).toMatchObject({ code, detail: expect.stringMatching(why) });
  });
});

test('a revocation takes all or none: not with an unknown ID, nor with a key other than the confirmed one', async () => {
  const [[car, rekeyed], [rsu]] = [await imported([{}, {}]), await imported([{}], 'rsu')];
  await enrol(rta, await rta.reregister(rekeyed.id));
  const revoke = async (ids, fingerprints) => (await post('revocations', { ids, fingerprints, reason: 'lost' })).code;
  const { id, fingerprint } = rekeyed;
  expect(await revoke([car.id, rsu.id, 'V-99999'])).toBe('not-found');
  expect(await revoke([car.id, rsu.id, id], { [id]: fingerprint })).toBe('key-changed');
  expect(await revoke([car.id, id], { [id.toLowerCase()]: fingerprint })).toBe('invalid-request');
  expect((await post(`devices/${id}/revoke`, { reason: 'lost', fingerprint })).code).toBe('key-changed');
  for (const each of [car, rsu, rekeyed]) expect((await get(`devices/${each.id}`)).status).toBe('active');
  expect(await lookups([fingerprint])).toMatchObject([{ outcome: 'replaced', devices: [{ id }] }]);
});

describe('a search', () => {
  test('finds a device by anything that names it, whatever the case, spaces or dashes', async () => {
    const [car] = await imported([{ label: 'Straße İzmir οδός depot', vin: 'WVW ZZZ 1K-987654', plate: 'MÜ-AB 123' }]);
    const [x, y] = [2, 66].map((at) => Buffer.from(car.long.slice(at, at + 64), 'hex').toString('base64url'));
    const jwk = { kty: 'EC', crv: 'P-256', x, y };
    const pem = createPublicKey({ key: jwk, format: 'jwk' }).export({ format: 'pem', type: 'spki' });
    const whole = [
      ...[car.id, car.id.toLowerCase().replace('-', ' '), car.id.replace('-', '\u2013')],
      ...[
        'müab123',
        'MU\u0308\u2011AB\u00a0123',
        'ｍü ａｂ－１２３\u200b',
        'wvwzzz1k987654',
        'STRASSE izmir ΟΔΌΣ DEPOT',
      ],
      ...[car.fingerprint, car.fingerprint.toUpperCase().replace(/..(?!$)/g, '$&:')],
      ...[car.key, car.long, pem, JSON.stringify(jwk), Buffer.from(car.key, 'hex').toString('base64')],
    ];
    const partial = ['mü a', 'wvw', '987654', 'depot', 'strasse izmir οδός', car.fingerprint.slice(0, 12)];
    for (const term of [...whole, ...partial]) expect(await search(term), term).toEqual([car.id]);
    expect((await lookups(whole)).map(({ outcome, devices }) => `${outcome} ${devices[0]?.id}`)).toEqual(
      whole.map(() => `found ${car.id}`),
    );
    expect((await lookups([...partial, 'MU-AB 123', ''])).filter(({ outcome }) => outcome !== 'unknown')).toEqual([]);
    expect([await search('müab', { kind: 'rsu' }), await search(car.id, { status: 'revoked' })]).toEqual([[], []]);
  });

  test('finds a VIN that was stored with I, O or Q for a digit', async () => {
    const [car] = await imported([{ vin: 'WVWZZZ1JZXWOOQ1I7' }]);
    expect(await search('WVWZZZ1JZXW000117')).toEqual([car.id]);
  });

  test('treats wildcards, quotes and long terms as text', async () => {
    const long = 'long label '.repeat(18);
    const [percent, underscore, , lengthy] = await imported(
      ["q100% o'k", 'q1_0', 'q100', long].map((label) => ({ label })),
    );
    for (const term of ['q100%', '%', "o'k"]) expect(await search(term)).toEqual([percent.id]);
    expect([await search('q1_'), await search('q*'), await search(long)]).toEqual([[underscore.id], [], [lengthy.id]]);
  });

  test('lists each match once, the best first, at any page size', async () => {
    const details = [
      { label: 'the zed' },
      { label: 'zed' },
      { label: 'zed' },
      { label: 'zed', vin: 'zed1' },
      { plate: 'ZED 9', label: 'zed' },
      { plate: 'ZED' },
      { label: 'zeds' },
    ];
    const [cars, [rsu]] = [await imported(details), await imported([{ label: 'Zed' }], 'rsu')];
    const expected = [...[5, 4, 3, 1, 2, 6].map((at) => cars[at].id), rsu.id, cars[0].id];
    for (const limit of [1, 2, 3, 8]) {
      const pages = [await get('devices', { search: 'zed', limit })];
      while (pages.at(-1).next) pages.push(await get('devices', { search: 'zed', limit, after: pages.at(-1).next }));
      expect(pages.flatMap(({ items }) => items.map(({ id }) => id))).toEqual(expected);
      expect(pages).toHaveLength(Math.ceil(expected.length / limit));
    }
    expect((await lookups(['zed']))[0].outcome).toBe('ambiguous');
    expect(await lookups(['zed'], 'rsu')).toMatchObject([{ outcome: 'found', devices: [{ id: rsu.id }] }]);
    expect((await get('devices', { after: 'nonsense' })).code).toBe('invalid-request');
  });

  test('follows an edit, which is audited, and calls a plate that is also an ID ambiguous', async () => {
    const [car] = await imported([{ plate: 'OLD 1', label: 'kept', vin: 'gone', position: { lat: 1, lon: 2 } }]);
    const edit = () => rta.api('PATCH', `/v1/devices/${car.id}`, { plate: 'V 0', vin: '', position: null });
    for (const { body } of await Promise.all([edit(), edit()]))
      expect(body).toMatchObject({ plate: 'V 0', label: 'kept', vin: null, position: null });
    expect([await search('old1'), await search('v-0')]).toEqual([[], ['V-0', car.id]]);
    expect((await lookups(['V-0']))[0].outcome).toBe('ambiguous');
    expect((await get('audit', { device: car.id })).items).toMatchObject([
      { action: 'edit', detail: 'vin "gone" → null, plate "OLD 1" → "V 0", position {"lat":1,"lon":2} → null' },
      { action: 'import' },
    ]);
  });
});

test('enrolment tokens are listed by status, and of a cancellation and an enrolment exactly one wins', async () => {
  const [spare, used, late, raced] = await Promise.all(
    ['spare', 'used', 'late', 'raced'].map((label) => post('tokens', { kind: 'rsu', label })),
  );
  const { id } = await newDevice(rta, 'rsu', used.token);
  await rta.sql('update tokens set expires = 0 where id = ?', late.number);
  const [cancelled, enrolled] = await Promise.all([post(`tokens/${raced.number}/cancel`), enrol(rta, raced.token)]);
  expect([
    ['token-used', undefined],
    [undefined, 'token-invalid'],
  ]).toContainEqual([cancelled.code, enrolled.code]);
  expect((await get('tokens')).items).toMatchObject([{ number: spare.number, label: 'spare', issuer: 'break-glass' }]);
  expect((await get('tokens', { status: 'expired' })).items).toMatchObject([{ label: 'late', status: 'expired' }]);
  expect(await post(`tokens/${used.number}/cancel`)).toMatchObject({
    code: 'token-used',
    detail: expect.stringContaining(id),
  });
  expect((await post(`tokens/${spare.number}/cancel`)).status).toBe('void');
  expect((await enrol(rta, spare.token)).code).toBe('token-invalid');
});

// This goes last: its rows are put straight into D1, and are in no directory.
test('lists, searches and look-ups read as many rows at a million vehicles as at twenty thousand', async () => {
  const { DB } = await rta.worker.getEnv();
  const rowsRead = async (work) => {
    const statements = [];
    const result = await work(
      drizzle(DB, { logger: { logQuery: (query, values) => statements.push(DB.prepare(query).bind(...values)) } }),
    );
    return { result, read: (await DB.batch(statements)).reduce((sum, { meta }) => sum + meta.rows_read, 0) };
  };
  const growTo = async (size) => {
    const next = "(select active + revoked + retired from directories where kind = 'vehicle')";
    await rta.sql(
      `with recursive n(i) as (select ${next} union all select i + 1 from n where i + 1 < ?)
        insert into devices (id, key, status, version, label_fold, plate_fold, enrolled, changed)
        select i, '02', iif(i % 100, 'active', 'revoked'), 1, 'BUS', printf('P%07dX', i), 0, 0 from n`,
      size,
    );
    await rta.sql("update directories set active = ? - revoked - retired where kind = 'vehicle'", size);
  };
  const measure = async (size) => {
    await growTo(size);
    const deep = (source, text) => Buffer.from(JSON.stringify({ source, id: size - 6000, text })).toString('base64url');
    const queries = {
      first: {},
      deep: { after: deep(0, '') },
      active: { status: 'active', after: deep(0, '') },
      revoked: { status: 'revoked', after: deep(0, '') },
      retired: { status: 'retired' },
      id: { search: `V-${size - 1}` },
      plate: { search: `p ${String(size - 1).padStart(7, '0')}` },
      broad: { search: 'p' },
      sameLabel: { search: 'bus', after: deep(3, 'BUS') },
      otherKind: { search: 'bus', kind: 'rsu' },
      filtered: { search: 'bus', status: 'retired' },
      fingerprint: { search: 'abcdef0123' },
      middle: { search: `${size - 1}x` },
    };
    const measured = {
      lookup: await rowsRead((db) => lookUp(db, { terms: ['bus', 'P0019999X', 'V-5', point().key] })),
    };
    for (const [name, query] of Object.entries(queries))
      measured[name] = await rowsRead((db) => listDevices(db, { kind: 'vehicle', limit: 50, ...query }));
    return measured;
  };
  const [small, large] = [await measure(20_000), await measure(1_000_000)];
  for (const [name, { read }] of Object.entries(large)) expect(read, name).toBeLessThanOrEqual(small[name].read + 10);
  for (const name of ['first', 'deep', 'active', 'revoked', 'broad', 'sameLabel']) {
    expect([name, large[name].result.items.length, large[name].read < 200]).toEqual([name, 50, true]);
  }
  for (const name of ['id', 'plate', 'middle'])
    expect(large[name].result).toMatchObject({ items: [{ id: 'V-999999' }], next: null, prefixOnly: true });
  expect(large.sameLabel.result.items[0].id).toBe('V-994000');
  expect(large.filtered.result).toMatchObject({ items: [], next: expect.any(String) });
});
