import { bytesToHex, randomBytes } from '@noble/hashes/utils.js';
import { expect, test } from 'vitest';
import { memoryStorage, Obu } from '../../../client/index.ts';
import { auditHistory } from '../../../client/operator/audit/audit.ts';
import { MAX_CHANGE_ENTRIES } from '../../../protocol/core/limits.ts';
import { occasionOf } from '../../../protocol/directory/occasion.ts';
import { flipBit, rejectionOf } from '../../support/outcome.ts';
import { newPublisher } from '../../support/publisher.ts';

const newKey = () => Uint8Array.of(2, ...randomBytes(32));

async function history(versions, of) {
  const publisher = await newPublisher({ of });
  for (let count = 0; count < versions; count++) publisher.register('rsu', newKey());
  return publisher;
}

const seen = async (publisher, kind, version) => ({
  name: 'seen',
  heads: [(await publisher.head(kind, version)).bytes],
});

/** Audits a publisher, whose deltas `alter` may change. It knows no operators, so its source answers for them. */
function audit(publisher, witnesses = [], alter = (bytes) => bytes) {
  const fetch = async (url, init) => {
    const [, kind, from] = /(vehicle|rsu)s\/delta\?from=(\d+)/.exec(url) ?? [];
    if (!kind) return publisher.fetch(url, init);
    const bytes = await alter(await publisher.source.delta(kind, Number(from)), kind, Number(from));
    return new Response(bytes, { headers: { 'content-type': 'application/octet-stream' } });
  };
  return auditHistory({
    url: publisher.url,
    authority: bytesToHex(publisher.authority),
    token: 'any',
    fetch,
    witnesses,
  });
}

async function findings(...args) {
  return (await audit(...args)).findings.map(({ fault, directory, version }) => `${fault} ${directory} ${version}`);
}

test('a history of several deltas agrees with heads from its start, middle and end, across key epochs', async () => {
  const publisher = await history(2);
  const witnesses = [await seen(publisher, 'vehicle')];
  for (let version = 0; version < 5; version++) {
    const first = publisher.size('vehicle');
    publisher.change(
      'vehicle',
      Array.from({ length: MAX_CHANGE_ENTRIES }, (_, at) => ({ slot: first + at, key: newKey() })),
    );
    if (version % 2 === 0) witnesses.push(await seen(publisher, 'vehicle'));
    if (version < 2) await publisher.rotate(1);
  }
  publisher.revoke('V-7');
  const { root } = await publisher.head('vehicle');
  expect(await audit(publisher, witnesses)).toMatchObject({
    directories: { vehicle: { version: 6, size: 5 * MAX_CHANGE_ENTRIES, root: bytesToHex(root) }, rsu: { version: 2 } },
    heads: { checked: 4, unverified: 2 },
    findings: [],
  });
});

test('a fork is named by directory and version, also under a key that has been replaced since', async () => {
  const honest = await history(4);
  const witness = await seen(await history(3, honest), 'rsu');
  expect((await audit(honest, [witness])).findings).toEqual([
    {
      fault: 'fork',
      directory: 'rsu',
      version: 3,
      witness: 'seen',
      message:
        'Fork in the rsu directory at version 3: seen has a head (key epoch 1) that differs from the published history.',
    },
  ]);
  await honest.rotate();
  expect(await findings(honest, [witness])).toEqual(['fork rsu 3']);
});

test('a history that was cut short, or lacks its start, is named as a gap', async () => {
  const publisher = await history(5);
  const shortened = (bytes, kind, from) => (kind === 'rsu' ? publisher.delta('rsu', from, 3) : bytes);
  expect(await findings(publisher, [await seen(publisher, 'rsu', 2), await seen(publisher, 'rsu')], shortened)).toEqual(
    ['gap rsu 5'],
  );
  const headless = (bytes, kind) => (kind === 'rsu' ? publisher.delta('rsu', 2) : bytes);
  expect(await findings(publisher, [], headless)).toEqual(['gap rsu 1']);
});

test('changes that do not lead to the signed head are found with no witness', async () => {
  const altered = (bytes, kind) => (kind === 'rsu' ? flipBit(bytes, bytes.length * 8 - 1) : bytes);
  expect(await findings(await history(3), [], altered)).toEqual(['fork rsu 3']);
});

test('a removed key that returns is found, in its own slot, another, or the other directory', async () => {
  const publisher = await history(0);
  const [revoked, replaced] = [newKey(), newKey()];
  const [first, second] = [revoked, replaced].map((key) => publisher.register('vehicle', key));
  publisher.revoke(first);
  publisher.setKey(second, newKey());
  expect(await findings(publisher)).toEqual([]);
  publisher.setKey(first, revoked);
  publisher.register('vehicle', replaced);
  publisher.register('rsu', replaced);
  expect(await findings(publisher)).toEqual(['key-returned vehicle 5', 'key-returned vehicle 6', 'key-returned rsu 1']);
});

test("a device's stored evidence shows a fork, though the head that it uses agrees", async () => {
  const honest = await history(2);
  const [forked, storage] = [await history(2, honest), memoryStorage()];
  let source = honest;
  const fetch = (url, init) => source.fetch(url, init);
  const car = await Obu.enrol({ ...honest.link, fetch, storage, token: honest.token('vehicle') });
  const witnesses = [{ name: 'car', storage }];
  expect(await findings(honest, witnesses)).toEqual([]);
  source = forked;
  expect(await rejectionOf(car.sync())).toBe('head-fork');
  await honest.rotate();
  // The device's own certificate vouches for the key that has been cut off.
  expect(await audit(honest, witnesses)).toMatchObject({
    heads: { checked: 4, unverified: 0 },
    findings: [{ fault: 'fork', directory: 'rsu', version: 2, witness: 'car' }],
  });
  await car.close();
});

test("a forged or foreign head is not laid at the RTA's door, and another RTA is refused", async () => {
  const [publisher, stranger] = [await history(2), await history(1)];
  const forged = { name: 'forged', heads: [flipBit((await publisher.head('rsu')).bytes, 8 * 70)] };
  expect(await findings(publisher, [forged, await seen(stranger, 'rsu')])).toEqual([
    'bad-head rsu 2',
    'bad-head rsu 1',
  ]);
  expect(await rejectionOf(audit({ ...stranger, authority: publisher.authority }))).toBe('wrong-authority');
  expect(await rejectionOf(audit(publisher, [{ name: 'empty', storage: memoryStorage() }]))).toBe('not-enrolled');
});

test.each([
  ['suspension, resumption', []],
  ['suspension, suspension, resumption', []],
  ['other, resumption', [3]],
  ['suspension, other, resumption', [4]],
  ['suspension, retirement, suspension, resumption', [5]],
  ['other, suspension, resumption', [4]],
])('a key that returns after %s is found at %j', async (occasions, versions) => {
  const [publisher, key] = [await history(0), newKey()];
  publisher.register('rsu', key);
  for (const occasion of occasions.split(', ')) {
    publisher.setKey('R-0', occasion === 'resumption' ? key : undefined, occasion);
  }
  expect(await findings(publisher)).toEqual(versions.map((version) => `key-returned rsu ${version}`));
});

test("a resumption brings back neither a slot's older key nor another slot's", async () => {
  const [publisher, old, present] = [await history(2), newKey(), newKey()];
  for (const key of [old, present]) publisher.setKey('R-0', key);
  for (const id of ['R-0', 'R-1']) publisher.setKey(id, undefined, 'suspension');
  publisher.setKey('R-1', present, 'resumption');
  publisher.setKey('R-0', old, 'resumption');
  expect(await findings(publisher)).toEqual(['key-returned rsu 7', 'key-returned rsu 8']);
});

test('the marks in stored salts keep their meaning', () => {
  const salts = ['73757370656e6473', '726573756d696e67'].map((mark) => Buffer.from(mark.padEnd(32, '0'), 'hex'));
  expect(salts.map(occasionOf)).toEqual(['suspension', 'resumption']);
});
