import { describe, expect, test } from 'vitest';
import { MAX_SIGNING } from '../../../../client/device/radio/limits.ts';
import { planHandover, verifyEvidence } from '../../../../client/index.ts';
import { MINUTE, SECOND } from '../../../../protocol/core/limits.ts';
import { createHello } from '../../../../protocol/key-agreement/messages.ts';
import { newKeystore } from '../../../support/impostor.ts';
import { rejectionOf } from '../../../support/outcome.ts';
import { collect, intercept, newPair, newRoad, record } from '../../../support/road.ts';

test.each([10, 1000])('a keystore that takes 200 ms keeps serving under %i hellos a second', async (rate) => {
  const keystore = newKeystore();
  const { air, rsu, car } = await newPair({ rsu: { keystore } });
  const sign = keystore.sign.bind(keystore);
  let [waiting, most, free] = [0, 0, 0];
  keystore.sign = async (message) => {
    most = Math.max(most, ++waiting);
    free = Math.max(free, air.time) + 200;
    await new Promise((resolve) => air.after(free - air.time, resolve));
    waiting--;
    return sign(message);
  };
  const flood = (count) => {
    const { core } = createHello({ tag: 7, purpose: 'session', wanted: undefined, nonce: air.random(16), epochs: [1] });
    air.inject(Buffer.concat([core, new Uint8Array(16)]), `forged-${count}`, rsu.at);
    air.after(SECOND / rate, () => flood(count + 1));
  };
  flood(0);
  await air.run(rate > 10 ? 5 * SECOND : MINUTE);
  expect([await air.until(rejectionOf(car.connect(rsu.at))), most]).toEqual(['accepted', MAX_SIGNING]);
});

describe('a vehicle whose NAT gives it another port', () => {
  async function newNat(options) {
    const road = await newRoad(options);
    const { air } = road;
    const nat = { port: 0 };
    const ports = [0, 1].map((port) => air.transport(`nat:${port}`, { broadcast: false }));
    const transport = {
      listen: (receive) => ports.map((each, port) => each.listen((...sent) => port === nat.port && receive(...sent))),
      send: (frame, to) => ports[nat.port].send(frame, to),
      close: () => undefined,
    };
    const [car, rsu] = [await road.vehicle({ transport, gossip: false }), await road.rsu()];
    const [near, far] = await road.connect(car, rsu);
    await air.run(SECOND);
    return { air, nat, car, rsu, near, far, sent: record(air) };
  }
  const bytes = (frames) => frames.reduce((sum, { frame }) => sum + frame.length, 0);

  test.each([1, 2, 3, 4, 5])('is followed, under loss and reordering (seed %i)', async (seed) => {
    const { air, nat, rsu, near, far } = await newNat({ seed });
    const heard = collect(rsu, 'message', ({ text }) => text);
    Object.assign(air, { loss: 0.3, jitter: 20, duplication: 0.2 });
    nat.port = 1;
    await air.until(near.send('after the change'));
    await air.until(far.send('and back'));
    expect([heard, far.address]).toEqual([['after the change'], 'nat:1']);
  });

  test('gets its receipts if it echoes nothing, as in the first release', async () => {
    const { air, nat, car, near, far } = await newNat();
    car.station.sessions.serve('ping', () => undefined);
    nat.port = 1;
    for (const text of ['', 'short', 'x'.repeat(100)]) await air.until(near.send(text));
    expect(far.address).toBe('nat:0');
  });

  test('is not robbed by copies from elsewhere, which get back no more than they bring', async () => {
    const { air, rsu, near, far, sent } = await newNat();
    const copies = [];
    for (const text of ['', 'a longer message']) {
      const delivered = near.send(text);
      const original = await intercept(air, 'message');
      for (const copy of Array(5).fill(original)) air.inject(copy.frame, 'victim', copies.push(copy) && rsu.at);
      await air.until(delivered);
    }
    await air.until(far.send('still yours'));
    await air.run(20 * SECOND);
    expect(far.address).toBe('nat:0');
    expect(bytes(sent.filter(({ to }) => to === 'victim'))).toBeLessThanOrEqual(bytes(copies));
  });

  test('comes back from one who has relayed the challenge too', async () => {
    const { air, rsu, near, far } = await newNat();
    const relay = ({ frame, from, to }) => {
      if (to === 'thief') air.after(1, () => air.inject(frame, rsu.at, 'nat:0'));
      if (from === 'nat:0') air.after(1, () => air.inject(frame, 'thief', rsu.at));
    };
    air.taps = [relay];
    await air.until(near.send('raced by a copy'));
    await air.run(100);
    expect(far.address).toBe('thief');
    air.taps = [];
    await air.until(far.send('nothing is lost'));
    expect(far.address).toBe('nat:0');
  });
});

test('a listener that throws or rejects is a warning, and the next one is still called', async () => {
  const { air, car, rsu, connect } = await newPair();
  const [session] = await connect(car, rsu);
  const led = rsu.createGroup('convoy');
  const group = await air.until(car.joinGroup(session, 'convoy'));
  for (const source of [rsu, led]) {
    source.on('message', ({ text }) => JSON.parse(text));
    source.on('message', async ({ text }) => JSON.parse(text));
  }
  const [heard, warnings] = [
    collect(rsu, 'message'),
    collect(rsu, 'warning', ({ error }) => [error.code, error.cause.name]),
  ];
  await air.until(Promise.all([session.send('not JSON'), group.send('not JSON')]));
  await air.run(10);
  expect([heard.length, warnings]).toEqual([1, Array(4).fill(['listener-failed', 'SyntaxError'])]);
});

test.each([Number.NaN, -1, '5'])('every numeric option refuses %j', async (bad) => {
  const { air, road, rta, car, rsu } = await newPair();
  const [session] = await road.connect(car, rsu);
  rta.online = true;
  const uses = {
    connect: () => car.connect(rsu.at, { timeout: bad }),
    attach: () => car.attach(rsu.at, { timeout: bad }),
    requestKey: () => car.requestKey(car.id, rsu.at, { timeout: bad }),
    num: () => car.connect(rsu.at, { pool: { num: bad } }),
    range: () => road.vehicle({ range: bad }),
    maxAge: () => road.vehicle({ maxAge: { proofs: bad } }),
    syncInterval: () => road.vehicle({ syncInterval: bad }),
    position: () => road.vehicle({ position: { lat: bad * 100, lon: 0 } }),
    keys: () => planHandover(bad, { speed: 1, spacing: 1 }),
    speed: () => planHandover(720, { speed: bad, spacing: 1 }),
    keyIds: () => session.compositeKey([bad]),
    maxProofAge: () => verifyEvidence(new Uint8Array(), car.authority, { maxProofAge: bad }),
  };
  for (const [name, use] of Object.entries(uses)) {
    expect(await air.until(rejectionOf(Promise.resolve().then(use))), name).toBe('invalid-argument');
  }
});

test.each(['a bulletin', 'its sync'])(
  'a vehicle that learnt of its hold from %s recovers when it next calls an RSU',
  async (how) => {
    const { air, road, rta, car, rsu } = await newPair({ car: { gossip: how === 'a bulletin' } });
    rta.online = true;
    rta.suspend(car.id);
    await rsu.sync();

    await (how === 'its sync' ? rejectionOf(car.sync()) : air.run(SECOND));
    expect([car.isRevoked, await air.until(rejectionOf(car.connect(rsu.at)))]).toEqual([true, 'device-revoked']);
    rta.resume(car.id);
    await rsu.sync();
    air.loss = 0.1;
    await air.until((await air.until(car.connect(rsu.at))).send('back'));
    expect([car.isRevoked, (await road.restart(car)).isRevoked]).toEqual([false, false]);
  },
);

test('a resumed RSU is back on its feed within two minutes, with nothing done on it', async () => {
  const { air, rta, rsu: start } = await newRoad();
  const rsu = await start();
  const states = collect(rsu, 'feed', ({ state }) => state);
  rsu.follow();
  await air.run(SECOND);
  rta.suspend(rsu.id);
  await air.run(10 * SECOND);
  expect([rsu.isRevoked, states.at(-1)]).toEqual([true, 'polling']);
  rta.resume(rsu.id);
  await air.run(2 * MINUTE);
  expect([rsu.isRevoked, states.at(-1)]).toEqual([false, 'live']);
});
