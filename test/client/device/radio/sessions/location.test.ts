import { describe, expect, test } from 'vitest';
import { distance, toPlace, toPosition } from '../../../../../protocol/core/place.ts';
import { codeOf, rejectionOf } from '../../../../support/outcome.ts';
import { east, HERE, newPair, newRoad } from '../../../../support/road.ts';

async function outcome(rsuOptions, carOptions) {
  const { air, car, rsu } = await newPair({ rsu: rsuOptions, car: carOptions });
  return air.until(rejectionOf(car.connect(rsu.at)));
}

describe('the range', () => {
  test.each([
    ['990 m apart', HERE, east(990), 'accepted'],
    ['1,010 m apart', HERE, east(1010), 'out-of-range'],
    ['across the antimeridian', { lat: -16.8, lon: 179.999 }, { lat: -16.8, lon: -179.999 }, 'accepted'],
    ['on the antimeridian by both its names', { lat: 0, lon: 180 }, { lat: 0, lon: -180 }, 'accepted'],
    ['2 km across the antimeridian', { lat: 0, lon: 179.99 }, { lat: 0, lon: -179.99 }, 'out-of-range'],
    ['across the north pole', { lat: 89.998, lon: 0 }, { lat: 89.998, lon: 180 }, 'accepted'],
    ['at the south pole by two longitudes', { lat: -90, lon: 10 }, { lat: -90, lon: -120 }, 'accepted'],
    ['at opposite poles', { lat: 90, lon: 0 }, { lat: -90, lon: 0 }, 'out-of-range'],
  ])('%s: %j and %j give %s', async (_, rsu, car, expected) => {
    expect(await outcome({ position: rsu }, { position: car })).toBe(expected);
  });

  test('is checked by the vehicle too, with its own limit', async () => {
    expect(await outcome({ range: 5000 }, { position: east(3000) })).toBe('out-of-range');
    expect(await outcome({ range: 5000 }, { position: east(3000), range: 5000 })).toBe('accepted');
  });

  test('a measured position overrules a claim', async () => {
    const measure = () => east(600);
    expect(await outcome({ measure }, { position: east(650) })).toBe('accepted');
    expect(await outcome({ measure }, { position: east(10) })).toBe('out-of-range');
  });
});

describe('with no fix', () => {
  const none = { position: () => undefined };

  test('a peer is refused, unless that is allowed or it can be measured', async () => {
    expect(await outcome({}, none)).toBe('no-position');
    expect(await outcome({ allowNoFix: true }, none)).toBe('accepted');
    expect(await outcome({ measure: () => east(500) }, none)).toBe('accepted');
    expect(await outcome({ measure: () => east(5000) }, none)).toBe('out-of-range');
  });

  test('a device cannot check others, and accepts them', async () => {
    expect(await outcome(none, none)).toBe('accepted');
    expect(await outcome(none, { position: east(90_000), allowNoFix: true })).toBe('accepted');
  });
});

test('distances agree with the arcs of a sphere', () => {
  expect(distance({ lat: 0, lon: 0 }, { lat: 90, lon: 77 })).toBeCloseTo((Math.PI / 2) * 6_371_008.8, 3);
  expect(distance({ lat: 0, lon: -90 }, { lat: 0, lon: 90 })).toBeCloseTo(Math.PI * 6_371_008.8, 3);
});

test('a position travels to within a centimetre', () => {
  const position = { lat: -33.8567844, lon: 151.2152967, alt: -12 };
  expect(toPosition(toPlace(position))).toEqual(position);
});

test('what is no position is refused before enrolment', async () => {
  for (const position of [
    { lat: 91, lon: 0 },
    { lat: 0, lon: -181 },
    { lat: Number.NaN, lon: 0 },
    { lat: '1', lon: '2' },
    {},
  ]) {
    expect(codeOf(() => toPlace(position))).toBe('invalid-argument');
  }
  const road = await newRoad();
  expect([await rejectionOf(road.rsu({ position: { lat: 103.8, lon: 1.3 } })), road.rta.size('rsu')]).toEqual([
    'invalid-argument',
    0,
  ]);
});

test.each([
  ['throws', () => JSON.parse('radar down')],
  ['gives no position', () => ({ lat: Number.NaN, lon: 0 })],
])('a measurement that %s refuses the peer with a warning, and crashes nothing', async (_, measure) => {
  const { air, car, rsu } = await newPair({ rsu: { measure } });
  const warned = rsu.once('warning');
  expect([await air.until(rejectionOf(car.connect(rsu.at))), (await warned).error.code]).toEqual(['busy', 'internal']);
});
