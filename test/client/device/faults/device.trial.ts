import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { inspect } from 'node:util';
import * as fc from 'fast-check';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { MAX_BACKOFF, STALL_TIMEOUT } from '../../../../client/device/uplink/limits.ts';
import { memoryStorage } from '../../../../client/device/uplink/storage/memory.ts';
import { Uplink } from '../../../../client/device/uplink/uplink.ts';
import { fileStorage } from '../../../../client/node/file-storage.ts';
import { SECOND } from '../../../../protocol/core/limits.ts';
import { LAUNCHER, sakmp, spawnSakmp, tempFolder } from '../../../support/cli.ts';
import { codeOf } from '../../../support/outcome.ts';
import { startRta } from '../../../support/rta.ts';
import { draw, PATIENCE, SEED } from '../../../support/trials.ts';
import { recorder } from '../uplink/directory/rig.ts';
import { fastClock } from './fast-clock.ts';
import { startProxy } from './proxy.ts';

const rta = {};
beforeAll(async () => void Object.assign(rta, await startRta()));
afterAll(() => rta.stop());

async function enrolled(kind, storage = memoryStorage()) {
  const device = await Uplink.enrol(kind, { url: rta.url, storage, token: await rta.token(kind) }, () => {});
  await device.close();
  return device.id;
}

async function hasConfirmed(id, version) {
  const { pending, offline } = (await rta.api('GET', `/v1/propagation/vehicles/${version}`)).body;
  return ![...pending.ids, ...offline.ids].includes(id);
}

describe(`an RSU behind a faulty network (SEED=${SEED})`, () => {
  const CODES = {
    cut: 'rta-unreachable',
    stall: 'rta-unreachable',
    blackhole: 'rta-unreachable',
    429: 'rate-limited',
    500: 'bad-response',
    portal: 'bad-response',
    endless: 'bad-response',
    oversized: 'rta-unreachable',
  };
  const faults = Object.keys(CODES);

  test('warns, backs off, caps what it reads, and gets every revocation by deltas', PATIENCE, async () => {
    const [storage, proxy, clock, heard] = [memoryStorage(), await startProxy(rta.url), fastClock(), recorder()];
    onTestFinished(() => proxy.close());
    const order = (await draw(fc.shuffledSubarray(faults, { minLength: faults.length }), 1)).flat();
    const cars = [];
    for (const _ of order) cars.push(await enrolled('vehicle'));
    const id = await enrolled('rsu', storage);
    const [requests, credentials] = [[], new Set()];
    const watched = (url, init) => {
      requests.push({ url, at: clock.elapsed });
      if (init.headers.authorization) credentials.add(init.headers.authorization.split(' ')[1]);
      return fetch(url, init);
    };
    const rsu = await Uplink.open('rsu', { storage, url: proxy.url, clock, fetch: watched }, heard.emit);
    onTestFinished(() => rsu.close());
    const state = () => heard.of('feed').at(-1)?.state;
    rsu.follow();
    await expect.poll(state).toBe('live');

    for (const [round, fault] of order.entries()) {
      await rsu.sync();
      const [earlier, asked] = [heard.events.length, requests.length];
      const warnings = () => heard.events.slice(earlier).flatMap(({ error }) => error?.code ?? []);
      const syncs = () => requests.slice(asked).filter(({ url }) => url.endsWith('/v1/sync'));
      const lastGap = () => syncs().at(-1)?.at - syncs().at(-2)?.at;
      const isSilent = fault === 'stall' || fault === 'blackhole';
      clock.expectsSilence = isSilent;
      proxy.fail(fault);
      const { version } = await rta.revoke(cars[round]);
      await expect.poll(warnings, { message: fault }).toContain(CODES[fault]);
      if (fault !== 'oversized') {
        // The ninth pause has reached the ceiling. The one after a 429 is as long as its Retry-After.
        await expect.poll(() => syncs().length, { message: fault }).toBeGreaterThan(fault === '429' ? 2 : 9);
        expect(lastGap(), fault).toBeGreaterThanOrEqual(fault === '429' ? 20 * SECOND : MAX_BACKOFF.rsu / 2);
        expect([state(), await hasConfirmed(id, version)], fault).toEqual(['offline', false]);
      }
      clock.expectsSilence = false;
      proxy.heal();
      await expect.poll(() => hasConfirmed(id, version), { message: fault }).toBe(true);
      await expect.poll(state, { message: fault }).toBe('live');
      // The feed may be back first, and a sync loop that has not recovered yet does not repeat its last warning.
      const recovered = clock.elapsed + STALL_TIMEOUT + MAX_BACKOFF.rsu;
      await expect.poll(() => clock.elapsed, { message: fault }).toBeGreaterThan(recovered);
    }

    expect(heard.of('revoked').map((event) => event.id)).toEqual(cars);
    expect(requests.filter(({ url }) => url.includes('/pieces/'))).toEqual([]);
    // Beyond the cap of 1 MiB, only what the sockets' buffers hold.
    await expect.poll(proxy.mostPoured).toBeLessThan(32 * 2 ** 20);
    const told = inspect([heard.events, requests], { depth: null, maxArrayLength: null, maxStringLength: null });
    expect(credentials.size).toBeGreaterThan(0);
    for (const credential of credentials) expect(told).not.toContain(credential);
  });
});

describe(`a real RSU process (SEED=${SEED})`, () => {
  const serve = (dir, options) =>
    spawnSakmp(['rsu', '--json', '--dir', dir, '--listen', '127.0.0.1:0', '--at', '1.3,103.8'], options);

  async function newRsu() {
    const dir = join(tempFolder(), 'rsu');
    return { dir, id: await enrolled('rsu', fileStorage(dir)) };
  }

  /** Opens the folder as a restart would. */
  async function restarted(dir, use) {
    const device = await Uplink.open('rsu', { storage: fileStorage(dir) }, () => {});
    try {
      await use(device, (id) => codeOf(() => device.mirror.keyOf(id)));
    } finally {
      await device.close();
    }
  }

  test('refuses a second one on its folder, and holds an acknowledged revocation after SIGKILL', async () => {
    const car = await enrolled('vehicle');
    const { dir, id } = await newRsu();
    const rsu = serve(dir);
    await rsu.event('listening');
    const second = await sakmp(['sync', '--dir', dir]);
    expect(second).toMatchObject({
      code: 1,
      stderr: expect.stringContaining(`Process ${rsu.child.pid} is using ${dir}`),
    });
    const { version } = await rta.revoke(car);
    await expect.poll(() => hasConfirmed(id, version)).toBe(true);
    await rsu.stop('SIGKILL');
    await restarted(dir, (_, lookUp) => expect(lookUp(car)).toBe('peer-revoked'));
  });

  test('that is killed inside a write starts from the version before it or after it', PATIENCE, async () => {
    const { dir, id } = await newRsu();
    const hook = fileURLToPath(new URL('die-in-write.ts', import.meta.url));
    const shares = await draw(fc.noBias(fc.integer({ min: 0, max: 10 })), 2);
    for (const [round, share] of shares.entries()) {
      const [car, bystander] = [await enrolled('vehicle'), await enrolled('vehicle')];
      await restarted(dir, (device) => device.sync());
      const { version } = await rta.revoke(car);
      const env = { DIE_FILE: round % 2 ? 'vehicles.head' : '.journal', DIE_SHARE: `${share / 10}` };
      const rsu = serve(dir, { env, through: [process.execPath, '--import', hook, LAUNCHER] });
      await rsu.ended;
      expect([rsu.child.signalCode, await hasConfirmed(id, version)]).toEqual(['SIGKILL', false]);
      await restarted(dir, async (device, lookUp) => {
        const isStored = round % 2 === 1 || share === 10;
        expect([lookUp(car), lookUp(bystander)]).toEqual([isStored ? 'peer-revoked' : 'accepted', 'accepted']);
        await device.sync();
      });
      await restarted(dir, (_, lookUp) => expect(lookUp(car)).toBe('peer-revoked'));
      expect(readdirSync(dir).filter((name) => name.startsWith('.'))).toEqual([]);
    }
  });

  test('that can write no byte obeys a revocation, does not acknowledge it, and restarts without that key', async () => {
    const car = await enrolled('vehicle');
    const { dir, id } = await newRsu();
    const rsu = serve(dir, { through: ['sh', '-c', 'ulimit -f 0 && exec "$@"', 'sh', process.execPath, LAUNCHER] });
    await rsu.event('listening');
    const { version } = await rta.revoke(car);
    expect(await rsu.event('revoked')).toMatchObject({ id: car });
    expect(await rsu.event('warning')).toMatchObject({
      code: 'storage-failed',
      message: expect.stringContaining('EFBIG'),
    });
    expect((await rsu.stop()).code).toBe(0);
    expect(await hasConfirmed(id, version)).toBe(false);
    await restarted(dir, async (device, lookUp) => {
      expect(lookUp(car)).toBe('directory-stale');
      await device.sync();
      expect(lookUp(car)).toBe('peer-revoked');
    });
  });

  test.each([
    ['1970', 0],
    ['2099', Date.UTC(2099, 0)],
  ])('whose clock is in %s says so in "sakmp sync"', async (year, time) => {
    const { dir } = await newRsu();
    const through = [process.execPath, '--import', `data:text/javascript,Date.now=()=>${time}`, LAUNCHER];
    const { code, stderr } = await sakmp(['sync', '--dir', dir], { through });
    expect([code, stderr]).toEqual([1, expect.stringContaining(`this device's clock says ${year}-01-01`)]);
  });
});
