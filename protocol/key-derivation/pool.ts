import { Writer } from '../core/bytes.ts';
import { SakmpError } from '../core/errors.ts';
import { type DeviceId, packId } from '../core/ids.ts';
import { HASH_BYTES } from '../core/limits.ts';
import type { Place } from '../core/place.ts';
import type { KeySeries } from '../crypto/kdf.ts';
import { KeySource } from '../crypto/kdf.ts';
import type { CryptoProvider } from '../crypto/provider.ts';
import type { Parameters } from '../setup/parameters.ts';
import type { Plane } from '../setup/planes.ts';
import type { PoolChoice, Triple } from './choice.ts';
import { HashChains } from './hash-chain.ts';
import { cellOf, noncePoint, type Point, solve } from './solve.ts';

/** What one side puts into a pool. */
export interface Contribution {
  readonly nonce: Uint8Array;
  readonly place: Place | undefined;
}

/** All that two devices have agreed on. */
export interface PoolSeed {
  readonly authority: Uint8Array;
  /** From the exchange or the handover. The pool's security rests on it, not on the planes. */
  readonly secret: Uint8Array;
  readonly parameters: Parameters;
  readonly choice: PoolChoice;
  readonly initiatorId: DeviceId;
  readonly initiator: Contribution;
  readonly responder: Contribution;
}

/** The six ways to give a triple's planes to the initiator's cell, the responder's cell and the nonces' point. */
const ORDERS: readonly Triple[] = [
  [0, 1, 2],
  [0, 2, 1],
  [1, 0, 2],
  [1, 2, 0],
  [2, 0, 1],
  [2, 1, 0],
];

/** Fills the label's block of SHA-256, so that an implementation may hash that block once for a pool. */
const TRAFFIC_PADDING = new Uint8Array(12);

/** The size of a pool. */
export function keyCount({ triples }: PoolChoice): number {
  return ORDERS.length * triples.length;
}

/** The memory that a pool's three hash chains take. */
export function chainBytes({ num }: PoolChoice): number {
  return 3 * num * HASH_BYTES;
}

/** The key pool of paper §IV-D. Keys are derived when they are asked for. */
export class KeyPool {
  readonly size: number;
  readonly parameters: Parameters;
  readonly choice: PoolChoice;
  readonly #keys: KeySource;
  readonly #traffic: KeySeries;
  readonly #points: readonly [Point, Point, Point];
  readonly #chains: HashChains;
  #wiped = false;

  /** The pool takes over `seed.secret`, and wipes that copy of it. */
  constructor(
    { authority, secret, parameters, choice, initiatorId, initiator, responder }: PoolSeed,
    crypto?: CryptoProvider,
  ) {
    this.size = keyCount(choice);
    this.parameters = parameters;
    this.choice = choice;
    this.#keys = new KeySource(secret, authority, crypto);
    secret.fill(0);
    this.#traffic = this.#keys.series('traffic-key', TRAFFIC_PADDING, HASH_BYTES + 3);
    this.#points = [
      cellOf(initiator.place, parameters),
      cellOf(responder.place, parameters),
      noncePoint(authority, initiator.nonce, responder.nonce, parameters.m),
    ];
    const seed = new Writer().bytes(initiator.nonce).bytes(responder.nonce).u32(packId(initiatorId)).finish();
    this.#chains = new HashChains(authority, seed, choice.num, crypto);
  }

  /** The point at which the planes of a key ID meet, before it is reduced modulo `num`. */
  solution(keyId: number): Point {
    const triple = this.choice.triples[Math.floor(keyId / ORDERS.length)];
    const order = ORDERS[keyId % ORDERS.length];
    if (!triple || !order) {
      throw new SakmpError('invalid-argument', `This pool has keys 0 to ${this.size - 1}, and no key ${keyId}.`);
    }
    const plane = (at: number): Plane => this.parameters.planes[triple[at] as number] as Plane;
    return solve([plane(order[0]), plane(order[1]), plane(order[2])], this.#points, this.parameters.m);
  }

  /** Equation 4 for one key ID, and equation 5 for several. Raw keys repeat and depend on each other: never use one. */
  rawKey(keyIds: readonly number[]): Uint8Array {
    const key = new Uint8Array(HASH_BYTES);
    for (const keyId of keyIds) this.#xorRawKey(key, keyId);
    return key;
  }

  /**
   * The key that seals one frame, to be used at once and then wiped: the next key of any pool overwrites it. `lane` tells the
   * directions and kinds of frame apart.
   */
  trafficKey(keyId: number, lane: number): Uint8Array {
    const { input, derive } = this.#traffic;
    this.#xorRawKey(input, keyId);
    input[HASH_BYTES] = keyId >>> 8;
    input[HASH_BYTES + 1] = keyId;
    input[HASH_BYTES + 2] = lane;
    return derive();
  }

  /** Equation 5 through the KDF. The IDs go in too, since two sets of raw keys can have the same XOR. */
  compositeKey(keyIds: readonly number[]): Uint8Array {
    const sorted = [...new Set(keyIds)].sort((a, b) => a - b);
    if (sorted.length < 2 || sorted.length < keyIds.length) {
      throw new SakmpError('invalid-argument', 'A composite key takes two or more key IDs, each once.');
    }
    const raw = this.rawKey(sorted);
    const ids = sorted.reduce((writer, keyId) => writer.u16(keyId), new Writer()).finish();
    return this.#keys.derive('composite-key', raw, ids);
  }

  /** A public name for this pool, the same on both sides. */
  name(): Uint8Array {
    return this.#keys.derive('pool-name').subarray(0, POOL_NAME_BYTES);
  }

  wipe(): void {
    this.#wiped = true;
    this.#keys.wipe();
    this.#chains.wipe();
  }

  #xorRawKey(target: Uint8Array, keyId: number): void {
    if (this.#wiped) throw new SakmpError('session-closed', 'This key pool has ended. Connect again.');
    this.#chains.xorInto(target, this.solution(keyId));
  }
}

/** The size of {@link KeyPool.name}. */
export const POOL_NAME_BYTES = 16;
