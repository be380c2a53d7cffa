import { expect, test } from 'vitest';
import { MAX_BACKOFF } from '../../../../client/device/uplink/limits.ts';
import { SECOND } from '../../../../protocol/core/limits.ts';
import { collect, newRoad } from '../../../support/road.ts';
import { filesOf } from '../uplink/directory/rig.ts';

const cases = ['rsu', 'vehicle'].flatMap((kind) => [
  [kind, 1970, 'head-future', 'head-future'],
  [kind, 2099, 'head-stale', 'directory-stale'],
]);

test.each(cases)(
  'a device (%s) that boots in %d says so, loses nothing, and recovers once its clock is set',
  async (kind, year, inSync, inConnect) => {
    const road = await newRoad();
    const { air, rta } = road;
    const [rsu, doomed, other] = [await road.rsu(), await road.rsu(), await road.vehicle()];
    const first = await road[kind]();
    for (const device of [rsu, first, other]) await device.sync();
    if (kind === 'vehicle') await air.until(first.requestKey(other.id, rsu.at));
    const clock = air.clock(Date.UTC(year, 0) - air.time);
    const device = await road.restart(first, { clock });
    // A head that is newer than the one held is stored however stale it looks, since it may carry revocations.
    const kept = async () => ({ ...(await filesOf(device.options.storage)), 'rsus.head': undefined });
    const files = await kept();
    const naming = (code) => ({ code, message: expect.stringContaining(`clock says ${year}-01-01`) });

    await expect(device.sync()).rejects.toMatchObject(naming(inSync));
    await expect(air.until(device.connect(rsu.at))).rejects.toMatchObject(naming(inConnect));
    const [warnings, revoked] = [collect(device, 'warning', ({ error }) => error), collect(device, 'revoked')];
    device.follow();
    await air.run(0);
    expect(await kept()).toEqual(files);
    await air.run(15 * SECOND);
    expect(warnings).toContainEqual(expect.objectContaining(naming(inSync)));
    expect(warnings.length).toBeLessThanOrEqual(2);

    clock.skew = 0;
    // With the RTA and the RSU out of reach, only what the device held before can start this session.
    rta.online = false;
    const peer = kind === 'vehicle' ? other : rsu;
    expect((await road.connect(device, peer, { peer: peer.id }))[0].peer).toBe(peer.id);
    rta.online = true;
    rta.revoke(doomed.id);
    await air.run(2 * MAX_BACKOFF[kind]);
    expect([revoked, device.isRevoked]).toEqual([[{ id: doomed.id }], false]);
  },
);
