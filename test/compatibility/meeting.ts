import { expect, onTestFinished, vi } from 'vitest';
import { OperatorClient } from '../../client/operator/index.ts';
import { collect } from '../support/road.ts';
import { POSITION } from './fixture.ts';

/** Each build has an error class of its own, so only the code is compared. */
const rejection = (promise) =>
  promise.then(
    () => 'accepted',
    ({ code }) => code,
  );

/** Enrols devices of any build at one RTA, on loopback UDP. Each has `at`, and hears the others unless it is `deaf`. */
export function newStreet({ SAKMP_URL: url, SAKMP_TOKEN }) {
  const operator = new OperatorClient(url, SAKMP_TOKEN);
  const addresses = new Set();
  async function enrol(build, kind, { deaf, ...options } = {}) {
    const udp = await build.udpTransport('127.0.0.1:0');
    const transport = {
      listen: (receive) => udp.listen(deaf ? () => undefined : receive),
      send: (frame, to) => udp.send(frame, to),
      broadcast: async (frame) => {
        await Promise.all([...addresses].filter((to) => to !== udp.address).map((to) => udp.send(frame, to)));
      },
      close: () => udp.close(),
    };
    const { token } = await operator.createToken({ kind });
    const given = { url, token, storage: build.memoryStorage(), transport, position: POSITION, ...options };
    const device = await build[kind === 'rsu' ? 'Rsu' : 'Obu'].enrol(given);
    addresses.add(udp.address);
    onTestFinished(() => device.close());
    return Object.assign(device, { at: udp.address });
  }
  return { operator, enrol };
}

/** Suspends a vehicle and an RSU of a build. Each learns of it, and is itself again after a resumption and a sync. */
export async function holdAndResume(env, build) {
  const { operator, enrol } = newStreet(env);
  const [rsu, car] = [await enrol(build, 'rsu'), await enrol(build, 'vehicle')];
  const ids = [rsu.id, car.id];
  await operator.suspendMany({ ids, reason: 'stolen' });
  expect([await rejection(rsu.sync()), await rejection(car.sync())]).toEqual(['device-revoked', 'device-revoked']);
  await operator.resumeMany({ ids });
  await Promise.all([rsu.sync(), car.sync()]);
  expect((await car.connect(rsu.at)).peer).toBe(rsu.id);
}

/** Every mechanism, each with a device of `one` build at one end and of the `other` at the other. */
export async function meet(env, one, other) {
  const { operator, enrol } = newStreet(env);
  const [rsu, car, van] = [await enrol(other, 'rsu'), await enrol(one, 'vehicle'), await enrol(other, 'vehicle')];
  const next = await enrol(one, 'rsu');
  for (const unit of [rsu, next]) {
    await unit.sync();
    const live = new Promise((resolve) => unit.on('feed', ({ state }) => state === 'live' && resolve()));
    unit.follow();
    await live;
  }
  await car.syncFrom(rsu.at);
  expect(car.directory('rsu').version).toBe(rsu.directory('rsu').version);

  const [arrival, message] = [rsu.once('session'), rsu.once('message')];
  const session = await car.connect(rsu.at);
  const receipt = await session.send('I owe 2.50', { sign: true, signedReceipt: true });
  expect(other.verifyEvidence(receipt.evidence, car.authority)).toMatchObject({ signer: rsu.id, text: 'I owe 2.50' });
  expect(one.verifyEvidence((await message).evidence, car.authority).signer).toBe(car.id);
  const { session: atRsu } = await arrival;
  expect(atRsu.compositeKey([1, 5])).toEqual(session.compositeKey([1, 5]));

  const direct = await car.connect(van.at, { peer: van.id, via: rsu.at });
  const heard = van.once('broadcast');
  await car.broadcast('Braking');
  expect(await heard).toMatchObject({ from: car.id, text: 'Braking' });

  rsu.createGroup('convoy');
  const cars = await car.joinGroup(session, 'convoy');
  const rekeyed = cars.once('rekeyed');
  const vans = await van.joinGroup(await van.connect(rsu.at), 'convoy');
  await rekeyed;
  const said = vans.once('message');
  await cars.send('Closing up');
  expect(await said).toMatchObject({ from: car.id, text: 'Closing up' });

  const road = [{ id: next.id, address: next.at }];
  expect((await rsu.handOver(atRsu, { speed: 100, spacing: 1000, road })).granted).toEqual([next.id]);
  const attached = next.once('message');
  await (await car.attach(next.at)).send('Here now');
  expect(await attached).toMatchObject({ from: car.id, text: 'Here now' });

  await rsu.report(van.id);
  await rsu.sync();
  expect((await operator.reports({ subject: van.id })).items).toMatchObject([{ subject: van.id, reporter: rsu.id }]);

  const { version } = await operator.revoke(van.id, { reason: 'stolen' });
  expect(await direct.closed).toMatch(/^(peer-revoked|closed-by-peer)$/);
  await expect.poll(() => cars.members).toEqual([rsu.id, car.id]);
  expect(await rejection(car.connect(van.at, { peer: van.id }))).toBe('peer-revoked');
  expect(await operator.awaitPropagation('vehicle', version, 30_000)).toMatchObject({ pending: { count: 0 } });
  expect([rsu, next].map((unit) => unit.directory('vehicle').version)).toEqual([version, version]);

  await car.replaceKey();
  await rsu.sync();
  await (await car.connect(rsu.at)).send('With a new key');
}

/** A build's anchor on a key that WebCrypto does not give out. Its `sign` is a spy. */
export async function newAnchor(build) {
  const pair = await crypto.subtle.generateKey({ name: 'ECDSA', namedCurve: 'P-256' }, false, ['sign']);
  const { publicKey, sign } = await build.webCryptoAnchor(pair);
  return { publicKey, sign: vi.fn(sign) };
}

/** Has an anchored device take a new key, for which its anchor must sign. */
export async function replaceAnchoredKey(device, anchor) {
  anchor.sign.mockClear();
  await device.replaceKey();
  expect(anchor.sign).toHaveBeenCalled();
}

/** Vehicles of `one` build enrol with an anchor, by token and by import, and take new keys that the `other` accepts. */
export async function renewByAnchor(env, one, other) {
  const { operator, enrol } = newStreet(env);
  const rsu = await enrol(other, 'rsu');
  const imported = await newAnchor(one);
  const rows = [{ key: Buffer.from(imported.publicKey).toString('hex') }];
  await operator.importRows({ kind: 'vehicle', anchors: true, rows });
  for (const [options, actions] of [
    [{ anchor: await newAnchor(one) }, ['enrol', 'replace-key']],
    [{ anchor: imported, token: undefined, authority: rsu.authority }, ['import', 'join', 'replace-key']],
  ]) {
    const car = await enrol(one, 'vehicle', options);
    await replaceAnchoredKey(car, options.anchor);
    await rsu.sync();
    expect((await car.connect(rsu.at)).peer).toBe(rsu.id);
    expect((await operator.audit({ device: car.id })).items.map(({ action }) => action).reverse()).toEqual(actions);
  }
}

/**
 * A vehicle of `one` build broadcasts under a pass, and is reported by an RSU of the `other`. Once it is revoked, the
 * RSU's bulletin makes a vehicle of each build refuse it, though neither asks the RTA.
 */
export async function revokePseudonym(env, one, other) {
  const { operator, enrol } = newStreet(env);
  const thief = await enrol(one, 'vehicle', { pseudonyms: true, deaf: true });
  const [rsu, ...cars] = [await enrol(other, 'rsu'), await enrol(one, 'vehicle'), await enrol(other, 'vehicle')];
  const hearers = [rsu, ...cars];
  const heard = hearers.map((device) => collect(device, 'pseudonymous-broadcast'));
  const refused = hearers.map((device) => collect(device, 'rejected', ({ code }) => code));
  await thief.broadcast('Braking');
  await expect.poll(() => heard).toMatchObject(hearers.map(() => [{ text: 'Braking' }]));
  const [[broadcast]] = heard;

  expect(await rsu.reportPseudonym(broadcast)).toBe(true);
  await rsu.sync();
  expect((await operator.resolvePseudonym(broadcast.pseudonym, { reason: 'test' })).device.id).toBe(thief.id);

  const { listed } = rsu.bulletin('vehicle');
  await operator.revoke(thief.id, { reason: 'misbehaviour' });
  await rsu.sync();
  await expect.poll(() => cars.map((car) => car.bulletin('vehicle').listed)).toEqual([listed + 1, listed + 1]);
  await thief.broadcast('Still here');
  await expect.poll(() => refused).toEqual(hearers.map(() => ['peer-revoked']));
  expect(heard.map(({ length }) => length)).toEqual([1, 1, 1]);
}
