import { createHash } from 'node:crypto';
import { Mirror } from '../../../../../client/device/uplink/directory/mirror.ts';
import { DEFAULT_MAX_AGE } from '../../../../../client/device/uplink/limits.ts';
import { memoryStorage } from '../../../../../client/device/uplink/storage/memory.ts';
import { nativeCrypto } from '../../../../../client/node/native-crypto.ts';
import { MAX_CHANGE_ENTRIES } from '../../../../../protocol/core/limits.ts';
import { newPublisher } from '../../../../support/publisher.ts';

/** A clock that moves only when told to. `set` jumps, as when someone sets a real one, and fires no timer. */
export function manualClock(start = Date.UTC(2030, 0, 1)) {
  const timers = new Set();
  let [elapsed, offset] = [0, start];
  const settle = () => new Promise((resolve) => setImmediate(resolve));
  return {
    timers,
    now: () => offset + elapsed,
    set(time) {
      offset = time - elapsed;
    },
    after(delay, callback) {
      const timer = { at: elapsed + delay, callback };
      timers.add(timer);
      return () => timers.delete(timer);
    },
    async advance(span) {
      const end = elapsed + span;
      for (await settle(); ; await settle()) {
        const [next] = [...timers].filter(({ at }) => at <= end).sort((a, b) => a.at - b.at);
        if (!next) break;
        timers.delete(next);
        elapsed = next.at;
        next.callback();
      }
      elapsed = end;
    },
  };
}

/** Collects events. `of` gives those of one name. */
export function recorder() {
  const events = [];
  return {
    events,
    emit: (name, event) => events.push({ name, ...event }),
    of: (name) => events.filter((event) => event.name === name),
  };
}

/** Bytes in the shape of a key. A directory does not check that they are on the curve. */
export function keyFor(seed) {
  return Uint8Array.of(2, ...createHash('sha256').update(String(seed)).digest());
}

/** Registers `count` more devices, in as few versions as possible. */
export function grow(publisher, kind, count) {
  for (let left = count; left > 0; left -= MAX_CHANGE_ENTRIES) {
    const first = publisher.size(kind);
    const entry = (_, at) => ({ slot: first + at, key: keyFor(first + at) });
    publisher.change(kind, Array.from({ length: Math.min(left, MAX_CHANGE_ENTRIES) }, entry));
  }
}

/** Open memory storage that holds `files`. */
export async function storageWith(files = {}) {
  const storage = memoryStorage();
  await storage.open();
  for (const [name, bytes] of Object.entries(files)) await storage.write(name, bytes);
  return storage;
}

/** Every blob of a storage by its name. */
export async function filesOf(storage) {
  const names = (await storage.list()).sort();
  return Object.fromEntries(await Promise.all(names.map(async (name) => [name, await storage.read(name)])));
}

/** A publisher with `rsus` RSUs on a manual clock, and `open`, which gives a mirror of it with its events. */
export async function newRig(rsus = 3) {
  const clock = manualClock();
  const publisher = await newPublisher({ clock });
  grow(publisher, 'rsu', rsus);
  const open = async (options = {}) => {
    const heard = recorder();
    const storage = options.storage ?? (await storageWith());
    const { authority } = publisher;
    const defaults = { authority, kinds: ['rsu'], crypto: nativeCrypto, clock, maxAge: DEFAULT_MAX_AGE };
    return { ...heard, storage, mirror: await Mirror.open({ ...defaults, emit: heard.emit, ...options, storage }) };
  };
  const synced = async (options) => {
    const device = await open(options);
    await device.mirror.sync(publisher.source);
    device.events.length = 0;
    return device;
  };
  return { clock, publisher, source: publisher.source, open, synced };
}

/** A source that notes each request in `asked`, and then runs `before`, which may throw or change things. */
export function watched(source, before = () => {}) {
  const asked = [];
  const through = (method) => async (kind, position) => {
    asked.push(`${method} ${position}`);
    await before(method, position);
    return source[method](kind, position);
  };
  return { asked, trust: source.trust, delta: through('delta'), piece: through('piece') };
}
