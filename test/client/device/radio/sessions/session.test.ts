import * as fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { ReplayWindow } from '../../../../../protocol/session/replay-window.ts';
import { flipBit, rejectionOf } from '../../../../support/outcome.ts';
import { collect, intercept, newPair, record, spyCrypto } from '../../../../support/road.ts';

async function newSession(options, connectOptions) {
  const pair = await newPair(options);
  const [near, far] = await pair.connect(pair.car, pair.rsu, connectOptions);
  const heard = (device) => collect(device, 'message', ({ text }) => text);
  const rejected = collect(pair.rsu, 'rejected', ({ code }) => code);
  return { ...pair, near, far, atRsu: heard(pair.rsu), atCar: heard(pair.car), rejected };
}

const numbers = (count) => Array.from({ length: count }, (_, index) => String(index));

describe('sealed messages', () => {
  test('go both ways, with 31 bytes over the payload and nothing of it in the clear', async () => {
    const { air, near, far, atRsu, atCar } = await newSession();
    const frames = record(air);
    await air.until(Promise.all([near.send('ice on the bridge'), far.send('slow down'), near.send('')]));
    expect([atRsu, atCar]).toEqual([['ice on the bridge', ''], ['slow down']]);
    expect(frames[0].frame.length).toBe(17 + 31);
    expect(Buffer.from(frames[0].frame).includes('bridge')).toBe(false);
  });

  test('fill a frame and no more', async () => {
    const { air, near } = await newSession();
    await air.until(near.send(new Uint8Array(1369)));
    expect(air.largestFrame).toBe(1400);
    expect(await rejectionOf(near.send(new Uint8Array(1370)))).toBe('too-large');
    expect(await rejectionOf(near.send(42))).toBe('invalid-argument');
  });

  test('any changed bit is refused and changes no state', async () => {
    const { air, car, rsu, near, far, atRsu, rejected } = await newSession();
    await air.run(1000);
    const property = fc.asyncProperty(fc.string({ maxLength: 30 }), async (text) => {
      const intercepted = intercept(air, 'message');
      await near.post(text);
      const { frame } = await intercepted;
      const state = () => [far.pool.used, rsu.load, atRsu.length];
      const before = state();
      for (let bit = 0; bit < frame.length * 8; bit++) air.inject(flipBit(frame, bit), car.at, rsu.at);
      expect(state()).toEqual(before);
      // After version, type and tag, the AEAD is what refuses.
      const sealedBits = (frame.length - 6) * 8;
      expect(rejected.splice(0).slice(-sealedBits)).toEqual(Array(sealedBits).fill('message-forged'));
      air.inject(frame, car.at, rsu.at);
      expect(atRsu.at(-1)).toBe(text);
    });
    await fc.assert(property, { numRuns: 10 });
  });

  test.each(['receipt', 'close'])('a %s with any bit changed counts for nothing', async (type) => {
    const { air, car, near, far } = await newSession();
    const intercepted = intercept(air, type);
    let outcome = 'nothing';
    if (type === 'receipt') void near.send('hello').then(() => (outcome = 'acknowledged'));
    else void near.closed.then((reason) => (outcome = reason));
    if (type === 'close') far.close();
    const { frame, from } = await intercepted;
    for (let bit = 0; bit < frame.length * 8; bit++) air.inject(flipBit(frame, bit), from, car.at);
    await air.run(0);
    expect(outcome).toBe('nothing');
    air.inject(frame, from, car.at);
    await air.run(0);
    expect(outcome).toBe(type === 'receipt' ? 'acknowledged' : 'closed-by-peer');
  });

  test('a replay is refused and gets the same receipt again', async () => {
    const { air, car, rsu, near, atRsu, rejected } = await newSession();
    const frames = record(air);
    await air.until(near.send('once'));
    air.inject(frames[0].frame, car.at, rsu.at);
    expect([atRsu, rejected]).toEqual([['once'], ['message-replayed']]);
    expect(frames[2]).toEqual(frames[1]);
  });

  test('a message held back past the freshness window is refused', async () => {
    const { air, car, rsu, near, atRsu, rejected } = await newSession();
    const intercepted = intercept(air, 'message');
    await near.post('late');
    const { frame } = await intercepted;
    await air.run(15_001);
    air.inject(frame, car.at, rsu.at);
    expect([atRsu, rejected]).toEqual([[], ['message-late']]);
  });

  test('a message reflected to its sender is refused', async () => {
    const { air, car, rsu, near, atCar } = await newSession();
    const frames = record(air);
    await air.until(near.send('echo'));
    const codes = collect(car, 'rejected', ({ code }) => code);
    const [message, receipt] = frames.map(({ frame }) => Buffer.from(frame));
    air.inject(Buffer.concat([message.subarray(0, 2), receipt.subarray(2, 6), message.subarray(6)]), rsu.at, car.at);
    expect([atCar, codes]).toEqual([[], ['message-forged']]);
  });

  test('a listener that closes the session still acknowledges its message', async () => {
    const { air, rsu, near } = await newSession();
    rsu.on('message', ({ session }) => session.close());
    expect(await air.until(rejectionOf(near.send('last words')))).toBe('accepted');
    expect(await air.until(near.closed)).toBe('closed-by-peer');
  });

  test('a peer that has gone fails the send and ends the session', async () => {
    const { air, near } = await newSession();
    air.loss = 1;
    expect(await air.until(rejectionOf(near.send('anyone?')))).toBe('timeout');
    expect([await near.closed, await rejectionOf(near.send('again'))]).toEqual(['lost', 'session-closed']);
  });

  test('both sides derive the same composite key', async () => {
    const { near, far } = await newSession();
    expect(near.compositeKey([1, 50, 719])).toEqual(far.compositeKey([719, 1, 50]));
    expect(near.compositeKey([1, 50])).not.toEqual(far.compositeKey([1, 51]));
  });
});

describe('renewal', () => {
  test('a burst of three pools each way arrives once each, over a bad link, and no key seals twice', async () => {
    const crypto = spyCrypto();
    const { air, car, near, far, atRsu, atCar } = await newSession({ car: { crypto }, rsu: { crypto } });
    const renewals = collect(car, 'renewed');
    Object.assign(air, { loss: 0.3, duplication: 0.1, jitter: 40 });
    const texts = numbers(2200);
    await air.until(Promise.all(texts.flatMap((text) => [near.send(text), far.send(text)])));
    expect([atRsu.toSorted(), atCar.toSorted()]).toEqual([texts.toSorted(), texts.toSorted()]);
    expect(renewals.length).toBeGreaterThanOrEqual(3);
    expect(crypto.sealed.length).toBeGreaterThan(8800);
    expect(new Set(crypto.sealed).size).toBe(crypto.sealed.length);
  });

  test('comes before the pool runs out, also when only the responder sends', async () => {
    const { air, rsu, far, atCar } = await newSession();
    const sentAtRenewal = collect(rsu, 'renewed', () => atCar.length);
    for (const text of numbers(800)) await air.until(far.send(text));
    expect(atCar).toEqual(numbers(800));
    expect(sentAtRenewal).toHaveLength(1);
    expect(sentAtRenewal[0]).toBeLessThan(720);
  });

  test('keeps a slow session alive past 216 s, and wipes the old pools', async () => {
    const { air, car, rsu, near, far, atRsu } = await newSession();
    const first = near.pool.name;
    for (const text of numbers(10)) {
      await air.until(near.send(text));
      await air.run(50_000);
    }
    expect(atRsu).toEqual(numbers(10));
    expect(near.pool.name).not.toBe(first);
    expect([far.pool.name, car.load.pools, rsu.load.pools]).toEqual([near.pool.name, 1, 1]);
  });

  test('an unused session ends at 216 s, on both sides', async () => {
    const { air, near, far } = await newSession();
    await air.run(215_900);
    expect([near.isOpen, far.isOpen]).toEqual([true, true]);
    await air.run(200);
    expect([near.isOpen, far.isOpen, await near.closed]).toEqual([false, false, 'expired']);
  });

  test('setting the clock back does not prolong a pool', async () => {
    const { air, car, near } = await newSession();
    await air.run(100_000);
    car.options.clock.skew = -3_600_000;
    await air.run(116_100);
    expect(near.isOpen).toBe(false);
  });

  test.each([
    [{ triples: [[0, 4, 9]] }, 6],
    [{ num: 'unreduced' }, 720],
    [{ num: 10 }, 720],
  ])("the initiator's choice %j holds through renewals", async (pool, size) => {
    const { air, near, far, atRsu } = await newSession({}, { pool });
    await air.until(Promise.all(numbers(800).map((text) => near.send(text))));
    expect([atRsu.length, near.pool.size, far.pool.size]).toEqual([800, size, size]);
  });
});

describe('revocation', () => {
  test("ends the vehicle's sessions before the RSU's listeners hear of it, and the vehicle is told", async () => {
    const { air, road, car, rsu, near, far } = await newSession();
    const openAtEvent = collect(rsu, 'revoked', ({ id }) => [id, far.isOpen]);
    await road.revoke(car, rsu);
    expect(openAtEvent).toEqual([[car.id, false]]);
    expect([await far.closed, await rejectionOf(far.send('x'))]).toEqual(['peer-revoked', 'peer-revoked']);
    expect([await air.until(near.closed), await rejectionOf(near.send('x'))]).toEqual(['revoked', 'device-revoked']);
  });

  test('of an RSU ends the sessions of a vehicle that learns of it', async () => {
    const { road, car, rsu, near } = await newSession();
    await road.revoke(rsu, car);
    expect([near.isOpen, await near.closed]).toEqual([false, 'peer-revoked']);
  });

  test('of the device itself ends its sessions and stops new ones', async () => {
    const { air, rta, car, rsu, near } = await newSession();
    rta.revoke(car.id);
    rta.online = true;
    expect(await rejectionOf(car.sync())).toBe('device-revoked');
    expect([near.isOpen, car.isRevoked, await air.until(rejectionOf(car.connect(rsu.at)))]).toEqual([
      false,
      true,
      'device-revoked',
    ]);
  });

  test('a new key for the ID ends the sessions of the old key', async () => {
    const { road, rta, car, rsu, far } = await newSession();
    rta.online = true;
    await road.vehicle({ token: rta.token('vehicle', car.id) });
    await rsu.sync();
    expect([far.isOpen, await far.closed]).toEqual([false, 'peer-revoked']);
  });

  test('during the exchange leaves no session', async () => {
    const { air, road, car, rsu } = await newPair();
    const outcome = rejectionOf(car.connect(rsu.at));
    await intercept(air, 'confirm');
    await road.revoke(rsu, car);
    expect([await air.until(outcome), car.sessions]).toEqual(['peer-revoked', []]);
  });
});

test('the replay window agrees with a plain set', () => {
  const property = fc.property(fc.array(fc.nat(200), { size: 'large' }), (arrivals) => {
    const [window, seen] = [new ReplayWindow(20), new Set()];
    for (const number of arrivals) {
      const isRefused = seen.has(number) || number <= Math.max(...seen) - 20;
      expect(window.has(number)).toBe(isRefused);
      if (isRefused) continue;
      window.add(number);
      seen.add(number);
    }
  });
  fc.assert(property);
});
