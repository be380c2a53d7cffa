import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { MAX_SESSIONS_PER_PEER } from '../../../../../client/device/radio/limits.ts';
import { LiveSession } from '../../../../../client/device/radio/session/live-session.ts';
import { planHandover } from '../../../../../client/index.ts';
import { nativeCrypto } from '../../../../../client/node/index.ts';
import { toPlace } from '../../../../../protocol/core/place.ts';
import { acceptedSide, consumeAttached, createAttach } from '../../../../../protocol/handover/attachment.ts';
import { decodeOffer, encodeOffer } from '../../../../../protocol/handover/messages.ts';
import { encodeOrigin } from '../../../../../protocol/parties/statement.ts';
import { codeOf, flipBit, rejectionOf } from '../../../../support/outcome.ts';
import { collect, east, ignoreRevocation, newRoad, record, spyCrypto } from '../../../../support/road.ts';

const TRAVEL = { speed: 100, spacing: 1000 };

/** A row of RSUs 1 km apart, and a vehicle in session with the first. */
async function newHighway(count = 3) {
  const road = await newRoad();
  const crypto = spyCrypto();
  const rsus = [];
  for (let index = 0; index < count; index++) rsus.push(await road.rsu({ position: east(1000 * index), crypto }));
  const trip = { metres: 0 };
  const car = await road.vehicle({ position: () => east(trip.metres), crypto });
  await road.goOffline();
  const [, first] = await road.connect(car, rsus[0]);
  const handOver = (from = 0, session = first, ahead = rsus.slice(from + 1)) =>
    road.air.until(rsus[from].handOver(session, { ...TRAVEL, road: ahead.map(({ id, at }) => ({ id, address: at })) }));
  const attach = (index, options) => {
    trip.metres = 1000 * index;
    return road.air.until(car.attach(rsus[index].at, options));
  };
  return { ...road, road, crypto, rsus, car, trip, first, handOver, attach };
}

test("the paper's example comes out: 72 to 216 s, 2 to 6 km, 2 to 6 RSUs", () => {
  expect(planHandover(720, TRAVEL)).toEqual({
    seconds: { least: 72, most: 216 },
    metres: { least: 2000, most: 6000 },
    rsus: { least: 2, most: 6 },
  });
  expect(planHandover(720, { speed: 0, spacing: 1000 }).rsus).toEqual({ least: 0, most: 0 });
  expect(codeOf(() => planHandover(720, { speed: 100, spacing: 0 }))).toBe('invalid-argument');
});

describe('a handover', () => {
  test('reaches the six RSUs of the plan, and no further', async () => {
    const { car, rsus, handOver, attach } = await newHighway(8);
    const told = car.once('handover');
    const ids = rsus.slice(1, 7).map(({ id }) => id);
    expect(await handOver()).toMatchObject({ granted: ids, failed: [] });
    expect((await told).rsus).toEqual(ids);
    expect((await attach(6)).peer).toBe(rsus[6].id);
    expect(await rejectionOf(attach(7, { peer: rsus[7].id }))).toBe('unknown-session');
  });

  test('lets the vehicle attach and talk with no public-key work on either side', async () => {
    const { air, crypto, rsus, car, handOver, attach } = await newHighway();
    await handOver();
    await air.run(5000);
    const [before, heard] = [crypto.operations, collect(rsus[1], 'message', ({ from, text }) => [from, text])];
    const session = await attach(1);
    await air.until(session.send('next lamp post'));
    await air.run(5000);
    expect([heard, crypto.operations - before]).toEqual([[[car.id, 'next lamp post']], 0]);
  });

  test('a frame for one RSU means nothing to another', async () => {
    const { air, rsus, car, handOver, attach } = await newHighway();
    await handOver();
    const frames = record(air);
    const [one, other] = [await attach(1, { peer: rsus[1].id }), await attach(2, { peer: rsus[2].id })];
    await air.until(Promise.all([one.send('for the first'), other.send('for the second')]));
    const [codes, heard] = [collect(rsus[2], 'rejected', ({ code }) => code), collect(rsus[2], 'message')];
    const to = (index, type) =>
      Buffer.from(frames.findLast((sent) => sent.type === type && sent.to === rsus[index].at).frame);
    // As it is, and then under the other RSU's own grant name or session tag.
    for (const [type, header] of [
      ['attach', 22],
      ['message', 6],
    ]) {
      air.inject(to(1, type), car.at, rsus[2].at);
      air.inject(Buffer.concat([to(2, type).subarray(0, header), to(1, type).subarray(header)]), car.at, rsus[2].at);
    }
    expect([codes, heard]).toEqual([['unknown-session', 'message-forged', 'unknown-session', 'message-forged'], []]);
  });

  test('an attach frame that is replayed or altered starts no session', async () => {
    const { air, rsus, car, handOver, attach } = await newHighway(2);
    await handOver();
    const frames = record(air);
    const session = await attach(1);
    await air.run(1000);
    expect(rsus[1].sessions.at(-1).handedOverBy).toEqual([rsus[0].id]);
    session.close();
    const [{ frame }, sessions] = [frames[0], collect(rsus[1], 'session')];
    for (const from of [car.at, 'elsewhere']) air.inject(frame, from, rsus[1].at);
    for (let bit = 0; bit < frame.length * 8; bit++) air.inject(flipBit(frame, bit), car.at, rsus[1].at);
    expect(sessions).toEqual([]);
  });

  test('repeats no key and nonce when a session is handed over twice, passed on, or an RSU restarts', async () => {
    const { air, road, crypto, rsus, handOver, attach } = await newHighway();
    const pools = [];
    const talkAt = async (index) => {
      const session = await attach(index);
      pools.push(session.pool.name);
      await air.until(session.send('same'));
      await air.until(rsus[index].sessions.at(-1).send('same'));
    };
    for (let round = 0; round < 2; round++) {
      await handOver();
      await talkAt(1);
    }
    await handOver();
    rsus[1] = await road.restart(rsus[1]);
    await air.run(100);
    expect(await rejectionOf(attach(1, { timeout: 1000 }))).toBe('timeout');
    await handOver();
    await talkAt(1);
    await handOver(1, rsus[1].sessions.at(-1));
    await talkAt(2);
    expect(new Set(pools).size).toBe(4);
    expect(new Set(crypto.sealed).size).toBe(crypto.sealed.length);
  });

  test('does not outlive the first pool, and is then renewed by a full exchange', async () => {
    const { air, crypto, first, handOver, attach } = await newHighway();
    await air.run(100_000);
    await handOver();
    first.close();
    const session = await attach(1);
    expect(session.pool.expiresIn).toBeLessThanOrEqual(116_000);
    await air.until(session.send('in use'));
    const before = crypto.agreements;
    await air.run(117_000);
    expect([session.isOpen, crypto.agreements - before]).toEqual([true, 2]);
    expect(await rejectionOf(attach(2))).toBe('unknown-session');
  });

  test('names the RSUs that it could not reach', async () => {
    const { rsus, handOver } = await newHighway();
    await rsus[1].close();
    expect(await handOver()).toMatchObject({
      granted: [rsus[2].id],
      failed: [{ id: rsus[1].id, error: { code: 'timeout' } }],
    });
  });
});

describe('the next RSU judges for itself', () => {
  test('a vehicle that was revoked after the handover', async () => {
    const { road, rsus, car, handOver, attach } = await newHighway();
    await handOver();
    await road.revoke(car, rsus[1]);
    const codes = collect(rsus[1], 'rejected', ({ code }) => code);
    expect([await rejectionOf(attach(1, { peer: rsus[1].id })), codes]).toEqual(['peer-refused', ['peer-revoked']]);
  });

  test('a vehicle that is not there yet', async () => {
    const { air, rsus, car, handOver } = await newHighway();
    await handOver();
    expect(await air.until(rejectionOf(car.attach(rsus[2].at)))).toBe('out-of-range');
  });

  test('a first RSU that is revoked, which ends what it handed over', async () => {
    const { air, road, rsus, car, handOver, attach } = await newHighway();
    await handOver();
    const session = await attach(1);
    await air.run(1000);
    ignoreRevocation(car);
    await road.revoke(rsus[0], rsus[1], rsus[2]);
    await air.run(100);
    expect([rsus[1].sessions, session.isOpen]).toEqual([[], false]);
    expect(await rejectionOf(attach(2))).toBe('peer-refused');
  });
});

test('a copy of an attach frame that arrives first from elsewhere diverts nothing', async () => {
  const { air, rsus, handOver, attach } = await newHighway(2);
  await handOver();
  air.taps.push(({ type, frame }) => type !== 'attach' || air.inject(frame, 'elsewhere', rsus[1].at));
  const frames = record(air);
  await air.until((await attach(1)).send('acknowledged'));
  await air.run(30_000);
  expect(frames.filter(({ to }) => to === 'elsewhere').map(({ type }) => type)).toEqual(['attached']);
});

describe('an RSU cannot hand over', () => {
  test('a vehicle that it never met', async () => {
    const { road, rta, rsus, first, handOver } = await newHighway(2);
    rta.online = true;
    const absent = await road.vehicle();
    await road.goOffline();
    const codes = collect(rsus[1], 'rejected', ({ code }) => code);
    Object.assign(first.agreement.peer, { id: absent.id, key: rta.keyOf(absent.id) });
    first.agreement.origin.statement.initiator = absent.id;
    expect([(await handOver()).granted, codes]).toEqual([[], ['bad-signature']]);
  });

  test('a vehicle that it met long ago', async () => {
    const { air, road, rsus, car, first, handOver } = await newHighway(2);
    const { origin } = first.agreement;
    await air.run(600_000);
    const [, again] = await road.connect(car, rsus[0]);
    again.agreement.origin = origin;
    // It keeps the vehicle's consent to itself.
    car.station.sessions.serve('handover', () => undefined);
    expect((await handOver(0, again)).failed).toMatchObject([{ error: { code: 'clock-skew' } }]);
  });
});

describe('an RSU that was only given a grant', () => {
  /** Has the second RSU pass on, under a secret of its own, what it was sent. */
  async function passOn(prepare) {
    const { air, rta, rsus, car, handOver } = await newHighway();
    const [first, ahead, far] = rsus;
    const bodies = [];
    ahead.station.sessions.serve('grant', (_, { body }) => void bodies.push(body.slice()));
    prepare?.(car);
    await handOver(0, undefined, [ahead]);
    const offer = decodeOffer(bodies[0], rta.parameters);
    const backbone = await air.until(ahead.connect(far.at, { peer: far.id }));
    const vouchers = [{ id: first.id, key: rta.keyOf(first.id) }];
    const outcomes = [];
    for (const [content, before, chain] of [
      ['grant', [], []],
      ['grant', [], vouchers],
      ['onward-grant', encodeOrigin(offer.origin), vouchers],
    ]) {
      const grant = { ...offer, secret: air.random(32), vouchers: chain };
      const refusal = await air.until(
        rejectionOf(backbone.request(content, Uint8Array.from([...before, ...encodeOffer(grant)]))),
      );
      // It then attaches in the vehicle's name.
      const self = { authority: rta.authority, crypto: nativeCrypto, random: air.random, id: car.id };
      const [own, frames] = [createAttach(self, grant, 7, air.time, toPlace(east(2000))), record(air)];
      air.inject(own.frame, 'elsewhere', far.at);
      const attached = frames[0] && consumeAttached(self, grant, own.frame, frames[0].frame);
      outcomes.push(attached ? codeOf(() => acceptedSide(far.id, attached.nonce, attached.answer)) : refusal);
    }
    return outcomes;
  }

  test('cannot speak as the vehicle at another', async () => {
    expect(await passOn()).toEqual(['peer-refused', 'unknown-session', 'peer-refused']);
  });

  test('cannot use what the vehicle signed in a call to another vehicle either', async () => {
    const { air, road, rta, rsus, car, first } = await newHighway(2);
    rta.online = true;
    const accomplice = await road.vehicle();
    await road.goOffline();
    const [, { agreement }] = await road.connect(car, accomplice, { peer: accomplice.id, via: rsus[0].at });
    const { parameters, choice } = first.agreement.channel.pool;
    const vouchers = [{ id: accomplice.id, key: rta.keyOf(accomplice.id) }];
    const offer = encodeOffer({ ...agreement, parameters, choice, lifetime: 60_000, secret: air.random(32), vouchers });
    const backbone = await air.until(rsus[1].connect(rsus[0].at, { peer: rsus[0].id }));
    const codes = collect(rsus[0], 'rejected', ({ code }) => code);
    expect([await air.until(rejectionOf(backbone.request('grant', offer))), codes]).toEqual([
      'peer-refused',
      ['malformed'],
    ]);
  });

  test('still can for a vehicle that gives no consent, as in the first release', async () => {
    const released = (car) => car.station.sessions.serve('handover', () => undefined);
    expect(await passOn(released)).toEqual(['peer-refused', 'accepted', 'peer-refused']);
  });
});

test.each(['vehicle', 'rsu'])('a new key of the %s ends its grants', async (kind) => {
  const { car, rsus, handOver, attach } = await newHighway();
  await handOver();
  // The simulator's RTA replaces no keys.
  (kind === 'rsu' ? rsus[1] : car).uplink.keyReplacement.events.emit('ending');
  expect(await rejectionOf(attach(1, { timeout: 1000 }))).toBe(kind === 'rsu' ? 'timeout' : 'unknown-session');
});

test('pools that wait for their first message count against their vehicle', async () => {
  const { air, rsus, handOver, attach } = await newHighway(2);
  air.taps.push(({ type }) => type !== 'attached');
  for (let round = 0; round < 2 * MAX_SESSIONS_PER_PEER; round++) {
    await handOver();
    await rejectionOf(attach(1, { timeout: 10 }));
  }
  expect(rsus[1].load.pools - rsus[1].sessions.length).toBe(MAX_SESSIONS_PER_PEER);
});

test.each([true, false])(
  "no group's secret travels in a session that was handed over (member upgrades: %s)",
  async (upgrades) => {
    const { air, rsus, car, handOver, attach } = await newHighway(2);
    const spy = vi.spyOn(LiveSession.prototype, 'request');
    onTestFinished(() => spy.mockRestore());
    const led = rsus[1].createGroup('convoy');
    await handOver();
    const session = await attach(1);
    // A member of the first release joins in the session that it is given.
    if (!upgrades) Object.defineProperty(session, 'handedOverBy', { value: [] });
    Object.assign(air, { loss: 0.2, jitter: 20 });
    const group = await air.until(car.joinGroup(session, 'convoy'));
    const carriers = spy.mock.contexts.filter((_, at) => spy.mock.calls[at][0] === 'group-epoch');
    expect(group.members).toEqual(led.members);
    expect(new Set(carriers.map(({ agreement }) => agreement.vouchers.length))).toEqual(new Set([0]));
  },
);
