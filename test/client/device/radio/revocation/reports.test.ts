import { expect, test } from 'vitest';
import { nativeCrypto } from '../../../../../client/node/index.ts';
import { MINUTE } from '../../../../../protocol/core/limits.ts';
import { decodeReport, isBacked, isSignedByReporter } from '../../../../../protocol/revocation/report.ts';
import { impersonate, newKeystore } from '../../../../support/impostor.ts';
import { rejectionOf } from '../../../../support/outcome.ts';
import { collect, east, newPair, newRoad } from '../../../../support/road.ts';

function received(rta) {
  return rta.reports.map(decodeReport).map((report) => ({
    subject: report.subject,
    reason: report.reason,
    signed: isSignedByReporter(nativeCrypto, rta.authority, report, rta.keyOf(report.reporter)),
    backed: isBacked(nativeCrypto, rta.authority, report, rta.keyOf(report.subject)),
  }));
}

test("a false place is reported with the vehicle's own signature, once the RTA is back and across a restart", async () => {
  const { air, road, rta, car, rsu } = await newPair({ car: { position: east(50_000) } });
  for (let tries = 0; tries < 3; tries++)
    expect(await air.until(rejectionOf(car.connect(rsu.at)))).toBe('out-of-range');
  await air.run(MINUTE);
  const restarted = await road.restart(rsu);
  expect([restarted.queuedReports, rta.reports]).toEqual([1, []]);
  rta.online = true;
  await air.run(MINUTE);
  await expect.poll(() => restarted.queuedReports).toBe(0);
  expect(received(rta)).toEqual([{ subject: car.id, reason: 'out-of-range', signed: true, backed: true }]);
});

test("failures in a vehicle's name make one unbacked report every ten minutes", async () => {
  const { air, rta, car, rsu } = await newPair({ car: { keystore: newKeystore() } });
  impersonate(car.options.keystore);
  for (const pause of [0, 1000, 5 * MINUTE, 6 * MINUTE]) {
    await air.run(pause);
    expect(await air.until(rejectionOf(car.connect(rsu.at)))).toBe('peer-refused');
  }
  rta.online = true;
  await rsu.sync();
  expect(received(rta)).toEqual(
    Array(2).fill({ subject: car.id, reason: 'bad-signature', signed: true, backed: false }),
  );
});

test('unbacked reports are rate-limited, and cannot crowd out a backed one', async () => {
  const road = await newRoad();
  const [rsu, liar] = [await road.rsu(), await road.vehicle({ position: east(50_000) })];
  const names = Array.from({ length: 80 }, () =>
    road.rta.register('vehicle', Uint8Array.of(2, ...road.air.random(32))),
  );
  await road.goOffline();
  const reported = collect(rsu, 'reported', ({ backed }) => backed);
  const filed = await Promise.all(names.map((id) => rsu.report(id)));
  expect(filed).toEqual(names.map((_, index) => index < 50));
  await road.air.until(rejectionOf(liar.connect(rsu.at)));
  expect(reported).toEqual([...Array(50).fill(false), true]);
  road.rta.online = true;
  await rsu.sync();
  expect([road.rta.reports.length, decodeReport(road.rta.reports[0]).subject]).toEqual([51, liar.id]);
});

test('only a vehicle in the directory can be reported', async () => {
  const { rsu } = await newPair();
  expect([await rejectionOf(rsu.report('V-99')), await rejectionOf(rsu.report(rsu.id))]).toEqual([
    'peer-unknown',
    'invalid-argument',
  ]);
});

test("a stranger's failures cannot use up the integrator's own reports", async () => {
  const road = await newRoad();
  const rsu = await road.rsu();
  const cars = [];
  for (let index = 0; index < 51; index++) cars.push(await road.vehicle({ keystore: newKeystore() }));
  await road.goOffline();
  for (const car of cars) {
    impersonate(car.options.keystore);
    await road.air.until(rejectionOf(car.connect(rsu.at)));
  }
  expect([rsu.queuedReports, await rsu.report(cars[0].id)]).toEqual([50, true]);
});
