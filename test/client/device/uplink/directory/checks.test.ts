import { describe, expect, test } from 'vitest';
import { readRecord } from '../../../../../client/device/uplink/storage/records.ts';
import { CLOCK_TOLERANCE, DAY, HOUR, MAX_DOWNLOAD_BYTES, MINUTE } from '../../../../../protocol/core/limits.ts';
import { createParameters } from '../../../../../protocol/setup/parameters.ts';
import { codeOf, flipBit, rejectionOf } from '../../../../support/outcome.ts';
import { newPublisher } from '../../../../support/publisher.ts';
import { bitsOf } from '../../../../support/trials.ts';
import { filesOf, grow, keyFor, manualClock, newRig, watched } from './rig.ts';

describe('a changed bit is refused and changes no state', () => {
  const cases = {
    trust: ({ source }) => source.trust(),
    delta: ({ source }) => source.delta('rsu', 1),
    piece: ({ source }) => source.piece('rsu', 0),
  };
  test.each(Object.keys(cases))('in a %s', async (method) => {
    const rig = await newRig();
    const { mirror, storage, events } = await rig.synced();
    const state = async () => [mirror.trust, mirror.head('rsu'), mirror.peek('R-1'), await filesOf(storage)];
    const before = await state();
    rig.publisher.revoke('R-1');
    grow(rig.publisher, 'rsu', 1);
    const bytes = await cases[method](rig);
    const source = (answer) => ({
      ...rig.source,
      trust: async () => before[0].bytes,
      ...(method === 'piece' && { delta: async () => undefined }),
      [method]: async () => answer,
    });
    for (const bit of bitsOf(bytes)) {
      expect(await rejectionOf(mirror.sync(source(flipBit(bytes, bit)))), `bit ${bit}`).not.toBe('accepted');
    }
    expect(await state()).toEqual(before);
    expect(events).toEqual([]);
    await mirror.sync(source(bytes));
    expect(mirror.peek('R-1')).toBeUndefined();
  });

  test('and one in a change that is already held is neither used nor stored', async () => {
    const { publisher, open, synced } = await newRig();
    const { mirror, storage } = await synced();
    publisher.revoke('R-2');
    const overlapping = await publisher.delta('rsu', 0);
    await mirror.push(flipBit(overlapping, 8 * (Buffer.from(overlapping).indexOf(keyFor(0)) + 5)));
    const restarted = (await open({ storage })).mirror;
    expect([restarted.peek('R-0'), restarted.peek('R-2')]).toEqual([keyFor(0), undefined]);
  });
});

describe('a head is refused', () => {
  test('as head-rollback if it is of an earlier version or time, by delta or by piece', async () => {
    const { publisher, source, clock, synced } = await newRig();
    const [delta, piece] = [await source.delta('rsu', 1), await source.piece('rsu', 0)];
    const { mirror } = await synced();
    for (const moveOn of [() => clock.advance(MINUTE), () => publisher.revoke('R-0')]) {
      await moveOn();
      await mirror.sync(source);
      expect(await rejectionOf(mirror.sync({ ...source, delta: async () => delta }))).toBe('head-rollback');
      const byPiece = { ...source, delta: async () => undefined, piece: async () => piece };
      expect(await rejectionOf(mirror.sync(byPiece))).toBe('head-rollback');
    }
    expect(mirror.peek('R-0')).toBeUndefined();
  });

  test('as head-fork if its version has another root, and both heads are kept', async () => {
    const { publisher, clock, synced } = await newRig();
    const { mirror, storage, of } = await synced();
    const thief = await newPublisher({ clock, of: publisher });
    grow(thief, 'rsu', 4);
    const heads = [mirror.head('rsu'), await thief.head('rsu')];
    expect(await rejectionOf(mirror.sync(thief.source))).toBe('head-fork');
    expect(of('fork')).toEqual([{ name: 'fork', kind: 'rsu', heads }]);
    expect(await readRecord(storage, 'rsus.fork-1')).toEqual(Uint8Array.of(...heads[0].bytes, ...heads[1].bytes));
    expect(mirror.head('rsu')).toBe(heads[0]);

    thief.revoke('R-0');
    expect(await rejectionOf(mirror.sync(thief.source))).toBe('chain-mismatch');
  });

  test('as head-future beyond the clock tolerance', async () => {
    const { source, clock, open } = await newRig();
    const behind = manualClock(clock.now() - CLOCK_TOLERANCE - 1);
    const { mirror } = await open({ clock: behind });
    expect(await rejectionOf(mirror.sync(source))).toBe('head-future');
    await behind.advance(1);
    expect(await rejectionOf(mirror.sync(source))).toBe('accepted');
  });

  test('as head-stale past the offline limit, but only after its revocations are applied', async () => {
    const { publisher, source, clock, synced } = await newRig();
    const { mirror, of } = await synced();
    publisher.revoke('R-0');
    const delta = await source.delta('rsu', 1);
    await clock.advance(7 * DAY + 1);
    expect(await rejectionOf(mirror.sync({ ...source, delta: async () => delta }))).toBe('head-stale');
    expect(of('revoked')).toEqual([{ name: 'revoked', id: 'R-0' }]);
  });

  test("as wrong-authority or wrong-directory if it is someone else's", async () => {
    const { source, clock, synced } = await newRig();
    const { mirror } = await synced();
    const other = await newPublisher({ clock });
    expect(await rejectionOf(mirror.sync(other.source))).toBe('wrong-authority');
    expect(await rejectionOf(mirror.sync({ ...other.source, trust: source.trust }))).toBe('wrong-authority');
    const swapped = { ...source, delta: () => source.delta('vehicle', 0) };
    expect(await rejectionOf(mirror.sync(swapped))).toBe('wrong-directory');
    expect(await rejectionOf(mirror.push(await source.delta('vehicle', 0)))).toBe('wrong-directory');
  });

  test('as too-large before it is decoded', async () => {
    const { source, synced } = await newRig();
    const huge = { ...source, delta: async () => new Uint8Array(MAX_DOWNLOAD_BYTES + 1) };
    expect(await rejectionOf((await synced()).mirror.sync(huge))).toBe('too-large');
  });
});

test('a push that overtakes an answer, or is overtaken by one, is no error', async () => {
  const { publisher, source, synced } = await newRig();
  const { mirror } = await synced();
  const early = await source.delta('rsu', 1);
  const delta = async () => {
    publisher.revoke('R-0');
    await mirror.push(await publisher.delta('rsu', 1));
    return early;
  };
  await mirror.sync({ ...source, delta });
  expect(await mirror.push(early)).toBe(true);
  expect(mirror.head('rsu').version).toBe(2);
});

test('a fault in one directory does not hold back the other', async () => {
  const { publisher, source, synced } = await newRig();
  grow(publisher, 'vehicle', 1);
  const { mirror } = await synced({ kinds: ['vehicle', 'rsu'] });
  publisher.revoke('V-0');
  const delta = async (kind, from) => (kind === 'rsu' ? Uint8Array.of(1) : source.delta(kind, from));
  expect(await rejectionOf(mirror.sync({ ...source, delta }))).toBe('malformed');
  expect(codeOf(() => mirror.keyOf('V-0'))).toBe('peer-revoked');
});

test('revoked comes before synced, and both after the look-ups have changed', async () => {
  const { publisher, source, open } = await newRig();
  const seen = [];
  const { mirror } = await open({ emit: (name) => seen.push([name, mirror.peek('R-1') !== undefined]) });
  await mirror.sync(source);
  publisher.revoke('R-1');
  await mirror.sync(source);
  expect(seen).toEqual([
    ['trust', false],
    ['synced', true],
    ['revoked', false],
    ['synced', false],
  ]);
});

describe('a look-up', () => {
  test('tells an unknown peer from a revoked one, and needs a directory', async () => {
    const { publisher, source, open } = await newRig();
    const { mirror } = await open();
    expect(codeOf(() => mirror.keyOf('R-0'))).toBe('directory-stale');
    publisher.revoke('R-1');
    await mirror.sync(source);
    mirror.keyOf('R-0').fill(0);
    expect(mirror.keyOf('R-0')).toEqual(keyFor(0));
    const codes = ['R-1', 'R-3', 'V-0'].map((id) => codeOf(() => mirror.keyOf(id)));
    expect(codes).toEqual(['peer-revoked', 'peer-unknown', 'directory-stale']);
  });

  test('is refused past the offline limit, with a warning well before, and works again after a year away', async () => {
    const { source, clock, synced } = await newRig();
    const { mirror, events } = await synced({ maxAge: { vehicles: DAY, rsus: DAY } });
    const expires = clock.now() + DAY;
    await clock.advance(18 * HOUR - 1);
    expect(events).toEqual([]);
    await clock.advance(6 * HOUR + 1);
    expect(events).toEqual([{ name: 'expiring', kind: 'rsu', expires }]);
    expect(codeOf(() => mirror.keyOf('R-0'))).toBe('accepted');
    await clock.advance(1);
    expect(codeOf(() => mirror.keyOf('R-0'))).toBe('directory-stale');
    expect(mirror.peek('R-0')).toEqual(keyFor(0));
    await clock.advance(365 * DAY);
    await mirror.sync(source);
    expect(mirror.keyOf('R-0')).toEqual(keyFor(0));
  });

  test.each([
    [0, 'head-future', 'head-future'],
    [Date.UTC(2099, 0), 'directory-stale', 'head-stale'],
  ])('says so when the device boots with its clock at %d, and loses nothing', async (time, lookUp, sync) => {
    const { source, clock, open, synced } = await newRig();
    const { storage } = await synced();
    const files = await filesOf(storage);
    const wrong = manualClock(time);
    const { mirror } = await open({ storage, clock: wrong });
    expect(codeOf(() => mirror.keyOf('R-0'))).toBe(lookUp);
    expect(await rejectionOf(mirror.sync(source))).toBe(sync);
    expect(await filesOf(storage)).toEqual(files);
    wrong.set(clock.now());
    expect(mirror.keyOf('R-0')).toEqual(keyFor(0));
  });
});

describe('a new online key', () => {
  test('carries on by deltas, and the old one counts only until its time is up', async () => {
    const { publisher, source, clock, open, synced } = await newRig();
    const { mirror, storage, of } = await synced();
    const oldTrust = await source.trust();
    await publisher.rotate(HOUR);
    publisher.revoke('R-1');
    expect(await mirror.push(await publisher.delta('rsu', 1))).toBe(false);

    await rejectionOf(mirror.sync({ ...source, delta: async () => Uint8Array.of(1) }));
    expect(of('trust')).toEqual([{ name: 'trust', keyEpoch: 2 }]);
    expect(codeOf(() => mirror.keyOf('R-0'))).toBe('accepted');
    await clock.advance(HOUR + 1);
    expect(codeOf(() => mirror.keyOf('R-0'))).toBe('directory-stale');

    const restarted = (await open({ storage })).mirror;
    const counted = watched(source);
    await restarted.sync(counted);
    expect(counted.asked).toEqual(['delta 1', 'delta 2']);
    expect(codeOf(() => restarted.keyOf('R-1'))).toBe('peer-revoked');
    expect(await rejectionOf(restarted.sync({ ...source, trust: async () => oldTrust }))).toBe('trust-rollback');
  });

  test('is fetched when it appears in the middle of a sync', async () => {
    const { publisher, source, synced } = await newRig();
    const { mirror } = await synced();
    const rotating = watched(source, () => rotating.asked.length === 1 && publisher.rotate());
    await mirror.sync(rotating);
    expect(mirror.head('rsu').keyEpoch).toBe(2);
  });

  test('cannot undo a revocation with the head that it signs for a past version', async () => {
    const { publisher, source, clock, synced } = await newRig();
    await clock.advance(MINUTE);
    publisher.revoke('R-1');
    const { mirror } = await synced();
    await publisher.rotate(HOUR);
    const past = { ...source, delta: () => publisher.delta('rsu', 0, 1) };
    expect(await rejectionOf(mirror.sync(past))).toBe('head-rollback');
  });

  test.each([
    ['a far higher version', 50],
    ['the same version', 1],
    ['a lower version', 0],
  ])('brings a device back from a thief who signed %s', async (_, versions) => {
    const { publisher, source, clock, open } = await newRig();
    const thief = await newPublisher({ clock, of: publisher });
    grow(thief, 'rsu', 5);
    for (let count = 0; count < versions; count++) thief.setKey('R-0', keyFor('thief'));
    const { mirror, storage, of } = await open();
    await mirror.sync(thief.source);
    publisher.revoke('R-1');
    await publisher.rotate();

    await mirror.sync(source);
    expect(of('revoked').map(({ id }) => id)).toEqual(['R-1', 'R-3', 'R-4']);
    for (const copy of [mirror, (await open({ storage })).mirror]) {
      expect(copy.head('rsu')).toMatchObject({ keyEpoch: 2, version: 2 });
      expect(copy.keyOf('R-0')).toEqual(keyFor(0));
      expect(await rejectionOf(copy.push(await thief.delta('rsu', 0)))).toBe('signer-retired');
    }
    expect(await storage.list()).not.toContain('rsus.1.0');
  });
});

test('new parameters are stored and announced, and a mere new date is not', async () => {
  const { publisher, source, clock, open, synced } = await newRig();
  const { mirror, storage, of } = await synced();
  await clock.advance(MINUTE);
  await mirror.sync(source);
  expect(of('trust')).toEqual([]);
  await clock.advance(MINUTE);
  publisher.parameters.unshift(createParameters(2, (length) => crypto.getRandomValues(new Uint8Array(length))));
  await mirror.sync(source);
  expect(of('trust')).toHaveLength(1);
  expect((await open({ storage })).mirror.trust.parameters).toEqual(publisher.parameters);
});
