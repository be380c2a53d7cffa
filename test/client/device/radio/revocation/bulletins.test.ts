import { describe, expect, test } from 'vitest';
import { PAGE_ALLOWANCE } from '../../../../../client/device/radio/limits.ts';
import { DAY, HOUR, MINUTE, SECOND } from '../../../../../protocol/core/limits.ts';
import { byList, createBeacon, createWant } from '../../../../../protocol/revocation/want.ts';
import { flipBit, rejectionOf } from '../../../../support/outcome.ts';
import { chatter, collect, GOSSIP, ignoreRevocation, newRoad, partition, record } from '../../../../support/road.ts';
import { rounds } from '../../../../support/trials.ts';
import { addFleet, newStreet } from './street.ts';

const SEEDS = [1, 2, 3, 4, 5];

const bytesOf = (frames) => frames.reduce((sum, { frame }) => sum + frame.length, 0);

describe('a vehicle with no session and no link', () => {
  test.each(SEEDS)('refuses a revoked sender within 1 s of the RSU in range, at 10% loss (seed %i)', async (seed) => {
    const { air, rta, rsu, ann, thief } = await newStreet({ seed, loss: 0.1 });
    const times = collect(ann, 'broadcast', () => air.time);
    chatter(air, [thief]);
    await air.run(5 * SECOND);
    rta.revoke(thief.id);
    await air.until(rsu.once('revoked'));
    const known = air.time;
    await air.run(5 * SECOND);
    expect(times.filter((time) => time < known).length).toBeGreaterThan(10);
    expect(times.filter((time) => time > known + SECOND)).toEqual([]);
  });

  test('refuses a revoked RSU in the same time, and ends its session', async () => {
    const { air, road, rta, ann, believes } = await newStreet();
    const rogue = ignoreRevocation(await road.rsu());
    await ann.sync();
    const [session] = await road.connect(ann, rogue);
    const revoked = collect(ann, 'revoked', ({ id }) => id);
    expect(await believes(ann, rogue)).toBe(true);
    rta.revoke(rogue.id);
    await air.run(SECOND);
    expect([session.isOpen, revoked, await believes(ann, rogue)]).toEqual([false, [rogue.id], false]);
    expect(await air.until(rejectionOf(ann.connect(rogue.at)))).toBe('peer-revoked');
  });

  test.each(SEEDS.slice(0, rounds(2, 3)))(
    "gets a day's 3,000 removals in 5 s at 30% loss, and keeps them (seed %i)",
    async (seed) => {
      const { air, road, rta, rsu, ann, thief, believes } = await newStreet({ seed, loss: 0.3 });
      partition(air);
      rta.revoke(thief.id);
      const slots = addFleet(rta, 2999);
      // Spread over the day, and over both lists.
      for (let hour = 0; hour < 20; hour++) {
        await air.jump(HOUR);
        for (const slot of slots.splice(0, 150)) rta.setKey(`V-${slot}`, undefined, slot % 5 ? 'retirement' : 'other');
        await air.until(rsu.sync());
      }
      expect([await believes(ann, thief), ann.bulletin('vehicle').listed]).toEqual([true, 0]);
      partition(air, [rsu, ann]);
      await air.run(5 * SECOND);
      partition(air);
      const again = await road.restart(ann);
      expect(again.bulletin('vehicle').listed).toBe(3000);
      expect(air.time - again.bulletin('vehicle').completeUntil).toBeLessThan(2 * MINUTE);
      expect(await believes(again, thief)).toBe(false);
    },
  );

  test.each(SEEDS)('learns from a broadcasting vehicle within 5 s, with no RSU near (seed %i)', async (seed) => {
    const { air, rta, rsu, ann, ben, thief, believes } = await newStreet({ seed, loss: 0.3 });
    chatter(air, [ann, ben], SECOND);
    partition(air, [rsu, ben]);
    rta.revoke(thief.id);
    await air.run(MINUTE);
    partition(air, [ann, ben]);
    await air.run(5 * SECOND);
    expect(await believes(ann, thief)).toBe(false);
  });

  test('learns over a session where nothing can broadcast', async () => {
    const { air, road, rta, rsu, ann, thief } = await newStreet({ broadcast: false });
    const direct = await air.until(ann.connect(thief.at, { peer: thief.id, via: rsu.at }));
    await road.connect(ann, rsu);
    rta.revoke(thief.id);
    await air.run(SECOND);
    expect([direct.isOpen, ann.bulletin('vehicle').listed]).toEqual([false, 1]);
  });

  test('takes a re-registered ID at once under its new key, and never the old one', async () => {
    const { air, road, rta, ann, thief, believes } = await newStreet();
    expect(await believes(ann, thief)).toBe(true);
    rta.revoke(thief.id);
    await air.run(SECOND);
    const owner = await road.vehicle({ token: rta.token('vehicle', thief.id) });
    await air.run(SECOND);
    const verdicts = [await believes(ann, thief), await believes(ann, owner), await believes(ann, thief)];
    expect([verdicts, owner.isRevoked]).toEqual([[false, true, false], false]);
  });

  test('keeps a page while the old online key counts, and drops it at a cut-off', async () => {
    const { air, rta, rsu, ann, ben, thief, believes } = await newStreet();
    await rta.rotate(HOUR);
    await air.run(MINUTE);
    // The page is of the new key, and the thief's proof of the old. Ann must first get the new certificate.
    rta.revoke(thief.id);
    await air.run(2 * SECOND);
    expect([await believes(ann, thief), await believes(ann, ben)]).toEqual([false, true]);
    partition(air, [rsu]);
    await rta.rotate();
    // The certificate alone, as from a relay. A sync would bring the pages again under the new key.
    await ann.uplink.mirror.sync(rta.source);
    expect([ann.bulletin('vehicle').listed, await believes(ann, thief)]).toEqual([0, false]);
  });

  test('is not told of a scheduled renewal, and a later revocation voids both keys', async () => {
    const { air, rta, ann, ben, thief, believes } = await newStreet();
    rta.setKey(thief.id, rta.keyOf(ben.id), 'renewal');
    await air.run(SECOND);
    expect(ann.bulletin('vehicle').listed).toBe(0);
    rta.revoke(thief.id);
    await air.run(SECOND);
    expect(await believes(ann, thief)).toBe(false);
  });
});

describe('the option `gossip`', () => {
  test.each([
    [true, ['beacon', 'bulletin', 'want'], 1],
    ['ask', ['want'], 1],
    [false, [], 0],
  ])('%s sends %j', async (gossip, types, listed) => {
    const { air, rta, rsu, ann, ben, thief } = await newStreet({ car: { gossip } });
    const sent = record(air, ({ from, type }) => from === ann.at && GOSSIP.includes(type));
    chatter(air, [ann, ben], SECOND);
    partition(air);
    rta.revoke(thief.id);
    for (const other of [undefined, rsu, ben]) {
      partition(air, other ? [ann, other] : []);
      await air.run(5 * SECOND);
    }
    expect([...new Set(sent.map(({ type }) => type))].sort()).toEqual(types);
    expect([ann, ben].map((car) => car.bulletin('vehicle').listed)).toEqual([listed, Number(gossip === true)]);
  });

  test('takes nothing else', async () => {
    expect(await rejectionOf((await newRoad()).vehicle({ gossip: 'no' }))).toBe('invalid-argument');
  });
});

describe('airtime', () => {
  test('is under 50 bytes a second for each device while nothing is new', async () => {
    const { air, rta, rsu, ann, ben, thief } = await newStreet({ loss: 0.1 });
    rta.revoke(thief.id);
    partition(air, [rsu, ann, ben]);
    chatter(air, [ann, ben], SECOND);
    await air.run(10 * SECOND);
    const sent = record(air, ({ type }) => GOSSIP.includes(type));
    await air.run(300 * SECOND);
    for (const { at } of [rsu, ann, ben]) {
      const rate = bytesOf(sent.filter(({ from }) => from === at)) / 300;
      expect(rate).toBeGreaterThan(0);
      expect(rate).toBeLessThanOrEqual(50);
    }
  });

  test('forged beacons and wants buy a bounded amount, and do not keep news from others', async () => {
    const { air, rta, rsu, ann, ben, thief } = await newStreet();
    partition(air);
    rta.change(
      'vehicle',
      addFleet(rta, 300).map((slot) => ({ slot })),
      'retirement',
    );
    await air.until(Promise.all([rsu.sync(), ben.sync()]));
    const sent = record(air, ({ type }) => GOSSIP.includes(type));
    const nothing = createWant(false, { keyEpoch: 1, lists: byList(() => ({ to: 0, time: 0, gaps: [] })) });
    const forge = (count) => {
      for (const { at } of [rsu, ben]) {
        for (const frame of [createBeacon(false, count), nothing]) air.inject(frame, `forger-${count}`, at);
      }
      air.after(10, () => forge(count + 1));
    };
    forge(1);
    await air.run(55 * SECOND);
    rta.revoke(thief.id);
    await air.run(SECOND);
    partition(air, [rsu, ann]);
    await air.run(4 * SECOND);
    expect(ann.bulletin('vehicle').listed).toBe(301);
    for (const [device, kind] of [
      [rsu, 'rsu'],
      [ben, 'vehicle'],
    ]) {
      const of = (type) => sent.filter((it) => it.from === device.at && it.type === type).length;
      const { burst, rate } = PAGE_ALLOWANCE[kind];
      expect(of('bulletin')).toBeLessThanOrEqual(burst + 60 * rate + 10);
      expect(of('want') + of('beacon')).toBeLessThanOrEqual(60 * 25);
    }
  });
});

test.each(['rsu', 'ben'])(
  'one who pretends to have asked or answered does not keep news from a vehicle (source: %s)',
  async (name) => {
    const street = await newStreet();
    const { air, rta, rsu, ann, ben, thief } = street;
    chatter(air, [ann, ben], SECOND);
    partition(air, [rsu, ben]);
    const pages = record(air, ({ type }) => type === 'bulletin');
    rta.revoke(thief.id);
    await air.run(5 * SECOND);
    const [want, page] = [createWant(false, ann.uplink.bulletins.want()), pages[0].frame];
    const pretend = () => {
      air.inject(want, 'forger', ann.at);
      for (const frame of [page, page.subarray(0, 2)]) air.inject(frame, 'forger', ben.at);
      air.after(15, pretend);
    };
    pretend();
    partition(air, [street[name], ann]);
    await air.run(5 * SECOND);
    expect(ann.bulletin('vehicle').listed).toBe(1);
  },
);

test('a page that is altered, foreign or old changes nothing, and expired ones are dropped', async () => {
  const { air, rta, ann, thief } = await newStreet();
  const other = await newStreet({ seed: 2 });
  partition(air);
  const before = await rta.pages();
  const pageOf = async (it) => {
    it.revoke(thief.id);
    return (await it.pages()).find(({ listings }) => listings.length > 0).bytes;
  };
  const [page, foreign] = [await pageOf(rta), await pageOf(other.rta)];
  const listedAfter = (...frames) => {
    for (const frame of frames) air.inject(frame, 'stranger', ann.at);
    return ann.bulletin('vehicle').listed;
  };
  expect(listedAfter(foreign, ...Array.from(page, (_, at) => flipBit(page, 8 * at)))).toBe(0);
  expect(listedAfter(page, ...before.map(({ bytes }) => bytes))).toBe(1);
  await air.jump(DAY + HOUR);
  expect(listedAfter(...(await rta.pages()).map(({ bytes }) => bytes), page)).toBe(0);
});

describe('first contact', () => {
  test.each(SEEDS)('two vehicles at 10 Hz on a quiet road accept each other within 300 ms (seed %i)', async (seed) => {
    const { air, ann, ben } = await newStreet({ seed });
    partition(air);
    chatter(air, [ann, ben]);
    await air.run(2100 + 370 * seed);
    partition(air, [ann, ben]);
    await air.until(Promise.all([ann.once('broadcast'), ben.once('broadcast')]), 300);
  });

  test('dense traffic with newcomers all the time announces once in 2 s, as ever', async () => {
    const { air, ann } = await newStreet();
    const frames = record(air);
    chatter(air, [ann]);
    await air.run(100);
    const { frame } = frames.find(({ type }) => type === 'broadcast');
    const crowd = (count) => {
      const named = Buffer.from(frame);
      named.writeUInt32BE(1000 + count, 2);
      air.inject(named, `other-${count}`, ann.at);
      air.after(20, () => crowd(count + 1));
    };
    crowd(0);
    await air.run(2 * SECOND);
    frames.length = 0;
    await air.run(6 * SECOND);
    expect(frames.filter(({ type }) => type === 'announce')).toHaveLength(3);
  });
});
