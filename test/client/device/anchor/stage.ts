import { afterAll, onTestFinished } from 'vitest';
import { systemClock } from '../../../../client/device/platform/clock.ts';
import { memoryStorage, Obu, Rsu, webCryptoAnchor } from '../../../../client/index.ts';
import { udpTransport } from '../../../../client/node/index.ts';
import { OperatorClient } from '../../../../client/operator/client.ts';
import { startRta } from '../../../support/rta.ts';

const position = { lat: 1.3521, lon: 103.8198 };

/** A WebCrypto anchor that counts its signatures, and does what `fault` does instead while that is set. */
export async function newAnchor() {
  const pair = await crypto.subtle.generateKey({ name: 'ECDSA', namedCurve: 'P-256' }, false, ['sign']);
  const real = await webCryptoAnchor(pair);
  const anchor = {
    publicKey: real.publicKey,
    hex: Buffer.from(real.publicKey).toString('hex'),
    signed: 0,
    fault: undefined,
    sign(message) {
      anchor.signed++;
      return (anchor.fault ?? real.sign)(message);
    },
  };
  return anchor;
}

/** What a thief of the disk has. */
export async function copyOf(storage) {
  const copy = memoryStorage();
  await copy.open();
  for (const name of await storage.list()) await copy.write(name, await storage.read(name));
  await copy.close();
  return copy;
}

/** The real Worker with a schedule of one minute, and devices on loopback UDP whose clocks can be put forward. */
export async function newStage() {
  const rta = await startRta();
  afterAll(() => rta.stop());
  const admin = new OperatorClient(rta.url, rta.adminToken);
  await admin.setAnchorPolicy({ renewalSeconds: 60 });

  async function start(kind, verb, options) {
    const time = options.time ?? { ahead: 0 };
    const clock = { ...systemClock, now: () => Date.now() + time.ahead };
    const transport = await udpTransport('127.0.0.1:0');
    const device = await (kind === 'rsu' ? Rsu : Obu)[verb]({ url: rta.url, position, transport, clock, ...options });
    onTestFinished(() => device.close());
    // Nearly a whole period before the key is due, so that no renewal comes unasked.
    if (verb === 'enrol' && device.renewalDue) time.ahead = device.renewalDue - 59_000 - Date.now();
    const heard = [];
    device.on('warning', ({ error }) => heard.push(error.code));
    for (const name of ['key-renewed', 'self-revoked']) device.on(name, () => heard.push(name));
    return Object.assign(device, {
      at: transport.address,
      storage: options.storage,
      heard,
      time,
      /** Puts the clock where the key is due. */
      age: () => (time.ahead += Math.max(0, device.renewalDue - clock.now())),
      reopen: async (more) => {
        await device.close();
        return start(kind, 'open', { ...options, time, ...more });
      },
    });
  }

  return {
    rta,
    admin,
    open: (kind, storage, options) => start(kind, 'open', { storage, ...options }),
    enrol: async (kind, options = {}) =>
      start(kind, 'enrol', { storage: memoryStorage(), token: options.token ?? (await rta.token(kind)), ...options }),
    /** Enrols from an empty folder with nothing but the anchor. */
    join: (kind, anchor, options) =>
      start(kind, 'enrol', {
        storage: memoryStorage(),
        authority: Buffer.from(rta.authority).toString('hex'),
        anchor,
        ...options,
      }),
    actionsOn: async (device) => (await admin.audit({ device })).items.map(({ action }) => action).reverse(),
  };
}
