import { hmac } from '@noble/hashes/hmac.js';
import { sha256 } from '@noble/hashes/sha2.js';
import { concatBytes, randomBytes, utf8ToBytes } from '@noble/hashes/utils.js';
import { afterAll, describe, expect, test } from 'vitest';
import { packId, slotOf } from '../../protocol/core/ids.ts';
import { fromText, toText } from '../../protocol/core/text.ts';
import { deriveKey, extractSecret } from '../../protocol/crypto/kdf.ts';
import { decodeToken, encodeToken } from '../../protocol/enrolment/token.ts';
import { startRta } from '../support/rta.ts';
import { askTicket, enrol, newDevice, newKey, provenState, send, signed } from './device.ts';

const rta = await startRta();
afterAll(() => rta.stop());

const vehicles = async () => (await rta.api('GET', '/v1/status')).body.vehicles;
const history = (id) => rta.sql('select * from audit where device = ? order by id', packId(id));

describe('enrolment', () => {
  test('is acknowledged once a signed head holds the key, and carries the details over', async () => {
    const details = {
      label: `Bus "12"'; drop table devices; -- 巴士`,
      vin: 'WVW1',
      plate: 'SBS 1',
      position: { lat: 0, lon: -3.5 },
    };
    const key = newKey();
    const { status, body } = await enrol(rta, await rta.token('vehicle', details), key);
    expect(status).toBe(201);
    expect(await provenState(rta, body.id)).toBe(key.hex);
    const shown = await rta.api('GET', `/v1/devices/${body.id.toLowerCase()}`);
    expect(shown.body).toMatchObject({ ...details, id: body.id, status: 'active', publicKey: key.hex });
  });

  test('gives the same ID when it is sent again, at once or after the token has expired', async () => {
    const [token, key, before] = [await rta.token('vehicle'), newKey(), await vehicles()];
    const answers = await Promise.all([1, 2, 3].map(() => enrol(rta, token, key)));
    await rta.sql('update tokens set expires = 0 where key = ?', key.hex);
    answers.push(await enrol(rta, token, key));
    expect(answers.map(({ status }) => status).sort()).toEqual([200, 200, 200, 201]);
    expect(new Set(answers.map(({ body }) => body.id)).size).toBe(1);
    expect((await vehicles()).version).toBe(before.version + 1);
  });

  test('lets exactly one of the devices that race for a token win', async () => {
    const [token, before] = [await rta.token('vehicle'), await vehicles()];
    const answers = await Promise.all(Array.from({ length: 8 }, () => enrol(rta, token)));
    expect(answers.map(({ code }) => code ?? 'won').sort()).toEqual([...Array(7).fill('token-used'), 'won']);
    expect(await vehicles()).toMatchObject({ active: before.active + 1, logged: before.logged + 1 });
  });

  test('gives one key one ID when it races with two tokens, and leaves the other token unspent', async () => {
    const [key, tokens] = [newKey(), [await rta.token('vehicle'), await rta.token('rsu')]];
    const answers = await Promise.all(tokens.map((token) => enrol(rta, token, key)));
    const loser = answers.findIndex(({ code }) => code === 'key-in-use');
    expect(answers[1 - loser].status).toBe(201);
    expect((await enrol(rta, tokens[loser])).status).toBe(201);
  });

  test('gives fifty writers at once dense slots, each in the directory when its answer comes', async () => {
    const { active, revoked, retired } = await vehicles();
    const slots = await Promise.all(
      Array.from({ length: 50 }, async () => {
        const key = newKey();
        const { body } = await enrol(rta, await rta.token('vehicle'), key);
        expect(await provenState(rta, body.id)).toBe(key.hex);
        return slotOf(body.id);
      }),
    );
    expect(slots.sort((a, b) => a - b)).toEqual(slots.map((_, at) => active + revoked + retired + at));
  });

  test('refuses an expired, invented, altered or garbled token', async () => {
    const expired = await rta.token('vehicle', { label: 'late' });
    await rta.sql("update tokens set expires = ? where label = 'late'", Date.now() - 1);
    const real = decodeToken(await rta.token('vehicle'));
    const tokens = [
      expired,
      encodeToken({ ...real, secret: randomBytes(16) }),
      encodeToken({ ...real, kind: 'rsu' }),
      'x',
    ];
    const answers = await Promise.all(tokens.map((token) => enrol(rta, token)));
    expect(answers.map(({ code }) => code)).toEqual([
      'token-expired',
      'token-invalid',
      'token-invalid',
      'token-invalid',
    ]);
  });

  test('leaves nothing behind when one statement of its batch fails, and logs no parameter', async () => {
    const [token, key, before] = [await rta.token('vehicle', { label: 'private label' }), newKey(), await vehicles()];
    await rta.sql("create trigger fault before update on directories begin select raise(abort, 'disk trouble'); end");
    const failed = await enrol(rta, token, key);
    await rta.sql('drop trigger fault');
    expect([failed.code, failed.headers.get('Retry-After')]).toEqual(['unavailable', '5']);
    expect(await vehicles()).toMatchObject({ logged: before.logged, active: before.active });
    expect((await enrol(rta, token, key)).status).toBe(201);

    await rta.sql('alter table keys rename to misplaced');
    expect((await askTicket(rta, key)).code).toBe('not-configured');
    await rta.sql('alter table misplaced rename to keys');
    await expect.poll(() => rta.logs().join()).toMatch(/disk trouble.*no such table/);
    for (const secret of [key.hex, token, rta.adminToken, 'private label'])
      expect(rta.logs().join()).not.toContain(secret);
  });
});

describe('a signed request', () => {
  test('works once, and its nonce is pruned only when it has run out', async () => {
    const { key } = await newDevice(rta, 'vehicle');
    const request = await signed(rta, key, '/v1/tickets');
    expect((await send(rta, '/v1/tickets', request)).status).toBe(200);
    await rta.sql("insert into nonces values ('old', ?)", Date.now() - 1);
    await rta.worker.scheduled({ cron: '* * * * *' });
    expect(await rta.sql("select 1 from nonces where nonce = 'old'")).toEqual([]);
    expect((await send(rta, '/v1/tickets', request)).code).toBe('request-replayed');
  });

  test('is refused for another body, route, key or time', async () => {
    const [key, token] = [newKey(), await rta.token('vehicle')];
    const request = await signed(rta, key, '/v1/enrolments', { token: 'other' });
    const answers = await Promise.all([
      send(rta, '/v1/enrolments', { ...request, body: JSON.stringify({ token }) }),
      send(rta, '/v1/tickets', request),
      enrol(rta, token, { ...key, publicKey: newKey().publicKey }),
      send(rta, '/v1/tickets', { method: 'POST', headers: { Authorization: 'Sakmp-Signature AAAA' } }),
      send(rta, '/v1/tickets', await signed(rta, key, '/v1/tickets', undefined, 0)),
      askTicket(rta, key),
    ]);
    expect(answers.map(({ code }) => code)).toEqual([
      ...Array(4).fill('unauthenticated'),
      'clock-skew',
      'device-unknown',
    ]);
  });
});

describe('a ticket', () => {
  test("gives a vehicle its own proof and nothing else of the vehicles' directory", async () => {
    const [car, other, rsu] = await Promise.all(['vehicle', 'vehicle', 'rsu'].map((kind) => newDevice(rta, kind)));
    const paths = [`proofs/${car.id}`, `proofs/${other.id}`, 'head', `delta?from=0&id=${car.id}`, 'pieces/0'];
    const statuses = (device) =>
      Promise.all(paths.map(async (path) => (await device.get(`/v1/directories/vehicles/${path}`)).status));
    expect(await statuses(car)).toEqual([200, 403, 403, 403, 403]);
    expect(await statuses(rsu)).toEqual([200, 200, 200, 200, 200]);
  });

  test('cannot be altered, and runs out', async () => {
    const body = fromText((await newDevice(rta, 'rsu')).ticket, 'ticket');
    const use = (bytes) =>
      send(rta, '/v1/directories/vehicles/head', { headers: { Authorization: `Sakmp-Ticket ${toText(bytes)}` } });
    body.fill(0, -38, -32);
    expect((await use(body)).code).toBe('unauthenticated');
    const key = deriveKey(extractSecret(rta.authority, utf8ToBytes(rta.keys.secret)), 'ticket', rta.authority);
    const old = body.subarray(0, -32);
    expect((await use(concatBytes(old, hmac(sha256, key, old)))).code).toBe('ticket-expired');
  });

  test.each([
    ['revoked', (id) => rta.revoke(id)],
    ['retired', (id) => rta.retire(id)],
    ['given another key', async (id) => enrol(rta, await rta.reregister(id))],
  ])('ends, with its key, when its device is %s', async (_, act) => {
    const token = await rta.token('rsu');
    const rsu = await newDevice(rta, 'rsu', token);
    await act(rsu.id);
    expect((await rsu.get('/v1/directories/vehicles/head')).code).toBe('device-revoked');
    expect((await askTicket(rta, rsu.key)).code).toBe('device-revoked');
    expect((await enrol(rta, token, rsu.key)).code).toBe('key-revoked');
    expect((await enrol(rta, await rta.token('vehicle'), rsu.key)).code).toBe('key-revoked');
    expect(await provenState(rta, rsu.id)).not.toBe(rsu.key.hex);
  });
});

describe('revocation', () => {
  test('makes one version and one audit row however often it is sent', async () => {
    const [{ id }, before] = [await newDevice(rta, 'vehicle'), await vehicles()];
    const revoke = () => rta.api('POST', `/v1/devices/${id}/revoke`, { reason: 'stolen', note: 'case 7' });
    const answers = await Promise.all([revoke(), revoke(), revoke()]);
    expect(answers.map(({ body }) => body.repeated).sort()).toEqual([false, true, true]);
    expect(await provenState(rta, id)).toBe('revoked');
    const version = before.version + 1;
    expect(await rta.revoke(id, 'other')).toMatchObject({ status: 'revoked', reason: 'stolen', version });
    expect(await vehicles()).toMatchObject({ version, active: before.active - 1, revoked: before.revoked + 1 });
    expect(await history(id)).toMatchObject([
      { action: 'enrol', reason: 'token from break-glass' },
      { action: 'revoke', actor: 'break-glass', reason: 'stolen', note: 'case 7', version },
    ]);
  });

  test('names the reasons, and refuses an ID that was not given out', async () => {
    const vague = await rta.api('POST', '/v1/devices/V-0/revoke', { reason: 'because' });
    expect(vague.body).toMatchObject({
      code: 'invalid-request',
      detail: expect.stringMatching(/key-compromise.*stolen/),
    });
    expect((await rta.api('POST', '/v1/devices/V-99999/revoke', { reason: 'lost' })).body.code).toBe('not-found');
    expect((await rta.api('GET', '/v1/devices/car')).body.code).toBe('invalid-request');
  });

  test('voids outstanding re-registration tokens, also when it is repeated', async () => {
    const { id } = await newDevice(rta, 'vehicle');
    for (let round = 0; round < 2; round++) {
      const token = await rta.reregister(id);
      await rta.revoke(id);
      expect((await enrol(rta, token)).code).toBe('token-invalid');
    }
    expect(await provenState(rta, id)).toBe('revoked');
  });
});

describe('re-registration and retirement', () => {
  test('a revoked device comes back under its ID with a new key, never with the old one', async () => {
    const old = await newDevice(rta, 'vehicle', await rta.token('vehicle', { label: 'kept' }));
    await rta.revoke(old.id);
    const [token, spare, key] = [await rta.reregister(old.id), await rta.reregister(old.id), newKey()];
    expect((await enrol(rta, token, old.key)).code).toBe('key-revoked');
    expect((await enrol(rta, token, key)).body).toEqual({ id: old.id });
    expect((await enrol(rta, spare)).code).toBe('token-invalid');
    expect(await provenState(rta, old.id)).toBe(key.hex);
    expect((await rta.api('GET', `/v1/devices/${old.id}`)).body).toMatchObject({
      status: 'active',
      label: 'kept',
      reason: null,
    });
  });

  test('retirement is final, also for a revoked device', async () => {
    const { id } = await newDevice(rta, 'vehicle');
    const { version } = await rta.revoke(id);
    const token = await rta.reregister(id);
    expect(await rta.retire(id)).toMatchObject({ status: 'retired', repeated: false, version });
    expect(await rta.revoke(id)).toMatchObject({ status: 'retired', repeated: true });
    expect((await enrol(rta, token)).code).toBe('token-invalid');
    expect((await rta.api('POST', `/v1/devices/${id}/reregister`)).body.code).toBe('device-retired');
  });
});

test('after all of this the counters match the rows, and no token is stored in the clear', async () => {
  const token = await rta.token('vehicle');
  const { body } = await rta.api('GET', '/v1/status');
  for (const [name, isRsu] of [
    ['vehicles', 0],
    ['rsus', 1],
  ]) {
    const sums = ['active', 'revoked', 'retired'].map((status) => `total(status = '${status}') as ${status}`);
    const [counted] = await rta.sql(`select ${sums} from devices where (id >= 2147483648) = ?`, isRsu);
    expect(body[name]).toMatchObject(counted);
  }
  const stored = JSON.stringify([await rta.sql('select * from tokens'), await rta.sql('select * from audit')]);
  expect(stored).not.toContain(token.slice(-30));
  expect(stored).not.toContain(Buffer.from(decodeToken(token).secret).toString('hex'));
});
