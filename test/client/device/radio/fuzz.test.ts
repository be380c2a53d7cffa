import * as fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { LiveSession } from '../../../../client/device/radio/session/live-session.ts';
import { nativeCrypto } from '../../../../client/node/index.ts';
import { FRAME_TYPES } from '../../../../protocol/frames/frame.ts';
import { encodeWatch } from '../../../../protocol/legacy/watch.ts';
import { CONTENTS, MAX_BODY_BYTES } from '../../../../protocol/session/channel.ts';
import { rejectionOf } from '../../../support/outcome.ts';
import { collect, newRoad, record, spyCrypto } from '../../../support/road.ts';
import { draw, EDITS, hostile, mutate, PATIENCE, rounds, SEED } from '../../../support/trials.ts';

/** The most public-key operations that one frame may cost: an exchange with a key proof, and new stock after it. */
const OPERATIONS_PER_FRAME = 8;

async function newScene(base = nativeCrypto) {
  const road = await newRoad({ seed: SEED });
  const crypto = spyCrypto(base);
  const rsus = [await road.rsu({ crypto }), await road.rsu({ crypto })];
  const cars = [];
  for (let count = 0; count < 4; count++)
    cars.push(await road.vehicle({ crypto, pseudonyms: count === 2, answersCalls: true }));
  await road.goOffline();
  const faults = [];
  for (const device of [...rsus, ...cars]) {
    device.on('warning', ({ error }) => error.code === 'internal' && faults.push(error.cause?.stack ?? error.stack));
  }
  return { ...road, road, crypto, rsus, cars, faults };
}

/** A run in which every type of frame and every sealed content is sent. */
async function drive({ road, air, rta, rsus: [rsu, next], cars: [car, second, third, stolen] }) {
  const until = (promise) => air.until(promise);
  await until(car.requestKey(stolen.id, rsu.at));
  const [near, far] = await road.connect(car, rsu);
  await until(near.send('plain'));
  await until(near.send('signed', { sign: true, signedReceipt: true }));
  await until(rsu.handOver(far, { speed: 30, spacing: 500, road: [{ id: next.id, address: next.at }] }));
  const attached = await until(car.attach(next.at));
  await until(attached.send('handed over'));
  await until(
    next.handOver(next.sessions.at(-1), { speed: 30, spacing: 500, road: [{ id: rsu.id, address: rsu.at }] }),
  );
  attached.close();
  await until(second.syncFrom(rsu.at));
  await car.broadcast('to all');
  await third.broadcast('under a pass');
  const led = rsu.createGroup('convoy');
  const groups = [];
  for (const member of [car, second, third]) {
    groups.push(await until(member.joinGroup(await until(member.connect(rsu.at)), 'convoy')));
  }
  await until(second.connect(third.at, { peer: third.id, via: rsu.at }));
  await air.run(1000);
  await until(led.send('to the group'));
  // As a released vehicle would ask.
  await until(third.sessions[0].request('watch', encodeWatch([{ id: stolen.id, key: rta.keyOf(stolen.id) }])));
  const pages = record(air, ({ type }) => type === 'bulletin');
  await road.revoke(stolen, rsu);
  await air.run(6000);
  await until(third.sessions[0].request('bulletin', pages[0].frame));
  await until(groups[2].leave());
  await air.run(100);
}

async function expectStillServing({ road, air, rsus, cars, faults }) {
  await air.run(15_000);
  const heard = collect(rsus[1], 'message', ({ text }) => text);
  await air.until((await road.connect(cars[2], rsus[1]))[0].send('still here'));
  expect([heard, faults]).toEqual([['still here'], []]);
}

test(`damaged frames of every type cost little and deliver nothing (SEED=${SEED})`, PATIENCE, async () => {
  const scene = await newScene();
  const { air, crypto, rsus, cars } = scene;
  const devices = [...rsus, ...cars];
  const heard = [];
  for (const device of devices) {
    for (const name of ['message', 'broadcast', 'pseudonymous-broadcast'])
      device.on(name, ({ text }) => heard.push(text));
  }
  const codes = devices.map((device) => collect(device, 'rejected', ({ code }) => code));
  const edits = await draw(EDITS, 2000);
  const tries = Object.fromEntries(FRAME_TYPES.map((type) => [type, 0]));
  let [used, costliest] = [0, 0];
  const attack = ({ frame, type, from, to }, count) => {
    for (let left = count; left > 0; left--, tries[type]++) {
      const before = crypto.operations;
      // The header is kept, so that the frame reaches the decoder of its type.
      const damaged = Buffer.concat([frame.subarray(0, 2), mutate(frame.subarray(2), edits[used++ % edits.length])]);
      if (damaged.equals(frame)) continue;
      air.inject(damaged, from, to === '*' ? devices.find(({ at }) => at !== from).at : to);
      costliest = Math.max(costliest, crypto.operations - before);
    }
  };
  const frames = record(air, () => true);
  // Ahead of the real frame, while its receiver still waits for it. Relayed bytes are checked only once they are all
  // there, so a damaged `fetched` spoils that sync, and so does the answer to a damaged `fetch`, which carries the real
  // one's tag. Both kinds are left out here.
  air.taps.push((sent) => {
    if (['fetch', 'fetched'].includes(sent.type) || tries[sent.type] >= rounds(60)) return;
    air.after(1, () => attack(sent, rounds(2, 5)));
  });
  await drive(scene);
  air.taps.length = 0;
  for (const type of FRAME_TYPES) {
    const recorded = frames.filter((sent) => sent.type === type);
    expect(recorded.length, type).toBeGreaterThan(0);
    for (let round = 0; round < rounds(60); round++) attack(recorded[round % recorded.length], 1);
  }
  for (const noise of await draw(fc.uint8Array({ maxLength: 1500, size: 'max' }), 150)) {
    for (const frame of [noise, Uint8Array.of(1, used++ % FRAME_TYPES.length, ...noise)]) {
      air.inject(frame, 'stranger', devices[used % 4].at);
    }
  }
  await air.run(100);
  expect(costliest).toBeLessThanOrEqual(OPERATIONS_PER_FRAME);
  expect(new Set(heard)).toEqual(new Set(['plain', 'signed', 'handed over', 'to all', 'under a pass']));
  expect(codes.flat()).toEqual(expect.arrayContaining(['malformed', 'message-forged', 'too-large']));
  await expectStillServing(scene);
});

test(`a relayed sync with a damaged chunk ends with a code and changes nothing (SEED=${SEED})`, PATIENCE, async () => {
  const scene = await newScene();
  const { air, rsus, cars } = scene;
  const held = cars[0].directory('rsu');
  const outcomes = new Set();
  for (const [round, edits] of (await draw(EDITS, 60)).entries()) {
    let chunks = 0;
    air.taps = [
      ({ frame, type, from, to }) => {
        if (type !== 'fetched' || chunks++ !== round % 2) return;
        air.after(1, () =>
          air.inject(Buffer.concat([frame.subarray(0, 6), mutate(frame.subarray(6), edits)]), from, to),
        );
      },
    ];
    outcomes.add(await air.until(rejectionOf(cars[0].syncFrom(rsus[0].at))));
    expect(cars[0].directory('rsu')).toEqual(held);
  }
  expect(outcomes).toContain('bad-signature');
  expect(outcomes).not.toContain('internal');
  await expectStillServing(scene);
});

test(`a hostile body of every content from a real peer is refused with a code (SEED=${SEED})`, PATIENCE, async () => {
  const scene = await newScene();
  const { air, crypto, rsus, cars, faults } = scene;
  const spy = vi.spyOn(LiveSession.prototype, 'request');
  onTestFinished(() => spy.mockRestore());
  const owners = new Map();
  for (const device of [...rsus, ...cars]) device.on('session', ({ session }) => owners.set(session, device));
  await drive(scene);
  const byId = new Map([...rsus, ...cars].map((device) => [device.id, device]));
  const sent = spy.mock.calls.map(([content, body], index) => {
    const session = spy.mock.contexts[index];
    // A signed body is made once its key is known. This one asks for both signatures, with a false one.
    const bytes = typeof body === 'function' ? Uint8Array.of(3, ...air.random(70)) : body;
    return { content, body: bytes, from: owners.get(session), to: byId.get(session.peer) };
  });
  spy.mockRestore();
  const outcomes = new Set();
  // Leaving comes last in CONTENTS, so the group is still there for the others.
  for (const content of CONTENTS) {
    const real = sent.filter((message) => message.content === content);
    // A ping is the only one that is not sent by `request`.
    if (content === 'ping') real.push({ body: new Uint8Array(), from: cars[0], to: rsus[0] });
    expect(real.length, content).toBeGreaterThan(0);
    const { from, to } = real[0];
    const bodies = await draw(hostile(real.map(({ body }) => body)), 60);
    // In both directions, so that it also reaches a device that takes no such content, or not from this peer.
    for (const [sender, receiver, share] of [
      [from, to, bodies],
      [to, from, bodies.slice(0, 8)],
    ]) {
      for (const body of share) {
        const open = () => sender.sessions.find(({ peer }) => peer === receiver.id);
        if (!open()) await scene.road.connect(...(from.id < to.id ? [to, from] : [from, to]));
        const before = crypto.operations;
        outcomes.add(await air.until(rejectionOf(open().request(content, body.subarray(0, MAX_BODY_BYTES)))));
        expect(faults, `${content} ${Buffer.from(body).toString('hex')}`).toEqual([]);
        // A renewal of the pool, or a fetch of the certificate, may fall into the same moment.
        expect(crypto.operations - before, content).toBeLessThanOrEqual(8 * OPERATIONS_PER_FRAME);
      }
    }
  }
  expect([...outcomes]).toEqual(expect.arrayContaining(['accepted', 'peer-refused', 'group-closed']));
  await expectStillServing(scene);
});

test(
  `nonsense that a peer seals into an exchange, receipt or attachment ends with a code (SEED=${SEED})`,
  PATIENCE,
  async () => {
    const spoil = { skip: -1 };
    const seal = (key, nonce, plaintext, associated) =>
      nativeCrypto.seal(key, nonce, spoil.skip-- === 0 ? mutate(plaintext, spoil.edits) : plaintext, associated);
    const scene = await newScene({ ...nativeCrypto, seal });
    const { air, rsus, cars } = scene;
    const [[rsu, next], [car, other]] = [rsus, cars];
    const group = rsu.createGroup('convoy');
    const trip = async () => {
      await car.requestKey(other.id, rsu.at);
      const session = await car.connect(rsu.at);
      await session.send('signed', { sign: true, signedReceipt: true });
      const far = rsu.sessions.findLast(({ peer }) => peer === car.id);
      if (far) await rsu.handOver(far, { speed: 30, spacing: 500, road: [{ id: next.id, address: next.at }] });
      (await car.attach(next.at)).close();
      const joined = await car.joinGroup(session, 'convoy');
      await group.send('to the group').finally(() => joined.leave());
      (await car.connect(other.at, { peer: other.id, via: rsu.at })).close();
    };
    scene.crypto.sealed.length = 0;
    await air.until(trip());
    const seals = scene.crypto.sealed.length;
    const outcomes = new Set();
    for (const [round, edits] of (await draw(EDITS, seals)).entries()) {
      await air.run(6000);
      Object.assign(spoil, { skip: round % seals, edits });
      outcomes.add(await air.until(rejectionOf(trip())));
    }
    spoil.skip = -1;
    expect(outcomes.size).toBeGreaterThan(2);
    expect(outcomes).not.toContain('internal');
    await expectStillServing(scene);
  },
);
