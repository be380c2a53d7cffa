import type { Random } from '../crypto/provider.ts';

/** The constants of one plane of equation 1: `z − k + a(y − j) + b(x − i) = 0 (mod m)` through the point (i, j, k). */
export interface Plane {
  readonly a: number;
  readonly b: number;
}

/** The remainder from 0 to m − 1, also for a negative value. */
function mod(value: number, m: number): number {
  return ((value % m) + m) % m;
}

/** The determinant of three planes' coefficients. Their system has one solution exactly when it is not 0. */
export function determinant(p: Plane, q: Plane, r: Plane, m: number): number {
  return mod((q.b - p.b) * (r.a - p.a) - (r.b - p.b) * (q.a - p.a), m);
}

// Distinct constants, which is all that the paper asks for, do not give full rank: every triple is checked.
function fits(planes: readonly Plane[], next: Plane, m: number): boolean {
  const constants = [...planes, next].flatMap(({ a, b }) => [a, b]);
  if (new Set(constants).size < constants.length || constants.some((c) => c < 1 || c >= m)) return false;
  return planes.every((p, index) => planes.slice(index + 1).every((q) => determinant(p, q, next, m) !== 0));
}

/** Whether the constants are distinct, from 1 to m − 1, and every triple of planes is regular. */
export function arePlanesRegular(planes: readonly Plane[], m: number): boolean {
  return planes.every((plane, index) => fits(planes.slice(0, index), plane, m));
}

/** Draws planes until `count` of them are regular together. */
export function choosePlanes(count: number, m: number, random: Random): Plane[] {
  const draw = (): number => random(4).reduce((value, byte) => value * 256 + byte, 0) % m;
  const planes: Plane[] = [];
  while (planes.length < count) {
    const next = { a: draw(), b: draw() };
    if (fits(planes, next, m)) planes.push(next);
  }
  return planes;
}
