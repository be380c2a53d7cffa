import { onTestFinished } from 'vitest';
import { memoryStorage } from '../../client/index.ts';
import { nativeCrypto } from '../../client/node/index.ts';
import { Simulation } from '../../client/simulator/index.ts';
import { stealable } from './thief.ts';

export const HERE = { lat: 1.3, lon: 103.8 };

/** A position `metres` east of HERE. */
export function east(metres) {
  return { lat: HERE.lat, lon: HERE.lon + metres / 111_166 };
}

/** A provider that counts its public-key operations, and notes the key and nonce of all that it seals. */
export function spyCrypto(base = nativeCrypto) {
  const spy = {
    ...base,
    operations: 0,
    sealed: [],
    secret(scalar) {
      spy.operations++;
      const secret = base.secret(scalar);
      const agree = (peer) => {
        spy.operations++;
        spy.agreements++;
        return secret.agree(peer);
      };
      return { publicKey: secret.publicKey, agree };
    },
    agreements: 0,
    commitment(...args) {
      spy.operations++;
      return base.commitment(...args);
    },
    verifyEcdsa(...args) {
      spy.operations++;
      return base.verifyEcdsa(...args);
    },
    seal(key, nonce, ...rest) {
      spy.sealed.push(Buffer.concat([key, nonce]).toString('hex'));
      return base.seal(key, nonce, ...rest);
    },
  };
  return spy;
}

/** Collects a device's or a group's events of one name. */
export function collect(source, name, pick = (event) => event) {
  const events = [];
  source.on(name, (event) => events.push(pick(event)));
  return events;
}

/** The frames that devices send of their own accord to spread bulletins. */
export const GOSSIP = ['beacon', 'want', 'bulletin'];

/** Collects every frame that is sent from now on, but for gossip. */
export function record(air, isWanted = ({ type }) => !GOSSIP.includes(type)) {
  const frames = [];
  air.taps.push((sent) => void (isWanted(sent) && frames.push(sent)));
  return frames;
}

/** Swallows the next frame of a type, and resolves with it. */
export function intercept(air, type) {
  const { promise, resolve } = Promise.withResolvers();
  const tap = (sent) => {
    if (sent.type !== type) return true;
    air.taps = air.taps.filter((other) => other !== tap);
    resolve(sent);
    return false;
  };
  air.taps.push(tap);
  return air.until(promise);
}

const thefts = new WeakMap();

/** A simulation that closes with its test. Each device has `at`, its address, and `options`. */
export async function newRoad({ seed = 1, parameters } = {}) {
  const world = await Simulation.create({ seed, parameters });
  const { air, rta } = world;
  air.largestFrame = 0;
  air.taps.push(({ frame }) => {
    air.largestFrame = Math.max(air.largestFrame, frame.length);
  });
  const start = async (how, { at, skew, ...given } = {}) => {
    const options = { clock: air.clock(skew), storage: memoryStorage(), position: HERE, ...given };
    const theft = stealable(rta, options);
    const device = await how({ ...options, ...theft.options, ...(at && { address: at }) });
    thefts.set(device, theft);
    return Object.assign(device, { at: world.addressOf(device), options });
  };
  const road = {
    air,
    rta,
    rsu: (options) => start((all) => world.rsu(all), options),
    vehicle: (options) => start((all) => world.vehicle(all), options),
    restart: (device, options) => start((all) => world.restart(device, all), { ...device.options, ...options }),
    /** Syncs every device, then switches the RTA off. */
    async goOffline() {
      for (const device of world.devices) await device.sync();
      rta.online = false;
    },
    /** Revokes a device, and lets only `informed` hear of it. */
    async revoke(device, ...informed) {
      rta.revoke(device.id);
      const { online } = rta;
      rta.online = true;
      for (const other of informed) await other.sync();
      rta.online = online;
    },
    /** Connects and gives both ends of the session. */
    async connect(from, to, options) {
      const far = to.once('session');
      const near = await air.until(from.connect(to.at, options));
      return [near, (await far).session];
    },
    close: () => world.close(),
  };
  onTestFinished(road.close);
  return road;
}

/** An RSU and a vehicle that have synced, with the RTA switched off. */
export async function newPair({ rsu: rsuOptions, car: carOptions, ...options } = {}) {
  const road = await newRoad(options);
  const rsu = await road.rsu(rsuOptions);
  const car = await road.vehicle(carOptions);
  await road.goOffline();
  return { ...road, rsu, car, road };
}

/** Makes a device of a road carry on after its revocation, which must be yet to come. */
export function ignoreRevocation(device) {
  return thefts.get(device).steal(device);
}

/** Has each device broadcast its address, until the function that this gives is called. */
export function chatter(air, devices, interval = 100) {
  const stops = new Map();
  const beat = (device) => {
    device.broadcast(device.at).catch(() => undefined);
    stops.set(
      device,
      air.after(interval, () => beat(device)),
    );
  };
  for (const device of devices)
    stops.set(
      device,
      air.after(air.chance() * interval, () => beat(device)),
    );
  return () => [...stops.values()].map((stop) => stop());
}

/** From now on devices hear only those in the same set. */
export function partition(air, ...sets) {
  const has = (set, address) => set.some(({ at }) => at === address);
  air.reaches = (from, to) => sets.some((set) => has(set, from) && has(set, to));
}
