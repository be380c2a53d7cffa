import { afterAll, expect, onTestFinished, test } from 'vitest';
import { memoryStorage, Obu, Rsu } from '../../../client/index.ts';
import { udpTransport } from '../../../client/node/index.ts';
import { impersonate, newKeystore } from '../../support/impostor.ts';
import { rejectionOf } from '../../support/outcome.ts';
import { collect, east, HERE } from '../../support/road.ts';
import { startRta } from '../../support/rta.ts';

// Can a stranger get a vehicle revoked? Real handshakes over UDP, real reports, and the real Worker.

const rta = await startRta();
afterAll(() => rta.stop());

async function enrol(Class, position = HERE) {
  const transport = await udpTransport('127.0.0.1:0');
  const token = await rta.token(Class === Rsu ? 'rsu' : 'vehicle');
  const keystore = newKeystore();
  const device = await Class.enrol({ url: rta.url, token, storage: memoryStorage(), transport, position, keystore });
  onTestFinished(() => device.close());
  return Object.assign(device, { at: transport.address, keystore });
}

const statusOf = async ({ id }) => (await rta.api('GET', `/v1/devices/${id}`)).body.status;
const setPolicy = async (policy) => expect((await rta.api('PUT', '/v1/policy', policy)).status).toBe(200);

/** Has `car` fail one handshake, and waits until the RTA has the report. */
async function failAt(rsu, car, code) {
  const reported = rsu.once('reported');
  expect(await rejectionOf(car.connect(rsu.at))).toBe(code);
  await reported;
  await rsu.sync();
}

test("by default a thousand failed handshakes in a vehicle's name leave it active", async () => {
  const [car, rsu] = [await enrol(Obu), await enrol(Rsu)];
  await car.sync();
  const codes = collect(rsu, 'rejected', ({ code }) => code);
  const stop = impersonate(car.keystore);
  for (let tries = 0; tries < 1000; tries++) expect(await rejectionOf(car.connect(rsu.at))).toBe('peer-refused');
  stop();
  await rsu.sync();
  expect(codes.filter((code) => code === 'bad-signature')).toHaveLength(1000);
  expect((await rta.api('GET', '/v1/reports')).body.items).toMatchObject([{ subject: car.id, backed: false }]);
  expect([await statusOf(car), (await car.connect(rsu.at)).peer]).toEqual(['active', rsu.id]);
});

test('a threshold of two RSUs revokes a vehicle that signs false places, and not one that is impersonated', async () => {
  await setPolicy({ mode: 'threshold', rsus: 2, windowSeconds: 600 });
  const [liar, victim] = [await enrol(Obu, east(50_000)), await enrol(Obu)];
  const rsus = [await enrol(Rsu), await enrol(Rsu)];
  await Promise.all([liar.sync(), victim.sync()]);
  impersonate(victim.keystore);
  const statuses = [];
  for (const rsu of rsus) {
    await failAt(rsu, victim, 'peer-refused');
    await failAt(rsu, liar, 'out-of-range');
    statuses.push([await statusOf(liar), await statusOf(victim)]);
  }
  expect(statuses).toEqual([
    ['active', 'active'],
    ['revoked', 'active'],
  ]);
});

test("under the paper's own rule, one failure in its name revokes it", async () => {
  await setPolicy({ mode: 'threshold', rsus: 1, windowSeconds: 600, countUnbacked: true });
  const [car, rsu] = [await enrol(Obu), await enrol(Rsu)];
  await car.sync();
  impersonate(car.keystore);
  await failAt(rsu, car, 'peer-refused');
  expect(await statusOf(car)).toBe('revoked');
});
