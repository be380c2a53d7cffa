import { labelledHash } from '../crypto/labels.ts';
import type { Place } from '../place.ts';
import type { Parameters } from '../setup/parameters.ts';
import { determinant, mod, type Plane } from '../setup/planes.ts';

/** A point of the m × m × m space. */
export type Point = readonly [x: number, y: number, z: number];

/** The grid cell of a place, in whole numbers so that both sides get the same. A device with no fix is at 0, 0, 0. */
export function cellOf(place: Place | undefined, { grid, m }: Parameters): Point {
  return place ? [Math.floor(place.east / grid) % m, Math.floor(place.north / grid) % m, place.up % m] : [0, 0, 0];
}

/** The third point of paper §IV-D: each nonce, and a hash of both, read as big-endian numbers modulo m. */
export function noncePoint(authority: Uint8Array, nonceI: Uint8Array, nonceR: Uint8Array, m: number): Point {
  const reduce = (bytes: Uint8Array): number => bytes.reduce((rest, byte) => (rest * 256 + byte) % m, 0);
  return [reduce(nonceI), reduce(nonceR), reduce(labelledHash('nonce-point', authority, nonceI, nonceR))];
}

/** By Fermat's little theorem. These numbers are public, and small enough for exact floating point. */
function inverse(value: number, m: number): number {
  let result = 1;
  for (let base = value, exponent = m - 2; exponent > 0; base = (base * base) % m, exponent >>>= 1) {
    if (exponent & 1) result = (result * base) % m;
  }
  return result;
}

/** Where three planes meet, each laid through its own point (equation 1). */
export function solve(
  planes: readonly [Plane, Plane, Plane],
  points: readonly [Point, Point, Point],
  m: number,
): Point {
  const [p, q, r] = planes;
  // Each plane is b·x + a·y + z = d. Taking the first from the other two leaves a 2 × 2 system for Cramer's rule.
  const d = ({ a, b }: Plane, [i, j, k]: Point): number => (b * i + a * j + k) % m;
  const dp = d(p, points[0]);
  const dq = d(q, points[1]) - dp;
  const dr = d(r, points[2]) - dp;
  const scale = inverse(determinant(p, q, r, m), m);
  const x = mod((dq * (r.a - p.a) - dr * (q.a - p.a)) * scale, m);
  const y = mod(((q.b - p.b) * dr - (r.b - p.b) * dq) * scale, m);
  return [x, y, mod(dp - p.b * x - p.a * y, m)];
}
