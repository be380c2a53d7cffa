import { bytesToHex, randomBytes } from '@noble/hashes/utils.js';
import { expect, test } from 'vitest';
import { softwareKeystore } from '../../../../client/device/platform/keystore.ts';
import { storedKind } from '../../../../client/device/uplink/identity/identity.ts';
import { memoryStorage } from '../../../../client/device/uplink/storage/memory.ts';
import { Uplink } from '../../../../client/device/uplink/uplink.ts';
import { nativeCrypto } from '../../../../client/node/native-crypto.ts';
import { DAY, MINUTE } from '../../../../protocol/core/limits.ts';
import { randomScalar } from '../../../../protocol/crypto/curve.ts';
import { flipBit, rejectionOf } from '../../../support/outcome.ts';
import { newPublisher } from '../../../support/publisher.ts';
import { filesOf, manualClock, newRig, recorder, storageWith } from './directory/rig.ts';
import { failing } from './storage/faults.ts';

const random = (length) => randomBytes(length);
const offline = () => Promise.reject(new TypeError('fetch failed'));

/** A vehicle's storage and a publisher. `enrol` and `open` give the device already closed; `start` leaves it open. */
async function newVehicle() {
  const { publisher, clock } = await newRig();
  const storage = memoryStorage();
  const heard = recorder();
  const closed = async (device) => (await device).close().then(() => device);
  const start = (options) => Uplink.open('vehicle', { ...publisher.link, storage, ...options }, heard.emit);
  return {
    ...heard,
    publisher,
    clock,
    storage,
    start,
    token: publisher.token('vehicle'),
    enrol: (options) => closed(Uplink.enrol('vehicle', { ...publisher.link, storage, ...options }, heard.emit)),
    open: (options) => closed(start({ fetch: offline, ...options })),
  };
}

test('an enrolled device opens without the network, with its key, directory and proof', async () => {
  const { publisher, storage, token, enrol, open } = await newVehicle();
  expect(await rejectionOf(storedKind(storage))).toBe('not-enrolled');
  await enrol({ token: ` ${token}\n` });
  const device = await open();
  expect([device.id, device.standing.review()]).toEqual(['V-0', 'active']);
  expect(device.standing.ownProof.bytes).toEqual(await publisher.proof('V-0'));
  expect(device.keystore.publicKey).toEqual(publisher.keyOf('V-0'));
  expect(device.mirror.keyOf('R-2')).toEqual(publisher.keyOf('R-2'));
  expect(await storedKind(storage)).toBe('vehicle');
  expect(await rejectionOf(Uplink.open('rsu', { storage }, () => {}))).toBe('wrong-kind');
});

test('an enrolled storage takes its own token again, and no other', async () => {
  const { publisher, clock, storage, token, enrol } = await newVehicle();
  expect(await rejectionOf(enrol({ token: publisher.token('rsu') }))).toBe('wrong-kind');
  await enrol({ token });
  const files = await filesOf(storage);
  const other = await newPublisher({ clock });
  expect(await rejectionOf(enrol({ token: publisher.token('vehicle') }))).toBe('already-enrolled');
  expect(await rejectionOf(enrol({ token: other.token('vehicle'), ...other.link }))).toBe('already-enrolled');
  expect(await rejectionOf(enrol({ token, url: 'http://moved.invalid', fetch: offline }))).toBe('rta-unreachable');
  expect((await enrol({ token })).id).toBe('V-0');
  expect(await filesOf(storage)).toEqual(files);
});

test('a token is not sent to another authority', async () => {
  const { clock, token, enrol } = await newVehicle();
  const other = await newPublisher({ clock });
  const paths = [];
  const fetch = (url, init) => paths.push(new URL(url).pathname) && other.fetch(url, init);
  expect(await rejectionOf(enrol({ token, fetch }))).toBe('wrong-authority');
  expect(paths).toEqual(['/v1/trust']);
});

test.each(['enrolment', 're-registration'])('%s that is cut at any write or answer can be run again', async (what) => {
  for (const fault of ['not', 'wholly', 'answer']) {
    for (let from = 0, outcome = ''; outcome !== 'accepted'; from++) {
      const { publisher, storage, token: first, enrol, open } = await newVehicle();
      const again = what === 're-registration';
      if (again) publisher.revoke((await enrol({ token: first })).id);
      const token = again ? publisher.token('vehicle', 'V-0') : first;

      let requests = 0;
      const fetch = (url, init) => publisher.fetch(url, init).then((got) => (requests++ < from ? got : offline()));
      const broken = fault === 'answer' ? { fetch } : { storage: failing(storage, { from, lands: fault }) };
      outcome = await rejectionOf(enrol({ token, ...broken }));
      expect(['accepted', fault === 'answer' ? 'rta-unreachable' : 'storage-failed']).toContain(outcome);
      if (again) expect((await open()).id).toBe('V-0');

      await enrol({ token });
      const device = await open();
      expect([device.id, device.standing.isOutOfService, publisher.size('vehicle')]).toEqual(['V-0', false, 1]);
      expect(device.keystore.publicKey).toEqual(publisher.keyOf('V-0'));
    }
  }
});

test('a key left by a cut enrolment is kept while it is registered, and replaced once it is revoked', async () => {
  const { publisher, token, enrol } = await newVehicle();
  const fetch = (url, init) => publisher.fetch(url, init).then((got) => (init.body ? offline() : got));
  await rejectionOf(enrol({ token, fetch }));
  const second = publisher.token('vehicle');
  expect(await rejectionOf(enrol({ token: second }))).toBe('key-in-use');
  publisher.revoke('V-0');
  expect((await enrol({ token: second })).id).toBe('V-1');
});

test('an imported device learns its ID from its key, in software or in a keystore of its own', async () => {
  const { publisher, enrol, open } = await newVehicle();
  const authority = bytesToHex(publisher.authority);
  const privateKey = randomScalar(random);
  const keystore = softwareKeystore(privateKey, nativeCrypto, random);
  expect(await rejectionOf(enrol({ authority }))).toBe('invalid-argument');
  expect(await rejectionOf(enrol({ authority: 'abcd', privateKey }))).toBe('invalid-argument');
  expect(await rejectionOf(enrol({ authority, privateKey: new Uint8Array(32) }))).toBe('invalid-key');
  expect(await rejectionOf(enrol({ authority, privateKey }))).toBe('device-unknown');
  const id = publisher.register('vehicle', keystore.publicKey);
  expect((await enrol({ authority, privateKey })).id).toBe(id);
  expect((await open()).keystore.publicKey).toEqual(keystore.publicKey);
  expect(await rejectionOf(enrol({ authority, privateKey: randomScalar(random) }))).toBe('already-enrolled');

  const storage = memoryStorage();
  expect((await enrol({ authority, keystore, storage })).id).toBe(id);
  expect(await storage.read('key')).toBeUndefined();
  expect(await rejectionOf(open({ storage }))).toBe('invalid-key');
  const asRsu = Uplink.enrol('rsu', { ...publisher.link, authority, keystore, storage: memoryStorage() }, () => {});
  expect(await rejectionOf(asRsu)).toBe('wrong-kind');
});

test('a passphrase keeps the key off the disk, however its accents are composed', async () => {
  const { publisher, storage, enrol, open } = await newVehicle();
  const privateKey = randomScalar(random);
  publisher.register('vehicle', nativeCrypto.secret(privateKey).publicKey);
  await enrol({ authority: bytesToHex(publisher.authority), privateKey, passphrase: 'caf\u00e9' });
  expect(Buffer.concat(Object.values(await filesOf(storage))).includes(privateKey)).toBe(false);
  expect(await rejectionOf(open())).toBe('passphrase-required');
  expect(await rejectionOf(open({ passphrase: 'cafe' }))).toBe('wrong-passphrase');
  expect((await open({ passphrase: 'cafe\u0301' })).id).toBe('V-0');
});

test.each(['key', 'device'])('a damaged %s record is mended from its copy, and never written over', async (name) => {
  const { storage, token, enrol, open } = await newVehicle();
  await enrol({ token });
  const files = await filesOf(storage);
  const damaged = async (...names) => {
    const disk = await storageWith({ ...files, ...Object.fromEntries(names.map((n) => [n, flipBit(files[n], 40)])) });
    await disk.close();
    return disk;
  };
  const once = await damaged(name);
  await open({ storage: once });
  expect(await filesOf(once)).toEqual(files);
  const twice = await damaged(name, `${name}.copy`);
  expect(await rejectionOf(open({ storage: twice }))).toBe('storage-damaged');
  expect(await rejectionOf(enrol({ storage: twice, token }))).toBe('storage-damaged');
});

test("a revoked vehicle still syncs the RSU directory, and does not store the RTA's unsigned word", async () => {
  const { publisher, token, enrol, start, open, of } = await newVehicle();
  await enrol({ token });
  const device = await start();
  await device.sync();
  publisher.revoke('V-0');
  publisher.revoke('R-1');
  for (const _ of [1, 2]) expect(await rejectionOf(device.sync())).toBe('device-revoked');
  expect([device.standing.isOutOfService, device.mirror.peek('R-1'), of('self-revoked').length]).toEqual([
    true,
    undefined,
    1,
  ]);
  await device.close();
  expect((await open()).standing.isOutOfService).toBe(false);
});

test('a ticket is used again while it is good, and renewed after', async () => {
  const { publisher, clock, token, enrol, start } = await newVehicle();
  await enrol({ token });
  let tickets = 0;
  const fetch = (url, init) => {
    if (url.includes('/tickets')) tickets++;
    // As the first release answers. A sync then needs a ticket.
    return url.endsWith('/sync') ? new Response('', { status: 404 }) : publisher.fetch(url, init);
  };
  const device = await start({ fetch });
  for (const [wait, expected] of [
    [0, 1],
    [MINUTE, 1],
    [10 * MINUTE, 2],
  ]) {
    await clock.advance(wait);
    await device.sync();
    expect(tickets).toBe(expected);
  }
});

test.each([
  [0, 'head-future'],
  [Date.UTC(2099, 0), 'head-stale'],
])('a device whose clock says %d keeps its proof, and syncs once the clock is right', async (time, code) => {
  const { clock, token, enrol, start } = await newVehicle();
  const ownProof = (await enrol({ token })).standing.ownProof.bytes;
  const wrong = manualClock(time);
  const device = await start({ clock: wrong });
  expect(await rejectionOf(device.sync())).toBe(code);
  expect(device.standing.ownProof.bytes).toEqual(ownProof);
  await clock.advance(DAY);
  wrong.set(clock.now());
  await device.sync();
  expect(device.standing.ownProof.bytes).not.toEqual(ownProof);
});

test.each([
  { url: 'rta.example' },
  { url: 'ftp://rta.example' },
  { url: 'https://name:secret@rta.example' },
  { maxAge: { rsus: Number.NaN } },
  { maxAge: { proofs: 0 } },
  { passphrase: '' },
  { storage: undefined },
])('the option %o is refused before anything is stored', async (options) => {
  const { storage, token, enrol } = await newVehicle();
  expect(await rejectionOf(enrol({ token, ...options }))).toBe('invalid-argument');
  expect(await storage.list()).toEqual([]);
});
