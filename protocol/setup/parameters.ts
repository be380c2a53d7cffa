import { type Reader, Writer } from '../core/bytes.ts';
import { SakmpError } from '../core/errors.ts';
import { MAX_MODULUS, MAX_PLANES, MIN_MODULUS, MIN_PLANES } from '../core/limits.ts';
import type { Random } from '../crypto/provider.ts';
import { arePlanesRegular, choosePlanes, type Plane } from './planes.ts';

/** What two devices need to derive the same key pool (paper §IV-A). None of it is secret. */
export interface Parameters {
  /** Rises with every new set. */
  readonly epoch: number;
  /** The prime side of the 3D space. */
  readonly m: number;
  readonly planes: readonly Plane[];
  /** The side of a grid cell, in 10⁻⁷ degrees. */
  readonly grid: number;
  /** Solutions are reduced modulo `num` (paper §VI-E). `num = m` is the unreduced form. */
  readonly num: number;
  /** The range in which an initiator may choose another `num`. */
  readonly minNum: number;
  readonly maxNum: number;
  /** The fewest plane triples that an initiator may choose. Each gives six keys. */
  readonly minTriples: number;
}

/** What an operator may set. The defaults are the paper's: m 4999, 10 planes, num 100, cells of about a metre. */
export interface ParameterChoice {
  readonly m?: number | undefined;
  readonly planes?: number | undefined;
  readonly grid?: number | undefined;
  readonly num?: number | undefined;
  readonly minNum?: number | undefined;
  readonly maxNum?: number | undefined;
  readonly minTriples?: number | undefined;
}

/** How many unordered triples `planes` planes have. */
function tripleCount(planes: number): number {
  return (planes * (planes - 1) * (planes - 2)) / 6;
}

function isPrime(value: number): boolean {
  for (let divisor = 2; divisor * divisor <= value; divisor++) if (value % divisor === 0) return false;
  return true;
}

function faultIn(set: Omit<Parameters, 'planes'>, planes: number): string | undefined {
  const ranges: [name: string, value: number, least: number, most: number][] = [
    ['epoch', set.epoch, 1, 0xffff],
    ['m', set.m, MIN_MODULUS, MAX_MODULUS],
    ['planes', planes, MIN_PLANES, MAX_PLANES],
    ['grid', set.grid, 1, 0xffff],
    ['num', set.num, 2, set.m],
    ['minNum', set.minNum, 2, set.num],
    ['maxNum', set.maxNum, set.num, set.m],
    ['minTriples', set.minTriples, 1, tripleCount(planes)],
  ];
  for (const [name, value, least, most] of ranges) {
    if (!Number.isInteger(value) || value < least || value > most) {
      return `${name} is ${value}, and must be a whole number from ${least} to ${most}`;
    }
  }
  return isPrime(set.m) ? undefined : `m is ${set.m}, and must be prime`;
}

/** A new parameter set, with planes of which every triple is regular. */
export function createParameters(epoch: number, random: Random, choice: ParameterChoice = {}): Parameters {
  const {
    m = 4999,
    planes = 10,
    grid = 90,
    num = 100,
    minNum = Math.min(10, num),
    maxNum = m,
    minTriples = 1,
  } = choice;
  const set = { epoch, m, grid, num, minNum, maxNum, minTriples };
  const fault = faultIn(set, planes);
  if (fault) throw new SakmpError('invalid-argument', `These parameters cannot be used: ${fault}.`);
  return { ...set, planes: choosePlanes(planes, m, random) };
}

/** One parameter set as it stands inside the trust document. */
export function encodeParameters(set: Parameters): Uint8Array {
  const writer = new Writer().u16(set.epoch).u16(set.m).u16(set.grid);
  writer.u16(set.num).u16(set.minNum).u16(set.maxNum).u16(set.minTriples).u8(set.planes.length);
  for (const { a, b } of set.planes) writer.u16(a).u16(b);
  return writer.finish();
}

/** Reads one parameter set, and refuses one with a singular triple. */
export function readParameters(reader: Reader): Parameters {
  const set = {
    epoch: reader.u16(),
    m: reader.u16(),
    grid: reader.u16(),
    num: reader.u16(),
    minNum: reader.u16(),
    maxNum: reader.u16(),
    minTriples: reader.u16(),
  };
  const count = reader.u8();
  const fault = faultIn(set, count);
  if (fault) reader.fail(fault);
  const planes = Array.from({ length: count }, () => ({ a: reader.u16(), b: reader.u16() }));
  if (!arePlanesRegular(planes, set.m)) reader.fail('its planes are not all regular');
  return { ...set, planes };
}
