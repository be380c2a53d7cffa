import { SakmpError } from '../core/errors.ts';
import type { DeviceId } from '../core/ids.ts';
import type { Place } from '../core/place.ts';
import { distance, toPosition } from '../core/place.ts';
import { MEASUREMENT_TOLERANCE } from '../frames/limits.ts';

/** What a device judges a peer's place by. */
export interface RangeCheck {
  readonly here: Place | undefined;
  /** Where the peer was measured to be. */
  readonly measured: Place | undefined;
  /** In metres. */
  readonly range: number;
  readonly allowNoFix: boolean | undefined;
}

/** Throws `out-of-range` or `no-position` unless `id` may be where it claims (paper §V-A). */
export function demandInRange(
  id: DeviceId,
  claimed: Place | undefined,
  { here, measured, range, allowNoFix }: RangeCheck,
): void {
  const claim = claimed ?? measured;
  if (!claim) {
    if (!here || allowNoFix) return;
    throw new SakmpError('no-position', `${id} has no position fix. Set allowNoFix to accept such peers.`);
  }
  const demandWithin = (metres: number, most: number, of: string): void => {
    if (!(metres <= most)) {
      throw new SakmpError(
        'out-of-range',
        `${id} claims a place ${Math.round(metres)} m from ${of}; the limit is ${most} m.`,
      );
    }
  };
  if (here) demandWithin(distance(toPosition(claim), toPosition(here)), range, 'this device');
  if (measured)
    demandWithin(distance(toPosition(claim), toPosition(measured)), MEASUREMENT_TOLERANCE, 'where it was measured');
}
