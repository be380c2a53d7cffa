import { FASTEST_MESSAGE_INTERVAL, SLOWEST_MESSAGE_INTERVAL } from '../frames/limits.ts';

/** A lower and an upper bound. */
export interface Bounds {
  readonly least: number;
  readonly most: number;
}

/** Equation 6: how long a pool of `keys` keys lasts, in milliseconds. */
export function poolLifetime(keys: number): Bounds {
  return { least: keys * FASTEST_MESSAGE_INTERVAL, most: keys * SLOWEST_MESSAGE_INTERVAL };
}
