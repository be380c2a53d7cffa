import { expect, test, vi } from 'vitest';
import { slotOf } from '../../../../protocol/core/ids.ts';
import { MAX_SLOTS } from '../../../../protocol/core/limits.ts';
import { signHead } from '../../../../protocol/directory/head.ts';
import { climb, leafHash, siblingsOf } from '../../../../protocol/directory/merkle.ts';
import { newRoad, record } from '../../../support/road.ts';

/** A valid proof for a slot of a directory of `size` slots. The rest of the tree is only its hashes, made up. */
async function proofAmong(size, id, { rta, air }) {
  const [slot, key] = [slotOf(id), rta.keyOf(id)];
  const path = siblingsOf(slot, size).map(() => air.random(32));
  const state = {
    kind: 'vehicle',
    version: size,
    size,
    root: climb(leafHash(key), slot, size, path),
    chain: air.random(32),
  };
  const head = await signHead(rta.signer, { ...state, time: air.time });
  return Buffer.concat([Buffer.of(1), head.bytes, Buffer.of(0, 0, 0, slot), key, ...path]);
}

test.each([10_000_000, MAX_SLOTS])('every frame that carries a key proof fits with %i IDs issued', async (size) => {
  // The most planes, the longest addresses and the longest group name.
  const road = await newRoad({ parameters: { planes: 16 } });
  const { air } = road;
  const rsu = await road.rsu();
  const cars = [];
  for (const letter of 'abc') cars.push(await road.vehicle({ at: letter.repeat(80) }));
  await road.goOffline();
  const proofs = new Map(await Promise.all(cars.map(async ({ id }) => [id, await proofAmong(size, id, road)])));
  vi.spyOn(rsu.uplink.mirror, 'proof').mockImplementation((id) => proofs.get(id));
  for (const car of cars) await air.until(car.requestKey(car.id, rsu.at));

  const frames = record(air);
  const [leader, ...members] = cars;
  const name = 'n'.repeat(64);
  const group = leader.createGroup(name);
  for (const car of members) {
    await air.until(car.joinGroup(await air.until(car.connect(leader.at, { peer: leader.id, via: rsu.at })), name));
  }
  await leader.broadcast('hello');

  expect(group.members).toHaveLength(3);
  const carriers = frames.filter(({ frame }) => frame.length > proofs.get(leader.id).length).map(({ type }) => type);
  expect(new Set(carriers)).toEqual(new Set(['confirm', 'response', 'message', 'announce']));
  expect(air.largestFrame).toBeLessThanOrEqual(1400);
});
