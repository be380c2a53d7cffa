import { distance, type Position } from '../../../protocol/core/place.ts';
import { systemClock } from '../../device/platform/clock.ts';
import type { Address } from '../../device/radio/api/transport.ts';
import { Air } from '../../simulator/air.ts';

/** The sample's radios carry this far, in metres: beyond the next mast's half way, and short of the next mast. */
const RANGE = 600;
const METRES_A_DEGREE = 111_195;

/** The place `metres` along the sample's road, which winds through Singapore. */
export function along(metres: number): Position {
  const degrees = (length: number): number => Number((length / METRES_A_DEGREE).toFixed(6));
  return { lat: 1.33 + degrees(400 * Math.sin(metres / 900)), lon: 103.82 + degrees(metres) };
}

/** A radio channel in real time. A frame reaches only those in range, by the positions in `places`. */
export function airOver(places: ReadonlyMap<Address, () => Position>): Air {
  const air = new Air(1, systemClock);
  air.reaches = (from, to) => {
    const [sender, receiver] = [places.get(from), places.get(to)];
    return !!sender && !!receiver && distance(sender(), receiver()) <= RANGE;
  };
  return air;
}
