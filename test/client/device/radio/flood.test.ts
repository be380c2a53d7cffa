import * as fc from 'fast-check';
import { describe, expect, test, vi } from 'vitest';
import { nativeCrypto } from '../../../../client/node/index.ts';
import { FRAME_TYPES } from '../../../../protocol/frames/frame.ts';
import { consumeChallenge } from '../../../../protocol/key-agreement/exchange.ts';
import { createHello, decodeHello } from '../../../../protocol/key-agreement/messages.ts';
import { proofOfVerification } from '../../../../protocol/key-agreement/transcript.ts';
import { encodeFetch } from '../../../../protocol/relay/frames.ts';
import { newKeystore } from '../../../support/impostor.ts';
import { flipBit } from '../../../support/outcome.ts';
import { collect, intercept, newPair, newRoad, record, spyCrypto } from '../../../support/road.ts';

const NO_COOKIE = new Uint8Array(16);

function junkHello(air, cookie = NO_COOKIE) {
  const { core } = createHello({ tag: 7, purpose: 'session', wanted: undefined, nonce: air.random(16), epochs: [1] });
  return Buffer.concat([core, cookie]);
}

describe('expensive operations', () => {
  /** An exchange held up before message 3 arrives, and what any listener can work out from it. */
  async function heldUp() {
    const crypto = spyCrypto();
    const pair = await newPair({ rsu: { crypto } });
    const { air, car, rsu, rta } = pair;
    await air.run(1000);
    const frames = record(air);
    const connecting = car.connect(rsu.at);
    const { frame } = await intercept(air, 'response');
    const { opening } = consumeChallenge(
      { id: car.id, authority: rta.authority, crypto: nativeCrypto },
      decodeHello(frames[0].frame),
      frames[1].frame,
      rta.parameters,
      (id) => rta.keyOf(id),
    );
    const forgery = () => {
      const rest = Buffer.concat([frame.subarray(22, 55), air.random(120)]);
      return Buffer.concat([frame.subarray(0, 6), proofOfVerification(rta.authority, opening, rest), rest]);
    };
    return { ...pair, crypto, connecting, frame, forgery, codes: collect(rsu, 'rejected', ({ code }) => code) };
  }

  test('a hello costs none while the stock lasts', async () => {
    const crypto = spyCrypto();
    const { air, rsu } = await newPair({ rsu: { crypto } });
    await air.run(1000);
    const [before, frames] = [crypto.operations, record(air)];
    for (let sender = 0; sender < 60; sender++) air.inject(junkHello(air), `stranger-${sender}`, rsu.at);
    await air.run(0);
    expect([frames.length, crypto.operations - before]).toEqual([60, 0]);
  });

  test('a wrong proof costs none, and leaves the challenge as it was', async () => {
    const { air, car, rsu, crypto, connecting, frame, codes } = await heldUp();
    const before = crypto.operations;
    for (let bit = 48; bit < 1048; bit++) air.inject(flipBit(frame, bit), car.at, rsu.at);
    expect([crypto.operations - before, codes]).toEqual([0, Array(1000).fill('bad-proof')]);
    air.inject(frame, car.at, rsu.at);
    expect(rsu.sessions).toHaveLength(1);
    await air.until(connecting);
  });

  test('a challenge allows three, and the honest vehicle then starts again', async () => {
    const { air, car, rsu, crypto, connecting, forgery, codes } = await heldUp();
    const before = crypto.operations;
    for (let tries = 0; tries < 50; tries++) air.inject(forgery(), car.at, rsu.at);
    expect(crypto.operations - before).toBe(3);
    expect(codes).toEqual([...Array(3).fill('message-forged'), ...Array(47).fill('challenge-spent')]);
    expect((await air.until(connecting)).peer).toBe(rsu.id);
  });

  test('a repeated response costs one, however often it comes', async () => {
    const { air, car, rsu, crypto, connecting, frame } = await heldUp();
    const before = crypto.agreements;
    for (let tries = 0; tries < 50; tries++) air.inject(frame, car.at, rsu.at);
    expect([crypto.agreements - before, rsu.sessions.length]).toEqual([1, 1]);
    await air.until(connecting);
  });
});

describe('a flood of hellos', () => {
  /** Strangers that hear the RSU and echo its cookies, which is the most that they can do without a key. */
  function echoCookies(air, rsu) {
    air.taps.push(({ type, frame, to }) => {
      if (type === 'cookie' && to.startsWith('stranger'))
        air.after(1, () => air.inject(junkHello(air, frame.subarray(6)), to, rsu.at));
    });
  }

  test('never gets a reply larger than its request, nor does a fetch without a cookie', async () => {
    const { air, rsu } = await newPair();
    const frames = record(air);
    const fetch = Buffer.concat([
      encodeFetch({ tag: 1, document: 'trust', argument: 0, edition: 0, chunk: 0 }),
      NO_COOKIE,
    ]);
    for (const request of [fetch, ...Array.from({ length: 100 }, () => junkHello(air))]) {
      air.inject(request, 'victim', rsu.at);
      await air.run(0);
      expect(frames.splice(0).map(({ frame }) => frame.length <= request.length)).toEqual([true]);
    }
    air.inject(junkHello(air).subarray(0, 60), 'victim', rsu.at);
    await air.run(10);
    expect(frames).toEqual([]);
  });

  test('a key proof goes only to the address that got the challenge', async () => {
    const { air, car, rsu } = await newPair();
    const asking = car.requestKey(car.id, rsu.at);
    const { frame } = await intercept(air, 'response');
    const frames = record(air);
    air.inject(frame, 'victim', rsu.at);
    await air.until(asking);
    air.inject(frame, 'victim', rsu.at);
    expect(frames.filter(({ to }) => to === 'victim')).toEqual([]);
  });

  test("from forged addresses costs 64 signatures, and one address's cookie is no good for another", async () => {
    const { air, rsu } = await newPair();
    const frames = record(air);
    for (let sender = 0; sender < 5000; sender++) {
      air.inject(
        junkHello(air, frames.findLast(({ type }) => type === 'cookie')?.frame.subarray(6)),
        `forged-${sender}`,
        rsu.at,
      );
    }
    await air.run(0);
    expect([frames.filter(({ type }) => type === 'challenge').length, rsu.load.challenges]).toEqual([64, 64]);
  });

  test('that echoes cookies is bounded, never gets a commitment twice, and lets honest vehicles through', async () => {
    const road = await newRoad();
    const { air } = road;
    const rsu = await road.rsu({ keystore: newKeystore(air.random) });
    const cars = [];
    for (let index = 0; index < 20; index++) cars.push(await road.vehicle());
    await road.goOffline();
    const sign = vi.spyOn(rsu.options.keystore, 'sign');
    echoCookies(air, rsu);
    let mostPending = 0;
    const connecting = cars.map(
      (car, index) => new Promise((resolve) => air.after(100 * index, () => resolve(car.connect(rsu.at)))),
    );
    for (let tick = 0; tick < 200; tick++) {
      for (let burst = 0; burst < 30; burst++) air.inject(junkHello(air), `stranger-${tick}-${burst}`, rsu.at);
      await air.run(10);
      mostPending = Math.max(mostPending, rsu.load.challenges);
    }
    expect(cars.map((car) => car.sessions.length)).toEqual(Array(20).fill(1));
    await Promise.all(connecting);
    expect(mostPending).toBe(4096 + 20);
    const commitments = sign.mock.settledResults.map(({ value }) => Buffer.from(value.commitment).toString('hex'));
    expect(commitments.length).toBeGreaterThan(6000);
    expect(new Set(commitments).size).toBe(commitments.length);
    await air.run(10_000);
    expect(rsu.load.challenges).toBe(0);
  });

  test('from one address gets a few signatures a second', async () => {
    const { air, rsu } = await newPair();
    echoCookies(air, rsu);
    const frames = record(air);
    for (let tick = 0; tick < 2000; tick++) {
      air.inject(junkHello(air), 'stranger', rsu.at);
      await air.run(1);
    }
    expect(frames.filter(({ type }) => type === 'challenge').length).toBeLessThan(400);
    expect(rsu.load.challenges).toBeLessThanOrEqual(64);
  });
});

test('no frame of any type and content makes a device throw or deliver', async () => {
  const { air, road, car, rsu } = await newPair();
  await road.connect(car, rsu);
  const delivered = [car, rsu].flatMap((device) =>
    ['message', 'broadcast', 'session', 'warning'].map((name) => collect(device, name)),
  );
  const frame = fc.tuple(fc.nat(FRAME_TYPES.length), fc.uint8Array({ maxLength: 1500, size: 'max' }), fc.nat(1500));
  const property = fc.property(frame, ([type, body, length]) => {
    for (const { at } of [car, rsu]) air.inject(Uint8Array.of(1, type, ...body).subarray(0, length), 'fuzzer', at);
  });
  fc.assert(property, { numRuns: 2000 });
  await air.run(100);
  expect([delivered.flat(), car.sessions.length, rsu.sessions.length]).toEqual([[], 1, 1]);
});

test('a frame from a newer version is named as such', async () => {
  const { air, rsu } = await newPair();
  const codes = collect(rsu, 'rejected', ({ code }) => code);
  air.inject(Uint8Array.of(2, 0, 0), 'future', rsu.at);
  expect(codes).toEqual(['unsupported-version']);
});
