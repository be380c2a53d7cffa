import { describe, expect, test } from 'vitest';
import { memoryStorage } from '../../../../../client/index.ts';
import { DAY, HOUR, MINUTE, SECOND } from '../../../../../protocol/core/limits.ts';
import { PERIOD } from '../../../../../protocol/pass/limits.ts';
import { advance, pseudonymOf, tagAt } from '../../../../../protocol/pass/names.ts';
import { decodePassBroadcast } from '../../../../../protocol/pass/pass.ts';
import { decodeBulletin } from '../../../../../protocol/revocation/bulletin.ts';
import { createWant } from '../../../../../protocol/revocation/want.ts';
import { flipBit, rejectionOf } from '../../../../support/outcome.ts';
import { chatter, collect, ignoreRevocation, newRoad, partition, record, spyCrypto } from '../../../../support/road.ts';
import { filesOf, storageWith } from '../../uplink/directory/rig.ts';

/** A connected RSU, a vehicle under its ID and one under pseudonyms, `start` after midnight. */
async function newStreet({ seed, start = 0, car, hearer } = {}) {
  const road = await newRoad({ seed });
  const { air } = road;
  await air.jump(start);
  const [rsu, ann] = [await road.rsu(), await road.vehicle(hearer)];
  const hidden = await road.vehicle({ pseudonyms: true, ...car });
  rsu.follow();
  await air.run(SECOND);
  /** The pseudonym under which Ann accepts the sender's next broadcast, or why she does not. */
  const verdict = async (sender = hidden, listener = ann) => {
    const heard = [
      collect(listener, 'pseudonymous-broadcast', ({ pseudonym }) => pseudonym),
      collect(listener, 'rejected', ({ code }) => code),
    ];
    const outcome = await rejectionOf(sender.broadcast('brake'));
    await air.run(50);
    return outcome === 'accepted' ? heard.flat()[0] : outcome;
  };
  return { ...road, road, rsu, ann, hidden, verdict };
}

test('a stranger is accepted with its first broadcast, in an event of its own, for 217 bytes and one check each', async () => {
  const crypto = spyCrypto();
  const { air, ann, hidden } = await newStreet({ hearer: { crypto } });
  const [frames, named, heard] = [record(air), collect(ann, 'broadcast'), collect(ann, 'pseudonymous-broadcast')];
  const before = crypto.operations;
  for (const text of ['one', 'two', 'six']) await hidden.broadcast(text);
  await air.run(10);
  expect(heard.map(({ pseudonym, text, from }) => [pseudonym, text, from])).toEqual(
    ['one', 'two', 'six'].map((text) => [hidden.pseudonym, text, undefined]),
  );
  expect([named, frames.map(({ frame }) => frame.length), crypto.operations - before]).toEqual([
    [],
    [220, 220, 220],
    1 + 3,
  ]);
  expect(await rejectionOf(hidden.broadcast(new Uint8Array(1183)))).toBe('accepted');
  expect(await rejectionOf(hidden.broadcast(new Uint8Array(1184)))).toBe('too-large');
});

test('a broadcast that is altered, repeated or under a pass of another period is refused', async () => {
  const { air, ann, hidden } = await newStreet();
  const [frames, heard] = [record(air), collect(ann, 'pseudonymous-broadcast')];
  const { wallet } = hidden.uplink;
  partition(air);
  await hidden.broadcast('now');
  const at = wallet.at.bind(wallet);
  wallet.at = (period) => at(period + 1);
  await hidden.broadcast('as a second car');
  const [now, early] = frames.map(({ frame }) => frame);
  for (const frame of [...Array.from(now, (_, byte) => flipBit(now, 8 * byte)), early, now, now])
    air.inject(frame, 'x', ann.at);
  expect(heard.map(({ text }) => text)).toEqual(['now']);
});

test.each([undefined, 'a passphrase'])(
  'passes survive a restart (%s), then warn, and end without showing the ID',
  async (passphrase) => {
    const storage = memoryStorage();
    const { air, road, rta, hidden, verdict } = await newStreet({ car: { storage } });
    await hidden.setPassphrase(passphrase);
    const { scalar } = hidden.uplink.wallet.at(Math.floor(air.time / PERIOD));
    expect(Buffer.from(await storage.read('passes')).includes(scalar)).toBe(!passphrase);
    rta.online = false;
    const { pseudonym, passesUntil } = hidden;
    const again = await road.restart(hidden, { pseudonyms: undefined, passphrase });
    const [frames, warnings] = [
      record(air),
      collect(again, 'passes-expiring', ({ expires }) => [expires, expires - air.time]),
    ];
    expect([await verdict(again), passesUntil - air.time > DAY]).toEqual([pseudonym, true]);
    for (let hour = 0; hour < 23; hour++) await air.jump(HOUR);
    expect([await verdict(again), warnings]).toEqual([
      again.pseudonym,
      [[passesUntil, expect.closeTo(5.2 * HOUR, -6)]],
    ]);
    await air.jump(2 * HOUR);
    expect([await verdict(again), again.pseudonym]).toEqual(['no-pass', undefined]);
    expect(new Set(frames.map(({ type }) => type))).toEqual(new Set(['pass-broadcast']));
  },
);

test('a vehicle has one name in a period however often it asks, also after a scheduled renewal or a rotation', async () => {
  let { road, rta, hidden } = await newStreet();
  const names = new Set([hidden.pseudonym]);
  for (const change of [
    () => undefined,
    () => rta.setKey(hidden.id, rta.keyOf(hidden.id), 'renewal'),
    () => rta.rotate(DAY),
  ]) {
    await change();
    // A start without pseudonyms drops the passes.
    for (const pseudonyms of [false, true]) hidden = await road.restart(hidden, { pseudonyms });
    expect(hidden.pseudonym).toBeUndefined();
    await hidden.sync();
    names.add(hidden.pseudonym);
  }
  expect([...names]).toEqual([expect.stringMatching(/^P-[\da-f]{32}$/)]);
  expect(await rejectionOf(road.rsu({ pseudonyms: true }))).toBe('invalid-argument');
});

describe('a revocation', () => {
  test.each([12 * HOUR, DAY - 5 * SECOND])('at %i ms after midnight voids every pass that is left', async (start) => {
    const { air, road, rta, ann, hidden, verdict } = await newStreet({ start });
    ignoreRevocation(hidden);
    rta.revoke(hidden.id);
    await air.run(SECOND);
    partition(air, [ann, hidden]);
    const verdicts = new Set();
    let hearer = ann;
    for (let period = 0; hidden.pseudonym; period++) {
      if (period % 50 === 7) hearer = await road.restart(hearer);
      verdicts.add(await verdict(hidden, hearer));
      await air.jump(PERIOD);
    }
    expect([...verdicts]).toEqual(['peer-revoked']);
  });

  test('voids the last pass for the seconds that it still counts, and shows no earlier one', async () => {
    const { air, rta, hidden, verdict } = await newStreet();
    const names = [];
    for (let period = 0; period < 3; period++) {
      names.push(await verdict());
      await air.jump(PERIOD);
    }
    const pages = record(air, ({ type }) => type === 'bulletin');
    rta.revoke(hidden.id);
    await air.run(SECOND);
    const [{ chains }] = pages.flatMap(({ frame }) => decodeBulletin(frame).listings);
    const listed = Array.from({ length: 145 }, (_, at) =>
      pseudonymOf(tagAt(rta.authority, advance(rta.authority, chains, chains.period + at))),
    );
    expect(names.map((name) => listed.includes(name))).toEqual([false, false, true]);
  });

  test('by a hold ends with new names, and the old ones stay void', async () => {
    const { air, road, rta, rsu, hidden, verdict } = await newStreet();
    const copy = await storageWith(await filesOf(hidden.options.storage));
    await copy.close();

    const first = await verdict();
    rta.suspend(hidden.id);
    await air.run(SECOND);
    expect(await verdict()).toBe('device-revoked');
    rta.resume(hidden.id);
    await hidden.sync();
    expect([await verdict(), await verdict(hidden, rsu)]).toEqual([hidden.pseudonym, hidden.pseudonym]);
    expect(hidden.pseudonym).not.toBe(first);
    const thief = ignoreRevocation(await road.restart(hidden, { storage: copy }));
    expect([thief.pseudonym, await verdict(thief)]).toEqual([first, 'peer-revoked']);
  });

  test('by a cut-off of the online key voids all passes', async () => {
    const { air, rta, ann, hidden, verdict } = await newStreet();
    const first = await verdict();
    partition(air, [ann, hidden]);
    await rta.rotate();
    await ann.sync();
    expect(await verdict()).toBe('signer-retired');
    await hidden.sync();
    expect([await verdict(), hidden.pseudonym === first]).toEqual([hidden.pseudonym, false]);
  });

  test.each([1, 2, 3])('passes between vehicles under pseudonyms within 5 s at 30% loss (seed %i)', async (seed) => {
    const { air, road, rta, rsu, ann, hidden } = await newStreet({ seed });
    const other = await road.vehicle({ pseudonyms: true });
    air.loss = 0.3;
    chatter(air, [hidden, other], SECOND);
    partition(air, [rsu, hidden]);
    rta.revoke(ann.id);
    await air.run(MINUTE);
    partition(air, [hidden, other]);
    await air.run(5 * SECOND);
    expect(other.bulletin('vehicle').listed).toBe(1);
  });
});

test('an eavesdropper finds nothing in any frame that singles a vehicle out in two periods', async () => {
  const road = await newRoad();
  const { air, rta } = road;
  const cars = [];
  for (const skew of [0, 200, -200, 100]) {
    // Each knows another state of the bulletins.
    rta.revoke((await road.vehicle()).id);
    cars.push(await road.vehicle({ pseudonyms: true, skew }));
  }
  const [, , , lone] = cars;
  partition(air, cars.slice(0, 3));
  const sent = [];
  const names = new Map(cars.map((car) => [car.at, car.pseudonym]));
  for (const car of cars) car.on('pseudonym', ({ pseudonym }) => names.set(car.at, pseudonym));
  air.taps.push((it) => void sent.push({ ...it, time: air.time, name: names.get(it.from) }));
  for (const car of cars) chatter(air, [{ at: '', broadcast: () => car.broadcast('') }], 500);
  for (const until of [PERIOD, 2 * PERIOD, 3 * PERIOD]) {
    await air.jump(until - 15 * SECOND - (air.time % DAY));
    await air.run(30 * SECOND);
  }
  expect(new Set(sent.map(({ name }) => name)).size).toBe(4 * cars.length);
  expect([...new Set(sent.map(({ type }) => type))].sort()).toEqual(['beacon', 'bulletin', 'pass-broadcast', 'want']);

  // Every run of six bytes, with who sent it under which names. Times are left to the next check.
  const runs = new Map();
  // Of the wants that are alike, whoever is first speaks for all.
  const unsaid = cars
    .slice(0, 3)
    .map(({ at, uplink }) => ({ frame: createWant(false, uplink.bulletins.want()), from: at, name: at }));
  for (const { frame, type, from, name } of [...sent, ...unsaid]) {
    const parts = type === 'pass-broadcast' ? [frame.subarray(0, 147), frame.subarray(153)] : [frame];
    for (const hex of parts.map((part) => Buffer.from(part).toString('hex'))) {
      for (let at = 0; at + 12 <= hex.length; at += 2) {
        const run = hex.slice(at, at + 12);
        runs.set(run, (runs.get(run) ?? new Map()).set(name, from));
      }
    }
  }
  const isLink = (senders) => senders.size > 1 && new Set(senders.values()).size === 1;
  expect(
    [...runs]
      .filter(([, senders]) => isLink(senders))
      .map(([run]) => run)
      .join(),
  ).toEqual('');
  const beacons = sent.filter(({ from, type }) => from === lone.at && type === 'beacon');
  expect(new Set(beacons.map(({ frame }) => frame.slice(2).join('')))).toEqual(new Set(['00000']));

  // A clock's offset is hidden, and beacons start a new rhythm with each name.
  const leads = new Map(
    sent
      .filter(({ from, type }) => from === lone.at && type === 'pass-broadcast')
      .map((it) => [it.name, decodePassBroadcast(it.frame).time - it.time]),
  );
  expect(new Set(leads.values()).size).toBe(4);
  const firsts = [...Map.groupBy(beacons, ({ name }) => name).values()]
    .slice(1)
    .map(([{ time }]) => (time + 100) % PERIOD);
  expect(Math.max(...firsts)).toBeLessThanOrEqual(100);
});

test('a vehicle under pseudonyms answers to its ID only if its application expects calls', async () => {
  const { air, road, rsu, hidden } = await newStreet();
  const call = (car) => air.until(rejectionOf(rsu.connect(car.at, { peer: car.id, timeout: SECOND })));
  const before = await call(hidden);
  hidden.on('session', () => undefined);
  const silent = await road.vehicle({ pseudonyms: true, answersCalls: false });
  silent.on('session', () => undefined);
  await rsu.sync();
  expect([before, await call(hidden), await call(silent)]).toEqual(['timeout', 'accepted', 'timeout']);
});
