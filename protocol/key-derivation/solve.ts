import type { Place } from '../core/place.ts';
import { labelledHash } from '../crypto/labels.ts';
import type { Parameters } from '../setup/parameters.ts';
import { determinant, type Plane } from '../setup/planes.ts';

/** A point of the m × m × m space. */
export type Point = readonly [x: number, y: number, z: number];

/** The grid cell of a place, in whole numbers so that both sides get the same. A device with no fix is at 0, 0, 0. */
export function cellOf(place: Place | undefined, { grid, m }: Parameters): Point {
  return place ? [Math.floor(place.east / grid) % m, Math.floor(place.north / grid) % m, place.up % m] : [0, 0, 0];
}

/** The third point of paper §IV-D: each nonce, and a hash of both, read as big-endian numbers modulo m. */
export function noncePoint(authority: Uint8Array, nonceI: Uint8Array, nonceR: Uint8Array, m: number): Point {
  const read = (bytes: Uint8Array): number => {
    let rest = 0;
    for (let at = 0; at < bytes.length; at++) rest = (rest * 256 + (bytes[at] as number)) % m;
    return rest;
  };
  return [read(nonceI), read(nonceR), read(labelledHash('nonce-point', authority, nonceI, nonceR))];
}

/** The remainder from 0 to m − 1. These numbers are public and exact in floating point, where `%` is slow. */
function reduce(value: number, m: number): number {
  return (value - m * Math.floor(value / m)) | 0;
}

/** The inverses that were needed so far under the latest modulus. */
let inverses = new Uint16Array(0);

/** By Fermat's little theorem. */
function inverse(value: number, m: number): number {
  if (inverses.length !== m) inverses = new Uint16Array(m);
  if (!inverses[value]) {
    let result = 1;
    for (let base = value, exponent = m - 2; exponent > 0; base = reduce(base * base, m), exponent >>>= 1) {
      if (exponent & 1) result = reduce(result * base, m);
    }
    inverses[value] = result;
  }
  return inverses[value] as number;
}

/** Each plane is b·x + a·y + z = d. */
function constantOf({ a, b }: Plane, point: Point, m: number): number {
  return reduce(b * point[0] + a * point[1] + point[2], m);
}

/** Where three planes meet, each laid through its own point (equation 1). */
export function solve(
  planes: readonly [Plane, Plane, Plane],
  points: readonly [Point, Point, Point],
  m: number,
): Point {
  const [p, q, r] = planes;
  // Taking the first plane from the other two leaves a 2 × 2 system for Cramer's rule.
  const dp = constantOf(p, points[0], m);
  const dq = constantOf(q, points[1], m) - dp;
  const dr = constantOf(r, points[2], m) - dp;
  const scale = inverse(determinant(p, q, r, m), m);
  const x = reduce(reduce(dq * (r.a - p.a) - dr * (q.a - p.a), m) * scale, m);
  const y = reduce(reduce((q.b - p.b) * dr - (r.b - p.b) * dq, m) * scale, m);
  return [x, y, reduce(dp - p.b * x - p.a * y, m)];
}
