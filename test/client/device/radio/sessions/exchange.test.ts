import { describe, expect, test, vi } from 'vitest';
import { nobleCrypto } from '../../../../../client/index.ts';
import { DAY } from '../../../../../protocol/core/limits.ts';
import { createParameters } from '../../../../../protocol/setup/parameters.ts';
import { newKeystore } from '../../../../support/impostor.ts';
import { flipBit, rejectionOf } from '../../../../support/outcome.ts';
import { collect, intercept, newPair, newRoad, record } from '../../../../support/road.ts';

const MESSAGES = ['hello', 'challenge', 'response', 'confirm'];

describe('the four-message exchange', () => {
  test('authenticates both sides with the RTA off, in at most 600 bytes', async () => {
    const { air, connect, car, rsu } = await newPair();
    const frames = record(air);
    const [near, far] = await connect(car, rsu);
    expect([near.peer, far.peer]).toEqual([rsu.id, car.id]);
    expect(near.pool).toMatchObject({ name: far.pool.name, size: 720 });
    expect(frames.map(({ type }) => type)).toEqual(MESSAGES);
    expect(frames.reduce((sum, { frame }) => sum + frame.length, 0)).toBeLessThanOrEqual(600);
  });

  test('works between the noble and the native provider', async () => {
    const { air, connect, car, rsu } = await newPair({ car: { crypto: nobleCrypto } });
    const texts = collect(rsu, 'message', ({ text }) => text);
    const [session] = await connect(car, rsu);
    await air.until(session.send('across providers'));
    expect(texts).toEqual(['across providers']);
  });

  test("never shows the initiator's ID", async () => {
    const road = await newRoad();
    const rsu = await road.rsu();
    road.rta.change(
      'vehicle',
      Array.from({ length: 0x0abc }, (_, slot) => ({ slot, key: undefined })),
    );
    const car = await road.vehicle();
    await road.goOffline();
    const frames = record(road.air);
    await road.connect(car, rsu);
    expect(car.id).toBe(`V-${0x0abc}`);
    expect(frames.filter(({ frame }) => Buffer.from(frame).includes(Buffer.of(0, 0, 0x0a, 0xbc)))).toEqual([]);
  });

  test.each(MESSAGES)('recovers from a lost %s, with one session and no second signature', async (type) => {
    const { air, car, rsu } = await newPair();
    const frames = record(air);
    const connecting = car.connect(rsu.at);
    await intercept(air, type);
    await air.until(connecting);
    expect(frames.length).toBeGreaterThan(4);
    expect(new Set(frames.map(({ frame }) => Buffer.from(frame).toString('hex'))).size).toBe(4);
    expect([car.sessions.length, rsu.sessions.length]).toEqual([1, 1]);
  });

  test.each(['challenge', 'response', 'confirm'])(
    'refuses a %s with any bit changed, then takes the real one',
    async (type) => {
      const { air, car, rsu } = await newPair();
      const connecting = car.connect(rsu.at);
      const { frame, from, to } = await intercept(air, type);
      const state = () => [car.load.pools, rsu.load];
      const [before, frames] = [state(), record(air)];
      for (let bit = 0; bit < frame.length * 8; bit++) air.inject(flipBit(frame, bit), from, to);
      await air.run(0);
      expect(state()).toEqual(before);
      // A challenge in an unknown name makes the vehicle ask for a newer directory, and nothing else is sent.
      expect(frames.filter((sent) => sent.type !== 'fetch')).toEqual([]);
      air.inject(frame, from, to);
      expect((await air.until(connecting)).peer).toBe(rsu.id);
      expect(frames.filter((sent) => sent.type === 'hello')).toEqual([]);
    },
  );

  test('a challenge that answers an altered hello is refused', async () => {
    const { air, car, rsu } = await newPair();
    const codes = collect(car, 'rejected', ({ code }) => code);
    const connecting = car.connect(rsu.at);
    const { frame } = await intercept(air, 'hello');
    air.inject(flipBit(frame, 12 * 8), car.at, rsu.at);
    await air.until(connecting);
    expect(codes).toEqual(['bad-signature']);
  });

  test('a recorded exchange cannot be replayed', async () => {
    const { air, connect, car, rsu } = await newPair();
    const frames = record(air);
    const [session] = await connect(car, rsu);
    session.close();
    await air.run(10_000);
    const codes = collect(rsu, 'rejected', ({ code }) => code);
    air.inject(frames[0].frame, car.at, rsu.at);
    await air.run(10);
    air.inject(frames[2].frame, car.at, rsu.at);
    expect([codes, rsu.sessions]).toEqual([['unknown-session'], []]);
  });

  test('times out when nobody answers', async () => {
    const { air, car } = await newPair();
    const start = air.time;
    expect(await air.until(rejectionOf(car.connect('nowhere', { timeout: 4000 })))).toBe('timeout');
    expect([air.time - start, car.load.calls]).toEqual([4000, 0]);
  });

  test('an RSU that never hears from the new session drops its half', async () => {
    const { air, car, rsu } = await newPair();
    air.taps.push(({ type }) => type !== 'confirm');
    const reasons = collect(rsu, 'session-closed', ({ reason }) => reason);
    expect(await air.until(rejectionOf(car.connect(rsu.at, { timeout: 1000 })))).toBe('timeout');
    await air.run(20_000);
    expect([reasons, rsu.load.pools]).toEqual([['lost'], 0]);
  });

  test('two RSUs agree keys at any distance', async () => {
    const road = await newRoad();
    const [one, other] = [await road.rsu(), await road.rsu({ position: { lat: 2, lon: 104 } })];
    await road.goOffline();
    const [near, far] = await road.connect(one, other, { peer: other.id });
    expect([near.peer, far.peer]).toEqual([other.id, one.id]);
  });

  test('falls back to older parameters for a device that has not synced', async () => {
    const { air, rta, connect, car, rsu } = await newPair();
    rta.parameters = [createParameters(2, air.random, { planes: 5 }), ...rta.parameters];
    await air.run(10);
    rta.online = true;
    await rsu.sync();
    expect((await connect(car, rsu))[0].pool.size).toBe(720);
    await car.sync();
    expect((await connect(car, rsu))[0].pool.size).toBe(60);
  });
});

describe('refusals', () => {
  const outcomeOf = async ({ air }, car, rsu, options) => {
    const codes = collect(rsu, 'rejected', ({ code }) => code);
    return { car: await air.until(rejectionOf(car.connect(rsu.at, options))), rsu: codes[0] };
  };

  test('an unknown vehicle and a revoked one are told the same, and the RSU knows which', async () => {
    const road = await newRoad();
    const [rsu, revoked] = [await road.rsu(), await road.vehicle()];
    await road.revoke(revoked, rsu);
    const unknown = await road.vehicle();
    expect(await outcomeOf(road, revoked, rsu)).toEqual({ car: 'peer-refused', rsu: 'peer-revoked' });
    expect(await outcomeOf(road, unknown, rsu)).toEqual({ car: 'peer-refused', rsu: 'peer-unknown' });
  });

  test('a vehicle refuses an RSU that it knows to be revoked', async () => {
    const { road, car, rsu } = await newPair();
    await road.revoke(rsu, car);
    expect((await outcomeOf(road, car, rsu)).car).toBe('peer-revoked');
  });

  test("a vehicle refuses another authority's RSU", async () => {
    const [{ road, car }, elsewhere] = [await newPair(), await newRoad({ seed: 2 })];
    const foreign = await road.rsu({ ...elsewhere.rta.link, token: elsewhere.rta.token('rsu') });
    expect((await outcomeOf(road, car, foreign)).car).toBe('bad-signature');
  });

  test('a vehicle does not answer a call for an RSU', async () => {
    const road = await newRoad();
    const [car, other] = [await road.vehicle(), await road.vehicle()];
    expect((await outcomeOf(road, car, other)).car).toBe('timeout');
  });

  test('an RSU past its offline limit refuses new sessions until it has synced', async () => {
    const { road, air, rta, car, rsu } = await newPair();
    await air.jump(DAY + 1000);
    expect(await outcomeOf(road, car, rsu)).toEqual({ car: 'directory-stale', rsu: 'directory-stale' });
    rta.online = true;
    await rsu.sync();
    expect((await outcomeOf(road, car, rsu)).car).toBe('accepted');
  });

  test('clocks a minute apart are named as the cause', async () => {
    const { road, car, rsu } = await newPair({ car: { skew: 60_000 } });
    expect(await outcomeOf(road, car, rsu)).toEqual({ car: 'clock-skew', rsu: 'clock-skew' });
  });

  test('closing a device fails the call that it has out', async () => {
    const { air, car } = await newPair();
    const outcome = rejectionOf(car.connect('nowhere'));
    await air.run(500);
    await car.close();
    expect([await outcome, await rejectionOf(car.connect('nowhere'))]).toEqual(['closed', 'closed']);
  });
});

test('a keystore that hangs fails the call instead of holding it', async () => {
  const keystore = newKeystore();
  const { air, car, rsu } = await newPair({ car: { keystore } });
  vi.spyOn(keystore, 'sign').mockReturnValue(new Promise(() => {}));
  expect(await air.until(rejectionOf(car.connect(rsu.at)))).toBe('busy');
});

test("one peer's unreduced pools are bounded in memory", async () => {
  const { air, connect, car, rsu } = await newPair();
  const pool = { num: 'unreduced', triples: [[0, 1, 2]] };
  const sessions = [];
  for (let count = 0; count < 15; count++) sessions.push((await connect(car, rsu, { pool }))[0]);
  const codes = collect(rsu, 'rejected', ({ code }) => code);
  await air.until(
    Promise.allSettled(sessions.flatMap((session) => Array.from({ length: 5 }, () => session.send('x')))),
  );
  await air.run(100);
  expect(codes).toContain('busy');
  expect(rsu.load.pools * 3 * 4999 * 32).toBeLessThanOrEqual(10 * 2 ** 20);
});
