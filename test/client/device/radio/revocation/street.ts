import { SECOND } from '../../../../../protocol/core/limits.ts';
import { rejectionOf } from '../../../../support/outcome.ts';
import { collect, ignoreRevocation, newRoad, partition } from '../../../../support/road.ts';

/** A connected RSU, and vehicles that have synced and never will again. `thief` is to be revoked. */
export async function newStreet({ seed, loss = 0, car, ...both } = {}) {
  const road = await newRoad({ seed });
  const rsu = await road.rsu(both);
  const [ann, ben] = [await road.vehicle({ ...both, ...car }), await road.vehicle(both)];
  const thief = ignoreRevocation(await road.vehicle(both));
  rsu.follow();
  await road.air.run(SECOND);
  road.air.loss = loss;
  /** Whether `hearer` accepts any of the sender's next broadcasts, with no loss and nobody else in range. */
  const believes = async (hearer, sender) => {
    const { air } = road;
    const { reaches, loss } = air;
    const heard = collect(hearer, 'broadcast', ({ address }) => address);
    partition(air, [hearer, sender]);
    air.loss = 0;
    await air.run(2 * SECOND);
    await rejectionOf(sender.broadcast('brake'));
    await air.run(10);
    Object.assign(air, { reaches, loss });
    return heard.includes(sender.at);
  };
  return { ...road, road, rsu, ann, ben, thief, believes };
}

/** Registers `count` vehicles, and gives their slots. */
export function addFleet(rta, count) {
  const slots = Array.from({ length: count }, (_, at) => rta.size('vehicle') + at);
  const key = rta.keyOf('V-0');
  for (const part of chunks(slots))
    rta.change(
      'vehicle',
      part.map((slot) => ({ slot, key })),
    );
  return slots;
}
export const chunks = (all) =>
  Array.from({ length: Math.ceil(all.length / 4000) }, (_, at) => all.slice(4000 * at, 4000 * at + 4000));
