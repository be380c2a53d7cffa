import { type DeviceId, packId } from '../core/ids.ts';
import { DAY, MINUTE } from '../core/limits.ts';

/** The time between two renewals. Each is a change that every RSU stores, so the default is long. */
export const RENEWAL_PERIOD = { least: MINUTE, usual: 30 * DAY, most: 366 * DAY } as const;

/** 2³² over the golden ratio: its multiples spread any run of consecutive IDs evenly over a period. */
const GOLDEN = 0x9e3779b9;

/** When a key from the time `since` is due. Each ID has its own moment in the period, so no key outlives one. */
export function renewalDue(id: DeviceId, since: number, period: number): number {
  const phase = Math.floor(((Math.imul(packId(id), GOLDEN) >>> 0) / 2 ** 32) * period);
  return phase + (Math.floor((since - phase) / period) + 1) * period;
}
