import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { SakmpError } from '../../../../../protocol/core/errors.ts';
import { PIECE_SLOTS } from '../../../../../protocol/core/limits.ts';
import { rejectionOf } from '../../../../support/outcome.ts';
import { PATIENCE, rounds, SEED } from '../../../../support/trials.ts';
import { grow, keyFor, newRig, watched } from './rig.ts';

const step = fc.oneof(
  fc.record({ grow: fc.constantFrom(1, 2, 63, 700, 4200) }),
  fc.record({ set: fc.array(fc.tuple(fc.nat(), fc.option(fc.nat())), { minLength: 1, maxLength: 6 }) }),
);
const steps = fc.array(step, { maxLength: 3 });

/** Makes each step in the publisher, and in a plain array of keys. */
function play(publisher, model, run) {
  for (const { grow: count, set } of run) {
    if (count) {
      grow(publisher, 'rsu', count);
      while (model.length < publisher.size('rsu')) model.push(keyFor(model.length));
    } else if (model.length > 0) {
      const entry = ([at, seed]) => ({
        slot: at % model.length,
        key: seed === null ? undefined : keyFor(`new ${seed}`),
      });
      publisher.change('rsu', set.map(entry));
      for (const { slot, key } of set.map(entry)) model[slot] = key;
    }
  }
}

const flat = (keys) => keys.map((key) => (key ? Buffer.from(key).toString('base64') : '-')).join();
const held = (mirror) => flat(Array.from({ length: mirror.head('rsu').size }, (_, slot) => mirror.peek(`R-${slot}`)));
const cut = () => Promise.reject(new SakmpError('rta-unreachable', 'Cut.'));

test(
  'any run of changes gives one directory by deltas, by a snapshot that is cut and overtaken, and from disk',
  PATIENCE,
  async () => {
    const first = fc.constantFrom(0, 5, PIECE_SLOTS - 1, PIECE_SLOTS + 70, 2 * PIECE_SLOTS + 1);
    const property = fc.asyncProperty(
      first,
      steps,
      fc.array(steps, { maxLength: 4 }),
      fc.nat(3),
      async (size, before, during, cutAt) => {
        const { publisher, source, open, synced } = await newRig(0);
        const model = [];
        const byDeltas = await synced();
        const deltasOnly = { ...source, piece: cut };
        for (const one of [{ grow: size }, ...before].filter(({ grow: count }) => count !== 0)) {
          play(publisher, model, [one]);
          await byDeltas.mirror.sync(deltasOnly);
        }

        let request = 0;
        const changing = watched(source, () => {
          play(publisher, model, during[request] ?? []);
          return request++ === cutAt ? cut() : undefined;
        });
        const interrupted = await open();
        await rejectionOf(interrupted.mirror.sync(changing));
        const resumed = await open({ storage: interrupted.storage });
        request = Math.max(request, cutAt + 1);
        await resumed.mirror.sync(changing);
        await resumed.mirror.sync(deltasOnly);
        await byDeltas.mirror.sync(deltasOnly);

        const expected = flat(model);
        for (const { mirror, storage } of [byDeltas, resumed]) {
          expect(held(mirror) === expected).toBe(true);
          expect(held((await open({ storage })).mirror) === expected).toBe(true);
        }
      },
    );
    await fc.assert(property, { seed: SEED, numRuns: rounds(10) });
  },
);

test('a snapshot that was cut resumes after a restart, and joins its old pieces to the new ones', async () => {
  const { publisher, source, open } = await newRig(3 * PIECE_SLOTS);
  const { mirror, storage } = await open();
  const failing = watched(source, (_, index) => index === 2 && cut());
  expect(await rejectionOf(mirror.sync(failing))).toBe('rta-unreachable');
  expect(mirror.head('rsu')).toBeUndefined();

  publisher.revoke('R-7');
  const again = watched(source);
  const restarted = await open({ storage });
  await restarted.mirror.sync(again);
  expect(again.asked).toEqual(['piece 2', 'delta 3', 'delta 4']);
  expect(restarted.mirror.peek('R-7')).toBeUndefined();
  expect(restarted.mirror.peek('R-8')).toEqual(keyFor(8));
});

test('a source without deltas replaces the pieces that are of another version', async () => {
  const { publisher, source, open } = await newRig(2 * PIECE_SLOTS);
  const { mirror } = await open();
  await rejectionOf(mirror.sync(watched(source, (_, index) => index === 1 && cut())));
  publisher.revoke('R-7');
  const piecesOnly = watched({ ...source, delta: () => undefined });
  await mirror.sync(piecesOnly);
  expect(piecesOnly.asked.filter((request) => request.startsWith('piece'))).toEqual(['piece 1', 'piece 0']);
  expect(mirror.head('rsu').version).toBe(3);

  piecesOnly.asked.length = 0;
  await mirror.sync(piecesOnly);
  expect(piecesOnly.asked).toEqual(['delta 3', 'piece 0', 'delta 3']);
});

test('a source that never lets its pieces join is given up', async () => {
  const { publisher, source, open } = await newRig(PIECE_SLOTS + 1);
  const shifting = watched({ ...source, delta: () => undefined }, () => publisher.revoke('R-0'));
  expect(await rejectionOf((await open()).mirror.sync(shifting))).toBe('delta-gap');
  expect(shifting.asked).toHaveLength(9);
});

test('a directory that changes before every answer does not keep a sync going', async () => {
  const { publisher, source, synced } = await newRig();
  const { mirror } = await synced();
  await mirror.sync(watched(source, () => grow(publisher, 'rsu', 1)));
  expect(mirror.head('rsu').version).toBe(publisher.version('rsu'));
});

test('a device far behind catches up through several deltas', async () => {
  const { publisher, source, synced } = await newRig();
  const { mirror } = await synced();
  grow(publisher, 'rsu', 5 * PIECE_SLOTS);
  const counted = watched(source);
  await mirror.sync(counted);
  expect(counted.asked).toEqual(['delta 1', 'delta 5', 'delta 6']);
});

test('a stalled snapshot holds up neither another source nor a push, and spoils nothing when it ends', async () => {
  const { publisher, source, open } = await newRig(PIECE_SLOTS + 1);
  const { mirror, storage } = await open();
  const old = await source.piece('rsu', 1);
  const late = Promise.withResolvers();
  const stalling = watched({ ...source, piece: (kind, index) => (index === 0 ? source.piece(kind, 0) : late.promise) });
  const slow = mirror.sync(stalling);
  await expect.poll(() => stalling.asked).toContain('piece 1');

  publisher.revoke('R-4096');
  await mirror.sync(source);
  publisher.revoke('R-1');
  expect(await mirror.push(await publisher.delta('rsu', 3))).toBe(true);
  late.resolve(old);
  await slow;
  for (const copy of [mirror, (await open({ storage })).mirror]) {
    expect([copy.head('rsu').version, copy.peek('R-4096'), copy.peek('R-1')]).toEqual([4, undefined, undefined]);
  }
});

test('a signal or closing ends a sync whose source never answers, and no timer is left', async () => {
  const { source, clock, synced } = await newRig();
  const { mirror } = await synced();
  const silent = { ...source, delta: () => new Promise(() => {}) };
  const controller = new AbortController();
  const [first, second] = [mirror.sync(silent, controller.signal), mirror.sync(silent)].map(rejectionOf);
  await clock.advance(0);
  controller.abort();
  expect(await first).toBe('closed');
  await mirror.close();
  expect(await second).toBe('closed');
  expect(clock.timers.size).toBe(0);
});

test('a vehicle syncs from what an RSU relays: by pieces at first, then by deltas', async () => {
  const { publisher, source, open, synced } = await newRig();
  const rsu = (await synced({ kinds: ['vehicle', 'rsu'] })).mirror;
  const vehicle = await open();
  await vehicle.mirror.sync(rsu.relay);
  publisher.revoke('R-2');
  await rsu.sync(source);
  const relay = watched(rsu.relay);
  await vehicle.mirror.sync(relay);
  expect(relay.asked).toEqual(['delta 1', 'delta 2']);
  expect(vehicle.of('revoked')).toEqual([{ name: 'revoked', id: 'R-2' }]);

  grow(publisher, 'rsu', 2000);
  await rsu.sync(source);
  expect(await rsu.relay.delta('rsu', 2)).toBeUndefined();
  await vehicle.mirror.sync(rsu.relay);
  expect(vehicle.mirror.keyOf('R-2002')).toEqual(keyFor(2002));

  expect(await rejectionOf(rsu.relay.piece('rsu', 1))).toBe('not-found');
  expect(await rejectionOf(rsu.relay.piece('vehicle', 0))).toBe('forbidden');
  expect(await rejectionOf(rsu.relay.delta('vehicle', 0))).toBe('forbidden');
});
