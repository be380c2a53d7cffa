import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { Air, Simulation } from '../../../client/simulator/index.ts';
import { readFcd } from '../../../client/simulator/traffic/fcd.ts';
import { study } from '../../../client/simulator/traffic/study.ts';
import { sakmp, tempFolder } from '../../support/cli.ts';
import { rejectionOf } from '../../support/outcome.ts';

const CONDITIONS = { rsus: 1, range: 300, loss: 0, rate: 1, seed: 1 };

/** `placesAt` gives each vehicle's x and y at a second, by name. */
function fcd(seconds, placesAt) {
  const vehicle = ([id, [x, y]]) => `<vehicle id="${id}" x="${x}" y="${y}" speed="0"/>`;
  const step = (_, at) =>
    `<timestep time="${60 + at}.00">${Object.entries(placesAt(at)).map(vehicle).join('')}</timestep>`;
  return `<?xml version="1.0"?>\n<fcd-export>\n${Array.from({ length: seconds }, step).join('\n')}\n</fcd-export>\n`;
}
const read = (...texts) => readFcd(texts.map((text) => Buffer.from(text)));

/** Five stand together all the time. One comes late and far off, and joins them 4 s later; one never does. */
const STREET = fcd(30, (at) => ({
  ...Object.fromEntries([0, 1, 2, 3, 4].map((car) => [`near${car}`, [1000 + 10 * car, 1000]])),
  ...(at >= 20 && { late: [at < 24 ? 3000 : 1100, 1000] }),
  ...(at >= 25 && { never: [5000, 1000] }),
}));

test.for([0, 20])(
  'an air with a clock carries frames on that clock and not on its own, at jitter %i',
  async (jitter) => {
    const outside = new Air();
    const air = Object.assign(new Air(1, outside.clock()), { jitter });
    const heard = [];
    air.transport('b').listen((frame, from) => heard.push([...frame, from]));
    air.transport('a').send(Uint8Array.of(1, 2), 'b');
    await air.run(1000);
    expect(heard).toEqual([]);
    await outside.run(1000);
    expect(heard).toEqual([[1, 2, 'a']]);
  },
);

test('the same seed gives the same frames at the same times, and another seed does not', async () => {
  const run = async (seed) => {
    const world = await Simulation.create({ seed });
    const { air } = world;
    const [car, rsu] = [await world.vehicle(), await world.rsu()];
    const frames = [];
    Object.assign(air, { loss: 0.3, jitter: 20, taps: [({ frame }) => frames.push([air.time, frame])] });
    await air.until((await air.until(car.connect(world.addressOf(rsu)))).send('hello'));
    expect(await rejectionOf(world.vehicle({ address: world.addressOf(rsu) }))).toBe('invalid-argument');
    await world.close();
    return frames;
  };
  expect(await run(1)).toEqual(await run(1));
  expect(await run(1)).not.toEqual(await run(2));
});

test('a study gives the figures that can be worked out by hand', async () => {
  const { summary } = await study(await read(STREET), CONDITIONS, () => undefined);
  // Three revocations, each with two that stand by, one that is late and one that never comes.
  expect(summary).toMatchObject({ vehicles: 7, durationMs: 30_000, revoked: 3 });
  expect(summary.idealMs).toEqual({ p50: 0, p99: 4000, learnt: 9, never: 3 });
  expect(summary.informedMs).toMatchObject({ p50: 22, learnt: 9, never: 3 });
  expect(summary.informedMs.p99).toBeGreaterThan(4000);
  expect(summary.informedMs.p99).toBeLessThan(5000);
  // 24 + 18 + 12 broadcasts to each of two, and 6 of each offender to the late one, less those before an announce.
  expect(summary.accepted.withoutBulletins).toBeGreaterThanOrEqual(108 + 15);
  expect(summary.accepted.withoutBulletins).toBeLessThanOrEqual(108 + 18);
  expect(summary.accepted.withBulletins).toBeLessThanOrEqual(3);
  expect(summary.airtime.broadcast.frames).toBe(5 * 30 + 10 + 5);
});

describe('a trace', () => {
  test('in degrees is turned into metres', async () => {
    const { steps } = await read(fcd(2, () => ({ a: [13.6, 60], b: [13.602, 60.001] })));
    expect([steps[0].x[1], steps[0].y[1]].map(Math.round)).toEqual([111, 111]);
  });

  test.each([
    ['is empty', '', /Line 1 .*not well-formed/],
    ['is cut off', STREET.slice(0, 900), /not well-formed/],
    ['is another file of SUMO', '<routes><vehicle id="a"/></routes>', /starts with <routes>/],
    ['has no vehicles', fcd(3, () => ({})), /at least two vehicles/],
    ['has a word for a number', STREET.replace('x="1010"', 'x="east"'), /Line 3 .*no usable number in x/],
    ['has a vehicle twice', STREET.replace('near1', 'near0'), /twice/],
    ['goes back in time', STREET.replace('time="62.00"', 'time="1"'), /Line 5 .*do not increase/],
    ['expands entities', `<!DOCTYPE a [<!ENTITY b "c">]><fcd-export>&b;</fcd-export>`, /undefined entity/],
    ['lasts too long', STREET.replace('time="89.00"', 'time="99999"'), /more than 6 hours/],
    ['has too many vehicles', fcd(1, () => ({ ...Array(10_001).fill([0, 0]) })), /more than 10000 vehicles/],
  ])('that %s is refused', async (_, text, message) => {
    await expect(read(text)).rejects.toThrow(message);
  });

  test('with one endless tag is refused before it fills the memory', async () => {
    await expect(read('<fcd-export a="', ...Array(40).fill('x'.repeat(65_536)))).rejects.toThrow(/a megabyte/);
  });
});

test('`sakmp simulate` reads gzip, keeps the name of the file as text, and names what is wrong', async () => {
  const folder = tempFolder();
  const [trace, cut, report] = ['<b>.gz', 'cut.gz', 'report.html'].map((name) => join(folder, name));
  writeFileSync(trace, gzipSync(STREET));
  writeFileSync(cut, gzipSync(STREET).subarray(0, 200));
  const { json, stderr } = await sakmp(['simulate', trace, '--loss', '0', '--report', report, '--json']);
  expect([json.vehicles, json.idealMs.p99, stderr]).toEqual([7, 4000, expect.stringContaining('100%')]);
  expect(readFileSync(report, 'utf8')).toContain('&lt;b&gt;.gz');
  expect((await sakmp(['simulate', cut])).stderr).toMatch(/cut.gz is a damaged gzip file/);
  expect((await sakmp(['simulate', '--loss', '10'])).stderr).toMatch(/from 0 to 1/);
});
