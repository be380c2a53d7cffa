import { distance, type Position } from '../../../protocol/core/place.ts';
import type { Address, Transport } from '../../device/radio/api/transport.ts';

/** The sample's radios carry this far, in metres: beyond the next mast's half way, and short of the next mast. */
const RANGE = 600;
const METRES_A_DEGREE = 111_195;

/** The place `metres` along the sample's road, which winds through Singapore. */
export function along(metres: number): Position {
  const degrees = (length: number): number => Number((length / METRES_A_DEGREE).toFixed(6));
  return { lat: 1.33 + degrees(400 * Math.sin(metres / 900)), lon: 103.82 + degrees(metres) };
}

/** Radios in one process. A frame reaches only those in range. */
export class Air {
  readonly #radios = new Map<Address, { at: () => Position; receive: (frame: Uint8Array, from: Address) => void }>();

  /** The radio of a device that is `at` some place. */
  radio(address: Address, at: () => Position): Transport {
    const send = (frame: Uint8Array, to: Address): void => {
      const other = this.#radios.get(to);
      if (!other || to === address || distance(at(), other.at()) > RANGE) return;
      const copy = frame.slice();
      setImmediate(() => this.#radios.get(to)?.receive(copy, address));
    };
    return {
      listen: (receive) => void this.#radios.set(address, { at, receive }),
      send,
      broadcast: (frame) => {
        for (const to of this.#radios.keys()) send(frame, to);
      },
      close: () => void this.#radios.delete(address),
    };
  }
}
