import { demandPositive, SakmpError } from '../core/errors.ts';
import { type Bounds, poolLifetime } from '../key-derivation/lifetime.ts';

/** How a vehicle moves along a road. */
export interface Travel {
  /** Its average speed in km/h. */
  readonly speed: number;
  /** Metres from one RSU to the next. */
  readonly spacing: number;
}

/** How far a key pool carries a vehicle (paper §IV-E). */
export interface HandoverPlan {
  /** Equation 6. */
  readonly seconds: Bounds;
  /** Equation 7. */
  readonly metres: Bounds;
  /** RSUs that the vehicle reaches in that distance. */
  readonly rsus: Bounds;
}

/** Equations 6 and 7 for a pool of `keys` keys. */
export function planHandover(keys: number, { speed, spacing }: Travel): HandoverPlan {
  if (!(speed >= 0 && spacing > 0 && Number.isFinite(speed))) {
    throw new SakmpError('invalid-argument', 'A handover needs a speed in km/h and a positive spacing in metres.');
  }
  demandPositive('The number of keys', keys, 'keys');
  const scale = ({ least, most }: Bounds, by: (value: number) => number): Bounds => ({
    least: by(least),
    most: by(most),
  });
  const lifetime = poolLifetime(keys);
  // Multiplied first, so that whole distances come out whole.
  const metres = scale(lifetime, (milliseconds) => (speed * milliseconds) / 3600);
  return {
    seconds: scale(lifetime, (milliseconds) => milliseconds / 1000),
    metres,
    rsus: scale(metres, (distance) => Math.floor(distance / spacing)),
  };
}
