import { verifyEvidence } from '../../../protocol/signed/evidence.ts';
import { Obu } from '../../device/obu.ts';
import type { Group } from '../../device/radio/api/group.ts';
import { Rsu } from '../../device/rsu.ts';
import { duringFlood } from './flood.ts';
import { expected, type Narrator, refusalOf, until } from './narrator.ts';
import { hide, revoke } from './revocation.ts';
import type { DemoFleet } from './sandbox.ts';
import { along, type DemoDevice, type Sandbox } from './sandbox.ts';

async function setUp(sandbox: Sandbox, tell: Narrator): Promise<DemoFleet> {
  tell.chapter('Setup');
  await tell.step(
    'start',
    () => sandbox.startRta(),
    (url) => `An RTA is running under wrangler dev at ${url}, with new keys.`,
  );
  const trip = { metres: 100 };
  const vehicle = (label: string, at: () => number): Promise<DemoDevice<Obu>> =>
    tell.step(
      `enrol ${label}`,
      () => sandbox.enrol('vehicle', Obu.enrol, label, () => along(at())),
      ({ id }) => `The ${label} enrols as ${id}.`,
    );
  const rsu = (label: string, metres: number): Promise<DemoDevice<Rsu>> =>
    tell.step(
      `enrol ${label}`,
      () => sandbox.enrol('rsu', Rsu.enrol, label, along(metres)),
      ({ id }) => `The RSU on the ${label} enrols as ${id}.`,
    );
  const gantry = await rsu('gantry', 0);
  const [car, van, bus] = [
    await vehicle('car', () => trip.metres),
    await vehicle('van', () => 150),
    await vehicle('bus', () => 200),
  ];
  await tell.step(
    'sync',
    () => sandbox.syncAll(),
    () => 'All of them sync the signed directories.',
  );
  // After the vehicles have synced, so that they do not know it.
  const bridge = await rsu('bridge', 1000);
  await gantry.sync();
  await tell.step(
    'stop',
    () => sandbox.stopRta(),
    () => 'The RTA is switched off.',
  );
  return { gantry, bridge, car, van, bus, trip };
}

async function meet({ gantry, car, van }: DemoFleet, tell: Narrator): Promise<void> {
  tell.chapter('Key agreement, with no RTA');
  const session = await tell.step(
    'agree',
    () => car.connect(gantry.address),
    ({ peer, pool }) =>
      `${car.id} and ${peer} authenticate each other over UDP, and share a pool of ${pool.size} keys.`,
  );
  const [up] = await tell.step(
    'message up',
    () => Promise.all([gantry.once('message'), session.send('Ice on the bridge')]),
    ([{ from, text }]) =>
      `${from} sends "${expected(text, 'Ice on the bridge')}", sealed under a key that is used once.`,
  );
  await tell.step(
    'message down',
    () => Promise.all([car.once('message'), up.session.send('Slow to 60')]),
    ([{ from, text }]) => `${from} answers "${expected(text, 'Slow to 60')}".`,
  );
  await tell.step(
    'chosen pool',
    () =>
      Promise.all([
        van.connect(gantry.address, {
          pool: {
            triples: [
              [0, 1, 2],
              [0, 1, 3],
              [1, 2, 3],
            ],
            num: 'unreduced',
          },
        }),
        gantry.once('session'),
      ]),
    ([near, { session: far }]) => {
      expected(near.compositeKey([1, 5, 17]).join(), far.compositeKey([1, 5, 17]).join());
      const { size } = near.pool;
      near.close();
      return `${van.id} asks for three plane triples, unreduced: ${expected(size, 18)} keys. Both derive one composite key.`;
    },
  );
  await tell.step(
    'evidence',
    async () => {
      const { evidence = new Uint8Array() } = await session.send('I owe 2.50', { sign: true, signedReceipt: true });
      return verifyEvidence(evidence, car.authority);
    },
    ({ signer, text }) => `${expected(signer, gantry.id)} signs a receipt for "${text}", which a third party verifies.`,
  );
}

async function mingle({ gantry, car, van, bus }: DemoFleet, tell: Narrator): Promise<void> {
  tell.chapter('Between vehicles');
  await tell.step(
    'key request',
    () => car.requestKey(van.id, gantry.address),
    ({ id, status }) =>
      `${car.id} asks ${gantry.id} for the key of ${id}, and checks the proof: ${expected(status, 'active')}.`,
  );
  await tell.step(
    'vehicle to vehicle',
    async () =>
      Promise.all([van.once('message'), (await car.connect(van.address, { peer: van.id })).send('After you')]),
    ([{ from, text }]) => `With that proof and no RSU, ${from} tells ${van.id} "${expected(text, 'After you')}".`,
  );
  await tell.step(
    'broadcast',
    () => Promise.all([bus.once('broadcast'), van.broadcast('Braking')]),
    ([{ from, text }]) => `${bus.id}, a stranger, verifies the broadcast "${text}" from ${expected(from, van.id)}.`,
  );
  const led = gantry.createGroup('convoy');
  const [first, , last] = await tell.step(
    'group',
    async () => {
      const groups: Group[] = [];
      for (const vehicle of [van, car, bus])
        groups.push(await vehicle.joinGroup(await vehicle.connect(gantry.address), 'convoy'));
      await until(() => groups.every(({ epoch }) => epoch === led.epoch));
      return groups as [Group, Group, Group];
    },
    () => `${gantry.id} hands out the keys of a group: ${led.members.join(', ')}.`,
  );
  await tell.step(
    'succession',
    async () => {
      await led.leave();
      await until(() => last.leader === van.id);
      return Promise.all([first.once('message'), last.send('Closing up')]);
    },
    ([{ from, text }]) =>
      `The RSU leaves, ${first.leader} gives out new keys, and ${expected(from, bus.id)} says "${text}".`,
  );
}

async function driveOn({ gantry, bridge, car, trip }: DemoFleet, tell: Narrator): Promise<void> {
  tell.chapter('Along the road');
  await tell.step(
    'relay',
    () => car.syncFrom(gantry.address),
    () =>
      `${car.id} has no internet link, and learns of ${bridge.id} from ${gantry.id}: ${expected(car.directory('rsu')?.size, 2)} RSUs.`,
  );
  const [{ session }] = await Promise.all([gantry.once('session'), car.connect(gantry.address)]);
  await tell.step(
    'handover',
    () => gantry.handOver(session, { speed: 100, spacing: 1000, road: [bridge] }),
    ({ plan: { seconds, rsus }, granted }) =>
      `At 100 km/h the pool lasts ${seconds.least}–${seconds.most} s, or ${rsus.least}–${rsus.most} RSUs. ${expected(granted[0], bridge.id)} is told.`,
  );
  trip.metres = 900;
  await tell.step(
    'attach',
    () => car.attach(bridge.address),
    ({ peer }) => `${car.id} attaches to ${peer} with no public-key work.`,
  );
  trip.metres = 40_000;
  await tell.step(
    'location check',
    () => Promise.all([refusalOf(car.connect(gantry.address)), gantry.once('reported')]),
    ([code]) => `${car.id} claims to be 40 km away: ${expected(code, 'out-of-range')}. ${gantry.id} queues a report.`,
  );
  trip.metres = 900;
  await tell.step(
    'flood',
    () => duringFlood(gantry.address, () => car.connect(gantry.address)),
    (hellos) =>
      `${car.id} connects amid ${hellos} junk hellos; ${gantry.id} holds ${gantry.load.challenges} challenges.`,
  );
}

/** The demo, from an empty folder to a refused vehicle. */
export async function tellStory(sandbox: Sandbox, tell: Narrator): Promise<void> {
  const fleet = await setUp(sandbox, tell);
  await meet(fleet, tell);
  await mingle(fleet, tell);
  await driveOn(fleet, tell);
  await revoke(fleet, sandbox, tell);
  await hide(fleet, sandbox, tell);
}
