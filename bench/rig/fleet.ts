import { normalizeZ } from '@noble/curves/abstract/curve.js';
import { p256 } from '@noble/curves/nist.js';
import { compress } from '../../protocol/api/keys/spelling.ts';
import { fingerprintOf } from '../../protocol/api/matching.ts';

/** A vehicle as a factory lists it. */
export interface Vehicle {
  /** Uncompressed, in hex, which is how `sakmp import` sends a key. */
  readonly key: string;
  readonly vin: string;
  readonly plate: string;
}

const POINT_BYTES = 65;
const POINTS_AT_ONCE = 1000;
const PLATES = 36 ** 6;
/** Shares no factor with the number of plates, so no two vehicles get the same one. */
const PLATE_STRIDE = 134_775_811;

/** The fingerprint of a {@link Vehicle}'s key. */
export function fingerprintOfPoint(key: string): string {
  return fingerprintOf(Buffer.from(compress(key), 'hex'));
}

/** Vehicles with distinct valid keys, VINs in the order of a production line, and plates in no order. */
export class Fleet {
  readonly #points: Buffer;

  /** Each key is the one before plus a random point, which costs a fraction of making a key pair. */
  constructor(size: number) {
    this.#points = Buffer.alloc(size * POINT_BYTES);
    const step = p256.Point.fromBytes(p256.keygen().publicKey);
    let point = step;
    for (let first = 0; first < size; first += POINTS_AT_ONCE) {
      const points = Array.from({ length: Math.min(POINTS_AT_ONCE, size - first) }, () => {
        point = point.add(step);
        return point;
      });
      for (const [index, { x, y }] of normalizeZ(p256.Point, points).entries()) {
        const hex = `04${x.toString(16).padStart(64, '0')}${y.toString(16).padStart(64, '0')}`;
        this.#points.write(hex, (first + index) * POINT_BYTES, 'hex');
      }
    }
  }

  at(index: number): Vehicle {
    const plate = (index * PLATE_STRIDE) % PLATES;
    return {
      key: this.#key(index),
      vin: `WVWZZZ1JZ${String(index).padStart(8, '0')}`,
      plate: `S ${plate.toString(36).toUpperCase().padStart(6, '0')}`,
    };
  }

  /** The vehicles from `from` up to `to`, in lists of at most `rows`. */
  *chunks(from: number, to: number, rows: number): Generator<Vehicle[]> {
    for (let first = from; first < to; first += rows) {
      yield Array.from({ length: Math.min(rows, to - first) }, (_, index) => this.at(first + index));
    }
  }

  #key(at: number): string {
    return this.#points.toString('hex', at * POINT_BYTES, (at + 1) * POINT_BYTES);
  }
}
