import { type Reader, Writer } from '../core/bytes.ts';
import { SakmpError } from '../core/errors.ts';
import type { Parameters } from '../setup/parameters.ts';

/** Three planes, by their positions in the parameters from 0. */
export type Triple = readonly [number, number, number];

/** The initiator's say in the key pool (paper §VI-E). What is left out follows the RTA's parameters. */
export interface PoolOptions {
  /** The plane triples to solve. Each gives six keys. */
  readonly triples?: readonly Triple[];
  /** Solutions are reduced modulo `num` before hashing, or not at all. */
  readonly num?: number | 'unreduced';
}

/** A choice that is within the RTA's bounds. */
export interface PoolChoice {
  readonly num: number;
  /** Each ascending, and in lexicographic order. */
  readonly triples: readonly Triple[];
}

const tripleLists = new Map<number, readonly Triple[]>();

function allTriples({ planes: { length } }: Parameters): readonly Triple[] {
  let triples = tripleLists.get(length);
  if (!triples) {
    const list: Triple[] = [];
    for (let p = 0; p < length; p++) {
      for (let q = p + 1; q < length; q++) for (let r = q + 1; r < length; r++) list.push([p, q, r]);
    }
    triples = list;
    tripleLists.set(length, triples);
  }
  return triples;
}

function refuse(reason: string): never {
  throw new SakmpError('invalid-argument', `This key pool cannot be used: ${reason}.`);
}

function withinBounds(parameters: Parameters, choice: PoolChoice): PoolChoice {
  const { minNum, maxNum, minTriples } = parameters;
  if (!Number.isInteger(choice.num) || choice.num < minNum || choice.num > maxNum) {
    refuse(`num is ${choice.num}, and the RTA allows ${minNum} to ${maxNum}`);
  }
  if (choice.triples.length < minTriples) {
    refuse(`it has ${choice.triples.length} triples, and the RTA asks for at least ${minTriples}`);
  }
  return choice;
}

/** Settles an initiator's options against the parameters. */
export function choosePool(parameters: Parameters, { num = parameters.num, triples }: PoolOptions = {}): PoolChoice {
  let chosen = allTriples(parameters);
  if (triples) {
    const wanted = new Set(triples.map((triple) => triple.toSorted((a, b) => a - b).join()));
    chosen = chosen.filter((triple) => wanted.has(triple.join()));
    if (chosen.length !== triples.length) {
      refuse(`each triple must name three different planes from 0 to ${parameters.planes.length - 1}, and stand once`);
    }
  }
  return withinBounds(parameters, { num: num === 'unreduced' ? parameters.m : num, triples: chosen });
}

/** `num`, then one bit for each triple of the parameters, low bit first. */
export function encodeChoice(parameters: Parameters, { num, triples }: PoolChoice): Uint8Array {
  const all = allTriples(parameters);
  const bitmap = new Uint8Array(Math.ceil(all.length / 8));
  let next = 0;
  for (let index = 0; index < all.length; index++) {
    if (all[index] !== triples[next]) continue;
    bitmap[index >>> 3] = (bitmap[index >>> 3] as number) | (1 << (index & 7));
    next++;
  }
  return new Writer().u16(num).bytes(bitmap).finish();
}

/** The inverse of {@link encodeChoice}. It refuses a choice outside the RTA's bounds. */
export function readChoice(reader: Reader, parameters: Parameters): PoolChoice {
  const all = allTriples(parameters);
  const num = reader.u16();
  const bitmap = reader.bytes(Math.ceil(all.length / 8));
  if ((bitmap.at(-1) as number) >>> (all.length % 8 || 8)) reader.fail('it chooses a triple that does not exist');
  const triples = all.filter((_, index) => ((bitmap[index >>> 3] as number) >>> (index & 7)) & 1);
  // Nearly every pool has them all, and then shares one list.
  return withinBounds(parameters, { num, triples: triples.length === all.length ? all : triples });
}
