import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { expect, test } from 'vitest';
import { east, newRoad } from '../../../../support/road.ts';

const VEHICLES = 200;
const RSUS = 4;
const SPACING = 1000;
const REACH = 600;
const IDLE = { sessions: 0, pools: 0, challenges: 0, calls: 0, groups: 0 };

setFlagsFromString('--expose-gc');
const collectGarbage = runInNewContext('gc');

async function memory() {
  for (let round = 0; round < 3; round++) {
    collectGarbage();
    await new Promise((resolve) => setTimeout(resolve, 20));
  }
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}

test('200 vehicles pass a row of RSUs over a bad radio, with clocks seconds apart and the RTA off', async () => {
  const road = await newRoad({ seed: 'highway' });
  const { air } = road;
  const skew = () => Math.round((air.chance() - 0.5) * 5000);
  const metres = new Map();
  const rsus = [];
  for (let index = 0; index < RSUS; index++) {
    metres.set(`rsu-${index}`, () => index * SPACING);
    rsus.push(await road.rsu({ at: `rsu-${index}`, position: east(index * SPACING), skew: skew() }));
  }
  const cars = [];
  for (let index = 0; index < VEHICLES; index++) {
    const trip = { start: Infinity, speed: 80 + 40 * air.chance() };
    const where = () => (air.time < trip.start ? -9000 : -500 + ((air.time - trip.start) * trip.speed) / 3600);
    metres.set(`car-${index}`, where);
    cars.push(
      Object.assign(await road.vehicle({ at: `car-${index}`, position: () => east(where()), skew: skew() }), { trip }),
    );
  }
  await road.goOffline();
  Object.assign(air, { loss: 0.3, duplication: 0.1, jitter: 80 });
  air.reaches = (from, to) =>
    (from.startsWith('rsu') && to.startsWith('rsu')) || Math.abs(metres.get(from)() - metres.get(to)()) <= REACH;

  // Each text names its sender and receiver. What is delivered is struck off, so a repeat or an alteration is a fault.
  const underWay = new Set();
  const faults = [];
  const counts = { acknowledged: 0, attached: 0 };
  const say = async (device, session, what) => {
    const text = `${device.id} to ${session.peer}: ${what}`;
    underWay.add(text);
    await session.send(text);
    if (underWay.has(text)) faults.push(`acknowledged but not delivered: ${text}`);
    counts.acknowledged++;
  };
  const fault = (error) => faults.push(String(error));
  for (const device of [...rsus, ...cars]) {
    device.on('message', ({ from, text }) => {
      if (!text.startsWith(`${from} to ${device.id}:`) || !underWay.delete(text))
        faults.push(`wrongly delivered: ${text}`);
    });
    device.on('warning', ({ error }) => fault(error));
  }
  const ahead = rsus.slice(1).map(({ id, at }) => ({ id, address: at }));
  for (const rsu of rsus) {
    rsu.on('message', ({ session, text }) => {
      if (!text.endsWith('first')) return;
      say(rsu, session, `welcome ${air.time}`).catch(fault);
      if (rsu === rsus[0]) rsu.handOver(session, { speed: 100, spacing: SPACING, road: ahead }).catch(fault);
    });
  }

  const wait = (delay) => new Promise((resolve) => air.after(delay, resolve));
  const drive = async (car, index) => {
    await wait(index * 300);
    car.trip.start = air.time;
    for (const [number, rsu] of rsus.entries()) {
      await wait(((number * SPACING - 500 - metres.get(car.at)()) * 3600) / car.trip.speed);
      const session = await (number === 0 ? car.connect(rsu.at) : car.attach(rsu.at, { peer: rsu.id }));
      if (number > 0) counts.attached++;
      await Promise.all(['first', 'second', 'third'].map((what) => say(car, session, what)));
      await wait(10_000);
      // Half of them say goodbye; the others just drive off.
      if (index % 2 === 0) session.close();
    }
  };
  let peak = 0;
  const pass = async () => {
    const driving = Promise.all(cars.map(drive));
    await air.run(100_000);
    peak = Math.max(peak, await memory());
    await air.until(driving);
    await air.run(20_000);
    // No session is half open: what a vehicle holds, its RSU holds too. The reverse waits for the pool's end at worst.
    const held = new Set(rsus.flatMap((rsu) => rsu.sessions.map(({ pool }) => pool.name)));
    expect(cars.flatMap((car) => car.sessions).filter(({ pool }) => !held.has(pool.name))).toEqual([]);
    await air.run(450_000);
    expect([...rsus, ...cars].map((device) => device.load)).toEqual(Array(RSUS + VEHICLES).fill(IDLE));
  };

  // The first pass also compiles code and fills the stocks of commitments, so the second is the one that is weighed.
  await pass();
  const before = await memory();
  await pass();
  const after = await memory();

  expect([faults, underWay.size]).toEqual([[], 0]);
  expect(counts).toEqual({ acknowledged: 2 * VEHICLES * RSUS * 4, attached: 2 * VEHICLES * (RSUS - 1) });
  expect(air.largestFrame).toBeLessThanOrEqual(1400);
  expect(after - before).toBeLessThan((peak - before) / 10);
});
