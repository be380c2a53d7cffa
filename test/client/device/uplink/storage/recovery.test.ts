import { expect, test } from 'vitest';
import { encodeRecord, readRecord, writeRecord } from '../../../../../client/device/uplink/storage/records.ts';
import { MINUTE, PIECE_SLOTS } from '../../../../../protocol/core/limits.ts';
import { codeOf, flipBit, rejectionOf } from '../../../../support/outcome.ts';
import { newPublisher } from '../../../../support/publisher.ts';
import { filesOf, grow, keyFor, newRig, storageWith } from '../directory/rig.ts';
import { failing } from './faults.ts';

test('a record is refused if any bit is changed, if it is cut, or under another name', async () => {
  const storage = await storageWith();
  expect(await readRecord(storage, 'a')).toBeUndefined();
  await writeRecord(storage, 'a', Uint8Array.of(1, 2, 3));
  expect(await readRecord(storage, 'a')).toEqual(Uint8Array.of(1, 2, 3));
  const good = await storage.read('a');
  const flipped = Array.from({ length: good.length * 8 }, (_, bit) => flipBit(good, bit));
  const cut = Array.from(good, (_, length) => good.subarray(0, length));
  for (const bytes of [...flipped, ...cut, encodeRecord('b', Uint8Array.of(1))]) {
    await storage.write('a', bytes);
    expect(await rejectionOf(readRecord(storage, 'a'))).toBe('storage-damaged');
  }
});

test('a folder from a newer sakmp is refused as such, not taken for damaged', async () => {
  const { open, synced } = await newRig();
  const { storage } = await synced();
  await storage.write('rsus.head', encodeRecord('rsus.head', Uint8Array.of(1), 2));
  expect(await rejectionOf(open({ storage }))).toBe('unsupported-version');
});

test('a crash at any write, landed or not, loses nothing acknowledged', async () => {
  const { publisher, source, clock, open } = await newRig(PIECE_SLOTS + 10);
  const trust = await source.trust();
  const pieces = [await source.piece('rsu', 0), await source.piece('rsu', 1)];
  const snapshot = {
    trust: async () => trust,
    delta: async () => undefined,
    piece: async (_, index) => pieces[index],
  };
  const story = [(mirror) => mirror.sync(snapshot)];
  // The growth is long enough to have the journal folded into the pieces.
  for (const change of ['R-1', 700, 'R-4100', 'R-2']) {
    if (typeof change === 'number') grow(publisher, 'rsu', change);
    else publisher.revoke(change);
    const delta = await publisher.delta('rsu', publisher.version('rsu') - 1);
    story.push((mirror) => mirror.push(delta));
  }
  const restarted = await newPublisher({ clock, of: publisher });
  await restarted.rotate();
  grow(restarted, 'rsu', 2);
  story.push((mirror) => mirror.sync(restarted.source));

  const crash = async (from, lands) => {
    const disk = await storageWith();
    const faults = { from, lands };
    const { mirror } = await open({ storage: failing(disk, faults) });
    let acknowledged = mirror.storedHead('rsu');
    for (const act of story) {
      if (faults.changes.length > from) break;
      expect(['accepted', 'storage-failed']).toContain(await rejectionOf(act(mirror)));
      acknowledged = mirror.storedHead('rsu') ?? acknowledged;
    }

    const after = await open({ storage: disk });
    await clock.advance(0);
    expect(after.of('warning'), `write ${from}`).toEqual([]);
    expect([acknowledged, mirror.head('rsu')], `write ${from}`).toContainEqual(after.mirror.head('rsu'));
    const latest = after.mirror.trust?.certificate.keyEpoch === 2 ? restarted : publisher;
    await after.mirror.sync(latest.source);
    expect((await open({ storage: disk })).mirror.head('rsu')).toEqual(await latest.head('rsu'));
    return faults.changes;
  };
  const changes = await crash(Infinity);
  expect(changes.filter(({ name }) => name === 'rsus.1.0')).toHaveLength(3);
  // A write that lands wholly leaves the same disk as the next one that does not land, and only an append can tear.
  for (const [from, { method }] of changes.entries()) {
    for (const lands of method === 'append' ? ['not', 'partly', 'wholly'] : ['not']) await crash(from, lands);
  }
});

test.each(['delta', 'snapshot'])('on a full disk a revocation by %s takes effect, and is stored later', async (way) => {
  const { publisher, source, open, synced } = await newRig();
  const disk = await storageWith();
  const faults = { lands: 'partly' };
  const { mirror, of } = await synced({ storage: failing(disk, faults) });
  faults.from = faults.changes.length;
  publisher.revoke('R-1');
  const chosen = way === 'delta' ? source : { ...source, delta: async () => undefined };
  expect(await rejectionOf(mirror.sync(chosen))).toBe('storage-failed');
  expect(codeOf(() => mirror.keyOf('R-1'))).toBe('peer-revoked');
  expect(of('revoked')).toHaveLength(1);
  expect(mirror.storedHead('rsu')).toBeUndefined();

  faults.from = undefined;
  await mirror.sync(source);
  expect(mirror.storedHead('rsu').version).toBe(2);
  const restarted = (await open({ storage: disk })).mirror;
  expect(codeOf(() => restarted.keyOf('R-1'))).toBe('peer-revoked');
});

test('damage to any one file never brings a revoked key back, and a sync mends it', async () => {
  const { publisher, source, clock, open, synced } = await newRig();
  const early = await source.piece('rsu', 0);
  const { mirror, storage } = await synced();
  for (const id of ['R-0', 'R-1']) {
    await clock.advance(MINUTE);
    publisher.revoke(id);
    await mirror.sync(source);
  }
  const files = await filesOf(storage);
  expect(Object.keys(files)).toEqual(['rsus.1.0', 'rsus.1.journal', 'rsus.head', 'trust', 'trust.copy']);
  const outdated = { ...source, delta: async () => undefined, piece: async () => early };

  const outcomes = new Set();
  for (const [name, bytes] of Object.entries(files)) {
    const places = Array.from({ length: Math.ceil(bytes.length / 31) }, (_, step) => step * 31);
    for (const damaged of [undefined, ...places.flatMap((at) => [flipBit(bytes, at * 8), bytes.subarray(0, at)])]) {
      const disk = await storageWith(files);
      await (damaged ? disk.write(name, damaged) : disk.remove(name));
      const after = await open({ storage: disk });
      await clock.advance(0);
      const lookUp = codeOf(() => after.mirror.keyOf('R-1'));
      outcomes.add(lookUp);
      if (lookUp === 'directory-stale') expect(after.of('warning')[0].error.code).toBe('storage-damaged');
      else expect(after.mirror.keyOf('R-2')).toEqual(keyFor(2));
      expect(await rejectionOf(after.mirror.sync(outdated))).toBe('head-rollback');
      await after.mirror.sync(source);
      await after.mirror.close();
      const mended = (await open({ storage: disk })).mirror;
      expect(mended.head('rsu')).toEqual(mirror.head('rsu'));
      await mended.close();
    }
  }
  expect([...outcomes].sort()).toEqual(['directory-stale', 'peer-revoked']);
});

test.each(['lost', 'damaged', 'behind after a crash'])(
  'a journal cut between two frames brings no key back, even if the head record is %s',
  async (state) => {
    const { publisher, source, open, synced } = await newRig();
    const { mirror, storage } = await synced();
    const before = await filesOf(storage);
    publisher.revoke('R-1');
    await mirror.sync(source);
    if (state === 'lost') await storage.remove('rsus.head');
    else await storage.write('rsus.head', state === 'damaged' ? flipBit(before['rsus.head'], 9) : before['rsus.head']);
    if (state === 'behind after a crash') expect((await open({ storage })).mirror.storedHead('rsu').version).toBe(2);

    await storage.write('rsus.1.journal', before['rsus.1.journal']);
    const after = (await open({ storage })).mirror;
    expect(codeOf(() => after.keyOf('R-1'))).toBe('directory-stale');
    await after.sync(source);
    expect(codeOf(() => after.keyOf('R-1'))).toBe('peer-revoked');
  },
);

test.each(['delta', 'snapshot'])(
  'a revocation by %s that a full disk refused is not undone by a restart',
  async (way) => {
    const { publisher, source, open, synced } = await newRig();
    const { storage: disk } = await synced();
    const noRoom = () => Promise.reject(new Error('ENOSPC: no space left on device'));
    const { mirror } = await open({ storage: { ...disk, write: noRoom, append: noRoom } });
    publisher.revoke('R-1');
    // The slot is never seen empty.
    publisher.setKey('R-1', keyFor('next'));
    const chosen = way === 'delta' ? source : { ...source, delta: async () => undefined };
    expect(await rejectionOf(mirror.sync(chosen))).toBe('storage-failed');

    const restarted = (await open({ storage: disk })).mirror;
    expect(codeOf(() => restarted.keyOf('R-1'))).toBe('directory-stale');
    await restarted.sync(source);
    expect((await open({ storage: disk })).mirror.head('rsu').version).toBe(3);
  },
);

test('a stored head with a sound checksum but a false signature is not believed', async () => {
  const { source, open, synced } = await newRig();
  const { mirror, storage } = await synced();
  const { bytes } = mirror.head('rsu');
  await writeRecord(storage, 'rsus.head', flipBit(bytes, bytes.length * 8 - 1));
  const after = (await open({ storage })).mirror;
  expect(after.peek('R-0')).toBeUndefined();
  await after.sync(source);
  expect(after.keyOf('R-0')).toEqual(keyFor(0));
});

test('storing a change writes at most one piece, and the folder stays under 40 bytes an entry', async () => {
  const size = 4 * PIECE_SLOTS;
  const { publisher, open, synced } = await newRig(size);
  const disk = await storageWith();
  const faults = {};
  const { mirror } = await synced({ storage: failing(disk, faults) });
  const sizes = Object.fromEntries(Object.entries(await filesOf(disk)).map(([name, { length }]) => [name, length]));
  let pieces = 0;
  for (let count = 0; count < 300; count++) {
    faults.changes.length = 0;
    publisher.setKey(`R-${(count * 1031) % size}`, keyFor(`new ${count}`));
    await mirror.push(await publisher.delta('rsu', publisher.version('rsu') - 1));
    const written = faults.changes.filter(({ name }) => /\d$/.test(name)).length;
    expect(written).toBeLessThanOrEqual(1);
    pieces += written;
    for (const { method, name, length } of faults.changes)
      sizes[name] = length + (method === 'append' ? sizes[name] : 0);
    expect(Object.values(sizes).reduce((sum, length) => sum + length) / size).toBeLessThan(40);
    // In the middle of a fold, the pieces on disk are of different versions.
    if (written > 0) expect((await open({ storage: disk })).mirror.head('rsu')).toEqual(mirror.head('rsu'));
  }
  expect(pieces).toBe(8);
});
