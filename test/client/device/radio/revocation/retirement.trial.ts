import { expect, test } from 'vitest';
import { MAX_LIST_PAGES, MINUTE, SECOND } from '../../../../../protocol/core/limits.ts';
import { partition } from '../../../../support/road.ts';
import { addFleet, chunks, newStreet } from './street.ts';

test('a revocation does not wait behind 100,000 retirements, which follow it', async () => {
  const { air, rta, rsu, ann, ben, thief, believes } = await newStreet({ loss: 0.1 });
  partition(air);
  rta.revoke(thief.id);
  for (const part of chunks(addFleet(rta, 100_000)))
    rta.change(
      'vehicle',
      part.map((slot) => ({ slot })),
      'retirement',
    );
  const retired = air.time;
  await air.until(rsu.sync());
  partition(air, [rsu, ann]);
  await air.run(SECOND);
  rta.revoke(ben.id);
  await air.run(SECOND);
  expect(ann.bulletin('vehicle').completeUntil).toBeLessThan(retired);
  expect([await believes(ann, thief), await believes(ann, ben)]).toEqual([false, false]);
  await air.run(4 * MINUTE);
  expect(ann.bulletin('vehicle').listed).toBe(100_002);
  expect(ann.uplink.bulletins.pagesFor(ben.uplink.bulletins.want(), Infinity).length).toBeLessThan(MAX_LIST_PAGES);
}, 300_000);
