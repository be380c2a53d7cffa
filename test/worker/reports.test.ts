import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { packId } from '../../protocol/core/ids.ts';
import { HOUR, MINUTE } from '../../protocol/core/limits.ts';
import { REPORT_ALLOWANCE } from '../../worker/limits.ts';
import { startRta } from '../support/rta.ts';
import { newDevice, newKey, provenState } from './device.ts';
import { report, upload } from './reporting.ts';

const rta = await startRta();
afterAll(() => rta.stop());

const cast = (rsus) => Promise.all(['vehicle', ...Array(rsus).fill('rsu')].map((kind) => newDevice(rta, kind)));
const setPolicy = async (policy) => (await rta.api('PUT', '/v1/policy', policy)).body;
const listed = async (query) => (await rta.api('GET', `/v1/reports?${query}`)).body;
const decide = async (id, action) => (await rta.api('POST', `/v1/reports/${id}/${action}`)).body;
const isRevoked = async ({ id }) => (await provenState(rta, id)) === 'revoked';

async function file(rsu, car, options) {
  expect((await upload(rta, rsu, [await report(rta, rsu, car.id, options)])).outcomes).toEqual(['accepted']);
  return (await listed(`subject=${car.id}&status=all&limit=1`)).items[0];
}
const backed = (rsu, car, time) => file(rsu, car, { backedBy: car.key, time });

test("a thousand failed handshakes in a vehicle's name do not revoke it, unless the operator opts in", async () => {
  const [car, first, second, third] = await cast(3);
  const start = Date.now();
  const flood = async (rsu, count) => {
    for (let sent = 0; sent < count; sent += 20) {
      const reports = Array.from({ length: 20 }, (_, at) => report(rta, rsu, car.id, { time: start - sent - at }));
      expect((await upload(rta, rsu, await Promise.all(reports))).outcomes).toEqual(Array(20).fill('accepted'));
    }
  };
  expect((await rta.api('GET', '/v1/policy')).body).toEqual({ mode: 'review', risk: expect.any(String) });
  await Promise.all([flood(first, REPORT_ALLOWANCE.most), flood(second, 1000 - REPORT_ALLOWANCE.most)]);
  expect(await isRevoked(car)).toBe(false);

  // Each further report is judged together with the thousand that are open.
  expect(await setPolicy({ mode: 'threshold', rsus: 1, windowSeconds: 3600 })).toMatchObject({ countUnbacked: false });
  await flood(third, 20);
  expect(await isRevoked(car)).toBe(false);

  const refused = await upload(rta, first, [await report(rta, first, car.id)]);
  expect([refused.status, refused.code]).toEqual([429, 'rate-limited']);
  expect(Number(refused.headers.get('Retry-After'))).toBeGreaterThan(3000);
  await rta.sql('update allowances set ends = ?', Date.now());
  await file(first, car);
});

test("with one RSU and unbacked reports the threshold is the paper's rule, and says what that risks", async () => {
  const [car, rsu] = await cast(1);
  const policy = await setPolicy({ mode: 'threshold', rsus: 1, windowSeconds: 60, countUnbacked: true });
  expect(policy.risk).toMatch(/Anyone with a radio can get any vehicle revoked/);
  expect(await setPolicy(policy)).toEqual(policy);
  expect(await file(rsu, car)).toMatchObject({ status: 'revoked', backed: false });
  expect(await isRevoked(car)).toBe(true);
  const actions = await rta.sql(
    "select actor, reason from audit where device = ? and action = 'revoke'",
    packId(car.id),
  );
  expect(actions).toEqual([{ actor: 'policy', reason: 'misbehaviour' }]);

  const neighbour = await newDevice(rta, 'rsu');
  expect([(await file(rsu, neighbour)).status, await isRevoked(neighbour)]).toEqual(['open', false]);
});

describe('a threshold of three RSUs in ten minutes', () => {
  beforeAll(() => setPolicy({ mode: 'threshold', rsus: 3, windowSeconds: 600 }));

  test('counts different RSUs within one window, in whatever order their reports arrive', async () => {
    const [car, a, b, c] = await cast(3);
    const at = (minutes) => Date.now() - HOUR + minutes * MINUTE;
    for (const minutes of [0, 1, 2]) await backed(a, car, at(minutes));
    await backed(b, car, at(14));
    await backed(c, car, at(8));
    expect(await isRevoked(car)).toBe(false);
    await backed(b, car, at(5));
    expect(await isRevoked(car)).toBe(true);
  });

  test.each([
    ['was dismissed', (_, filed) => decide(filed.id, 'dismiss')],
    ['is from an RSU that was revoked since', (rsu) => rta.revoke(rsu.id)],
    ['is from an RSU that has a new key since', async (rsu) => newDevice(rta, 'rsu', await rta.reregister(rsu.id))],
  ])('does not count a report that %s', async (_, undo) => {
    const [car, a, b, c] = await cast(3);
    await undo(a, await backed(a, car));
    await backed(b, car);
    await backed(c, car);
    expect(await isRevoked(car)).toBe(false);
  });

  test("does not hold an earlier key's reports against the new one", async () => {
    const [old, a, b, c] = await cast(3);
    const [filed, time] = [await backed(a, old), Date.now() - MINUTE];
    await backed(b, old);
    const car = await newDevice(rta, 'vehicle', await rta.reregister(old.id));
    expect(await backed(c, old, time)).toMatchObject({ backed: false, status: 'lapsed' });
    await backed(c, car);
    expect((await decide(filed.id, 'revoke')).code).toBe('report-closed');
    expect(await isRevoked(car)).toBe(false);
  });
});

describe('under review', () => {
  beforeAll(() => setPolicy({ mode: 'review' }));

  test('each report of an upload is judged alone, and one that is signed again is a duplicate', async () => {
    const [car, rsu, other] = await cast(2);
    const time = Date.now();
    const reports = await Promise.all([
      report(rta, rsu, car.id, { time }),
      report(rta, rsu, car.id, { time }),
      report(rta, other, car.id),
      report(rta, { ...rsu, key: newKey() }, car.id),
      report(rta, rsu, 'V-9999'),
      report(rta, rsu, car.id, { time: time + HOUR }),
      '***',
    ]);
    expect(reports[0]).not.toBe(reports[1]);
    const expected = ['accepted', 'duplicate', 'forbidden', 'bad-signature', 'not-found', 'clock-skew', 'malformed'];
    expect((await upload(rta, rsu, reports)).outcomes).toEqual(expected);
    expect((await upload(rta, car, reports)).code).toBe('forbidden');
    expect((await upload(rta, rsu, Array(21).fill(reports[0]))).code).toBe('invalid-request');
  });

  test("only the vehicle's own statement to that RSU backs a report, and shows the distance", async () => {
    const [car, rsu, other] = await cast(2);
    await rta.api('PATCH', `/v1/devices/${car.id}`, { label: 'Van', plate: 'GB 1' });
    expect(await backed(rsu, car)).toMatchObject({
      subjectLabel: 'Van',
      subjectPlate: 'GB 1',
      subjectKey: car.key.hex,
      reporterKey: rsu.key.hex,
      backed: true,
      claimed: { lat: 2, lon: 103 },
      distanceMetres: 111_195,
    });
    for (const options of [{ backedBy: newKey() }, { backedBy: car.key, madeTo: other.id }]) {
      expect(await file(rsu, car, options)).toMatchObject({ backed: false, claimed: null, distanceMetres: null });
    }
  });

  test('an operator pages through reports, and dismisses or upholds them', async () => {
    const [car, rsu] = await cast(1);
    const [a, b, c] = [await backed(rsu, car), await backed(rsu, car), await backed(rsu, car)];
    expect(await listed(`subject=${car.id}&limit=2`)).toEqual({ items: [c, b], next: b.id });
    expect(await listed(`subject=${car.id}&limit=2&before=${b.id}`)).toEqual({ items: [a], next: null });
    for (let round = 0; round < 2; round++) expect((await decide(a.id, 'dismiss')).status).toBe('dismissed');
    expect([(await decide(a.id, 'revoke')).code, await isRevoked(car)]).toEqual(['report-closed', false]);
    expect(await decide(b.id, 'revoke')).toMatchObject({ id: car.id, status: 'revoked', reason: 'misbehaviour' });
    expect((await decide(b.id, 'revoke')).repeated).toBe(true);
    const { items } = await listed(`subject=${car.id}&status=all`);
    expect(items.map(({ status }) => status)).toEqual(['revoked', 'revoked', 'dismissed']);
    expect((await decide(10 ** 9, 'dismiss')).code).toBe('not-found');
  });
});

test('a report from an RSU that is far from its registered position says so, and no threshold counts it', async () => {
  const at = async (position) => newDevice(rta, 'rsu', await rta.token('rsu', { position }));
  const [[car], astray, near] = [await cast(0), await at({ lat: 2, lon: 103 }), await at({ lat: 1.001, lon: 103 })];
  expect((await astray.get('/v1/registration')).body).toEqual({ position: { lat: 2, lon: 103 } });
  expect((await car.get('/v1/registration')).body).toEqual({ position: null });
  await setPolicy({ mode: 'threshold', rsus: 1, windowSeconds: 3600 });
  expect(await backed(astray, car)).toMatchObject({ status: 'open', misplacedMetres: 111195 });
  expect(await isRevoked(car)).toBe(false);
  expect(await backed(near, car)).toMatchObject({ status: 'revoked', misplacedMetres: null });
  await setPolicy({ mode: 'review' });
});
