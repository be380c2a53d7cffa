import { expect, test, vi } from 'vitest';
import { Block } from '../../../../../client/device/uplink/directory/tree/block.ts';
import { decodeRecord, encodeRecord } from '../../../../../client/device/uplink/storage/records.ts';
import { PIECE_SLOTS, SECOND } from '../../../../../protocol/core/limits.ts';
import { decodeProof } from '../../../../../protocol/directory/proof.ts';
import { codeOf, flipBit } from '../../../../support/outcome.ts';
import { filesOf, grow, keyFor, newRig, storageWith } from './rig.ts';

const SIZE = 10 * PIECE_SLOTS - 100;
const kinds = ['vehicle'];
const inPiece = (index, offset = 7) => index * PIECE_SLOTS + offset;

/** A stored directory of ten pieces. `restart` opens a copy of its files, and says how many pieces that hashed. */
async function newStored() {
  const rig = await newRig();
  grow(rig.publisher, 'vehicle', SIZE);
  const { mirror, storage } = await rig.synced({ kinds });
  const latest = () => rig.publisher.delta('vehicle', rig.publisher.version('vehicle') - 1);
  const restart = async (change = () => ({})) => {
    const files = await filesOf(storage);
    const kept = Object.entries({ ...files, ...change(files) }).filter(([, bytes]) => bytes);
    const hashing = vi.spyOn(Block, 'fromPiece');
    const opened = await rig.open({ kinds, storage: await storageWith(Object.fromEntries(kept)) });
    const hashed = hashing.mock.calls.length;
    hashing.mockRestore();
    return { ...opened, hashed };
  };
  const revoke = async (slot) => {
    rig.publisher.revoke(`V-${slot}`);
    await mirror.push(await latest());
  };
  return { ...rig, mirror, latest, restart, revoke };
}

const warnings = ({ of }) => of('warning').map(({ error }) => error.code);
const damage = (index) => (files) => ({ [`vehicles.1.${index}`]: flipBit(files[`vehicles.1.${index}`], 8 * 500) });

test('a large directory opens with no piece hashed, and gives the same keys, proofs and revocations', async () => {
  const { mirror, publisher, clock, latest, restart } = await newStored();
  const opened = await restart();
  expect(opened.hashed).toBe(0);
  for (const slot of [0, inPiece(4), SIZE - 1]) expect(opened.mirror.keyOf(`V-${slot}`)).toEqual(keyFor(slot));
  expect(opened.mirror.proof(`V-${inPiece(5)}`)).toEqual(mirror.proof(`V-${inPiece(5)}`));
  publisher.revoke(`V-${inPiece(6)}`);
  await opened.mirror.push(await latest());
  expect(opened.of('revoked').map(({ id }) => id)).toEqual([`V-${inPiece(6)}`]);
  await clock.advance(SECOND);
  expect(warnings(opened)).toEqual([]);
});

test('after any history of revocations, growth and folds, a start hashes one piece at most', async () => {
  const { mirror, publisher, clock, latest, restart, revoke } = await newStored();
  const revoked = [];
  for (let step = 0; step < 12; step++) {
    // Growth fills the last piece, adds pieces, and makes the journal long enough to fold.
    if (step % 3 === 2) {
      grow(publisher, 'vehicle', 1500);
      await mirror.push(await latest());
    } else {
      revoked.push(inPiece(step % 10, step));
      await revoke(revoked.at(-1));
    }
    const opened = await restart();
    expect(opened.hashed).toBeLessThanOrEqual(1);
    await clock.advance(SECOND);
    expect(warnings(opened)).toEqual([]);
    for (const slot of revoked) expect(codeOf(() => opened.mirror.keyOf(`V-${slot}`))).toBe('peer-revoked');
    const last = publisher.size('vehicle') - 1;
    expect(decodeProof(opened.mirror.proof(`V-${last}`)).key).toEqual(keyFor(last));
  }
});

test('a list that is missing, damaged, forged or old costs one full check, and nothing else', async () => {
  const { open, restart, revoke } = await newStored();
  const name = 'vehicles.roots';
  const old = await (await restart()).storage.read(name);
  for (const index of [1, 2]) await revoke(inPiece(index));
  const forged = (change) => (list) => encodeRecord(name, change(decodeRecord(name, list)));
  const redated = forged((list) => Uint8Array.of(...list.subarray(0, 6), ...decodeRecord(name, old).subarray(6)));
  const changes = [() => undefined, (list) => flipBit(list, 99), forged((list) => flipBit(list, 99)), redated];
  for (const change of changes) {
    const opened = await restart((files) => ({ [name]: change(files[name]) }));
    expect([opened.hashed, opened.mirror.peek(`V-${inPiece(1)}`), warnings(opened)]).toEqual([10, undefined, []]);
    await opened.mirror.close();
    const hashing = vi.spyOn(Block, 'fromPiece');
    await open({ kinds, storage: opened.storage });
    expect(hashing).not.toHaveBeenCalled();
    hashing.mockRestore();
  }
});

test('a piece that is altered, or sound but in the wrong place, gives no key and no proof', async () => {
  const { restart } = await newStored();
  for (const change of [damage(3), (files) => ({ 'vehicles.1.3': files['vehicles.1.2'] })]) {
    const { mirror } = await restart(change);
    for (const read of ['keyOf', 'peek', 'proof']) {
      expect(codeOf(() => mirror[read](`V-${inPiece(3, 4000)}`))).toBe('storage-damaged');
    }
    expect(mirror.keyOf('V-1')).toEqual(keyFor(1));
  }
});

test('a journal that has lost a revocation is refused at the start, though the list is right', async () => {
  const { restart, revoke } = await newStored();
  const journal = await (await restart()).storage.read('vehicles.1.journal');
  for (const index of [1, 2]) await revoke(inPiece(index));
  expect((await restart(() => ({ 'vehicles.1.journal': journal }))).mirror.head('vehicle')).toBeUndefined();
});

test.each(['its own pass', 'a delta'])('damage that %s finds is reported, and a sync mends it', async (finder) => {
  const { publisher, source, clock, open, restart } = await newStored();
  const opened = await restart(damage(9));
  const { mirror, storage } = opened;
  for (const slot of [2, inPiece(9)]) publisher.revoke(`V-${slot}`);
  if (finder === 'a delta')
    expect(await mirror.push(await publisher.delta('vehicle', mirror.head('vehicle').version))).toBe(false);
  await clock.advance(SECOND);
  expect(warnings(opened)).toEqual(['storage-damaged']);
  expect([mirror.storedHead('vehicle'), codeOf(() => mirror.keyOf('V-1'))]).toEqual([undefined, 'directory-stale']);
  const again = await open({ kinds, storage: await storageWith(await filesOf(storage)) });
  expect(again.mirror.head('vehicle')).toBeUndefined();

  await mirror.sync(source);
  expect(codeOf(() => mirror.keyOf('V-2'))).toBe('peer-revoked');
  expect([mirror.keyOf(`V-${SIZE - 1}`), mirror.peek(`V-${inPiece(9)}`)]).toEqual([keyFor(SIZE - 1), undefined]);
});

test('closing ends the pass', async () => {
  const { clock, restart } = await newStored();
  const before = clock.timers.size;
  await (await restart()).mirror.close();
  expect(clock.timers.size).toBe(before);
});
