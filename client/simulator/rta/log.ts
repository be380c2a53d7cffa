import type { Kind } from '../../../protocol/core/ids.ts';
import type { Bucket } from '../../../protocol/directory/bucket.ts';
import type { Change } from '../../../protocol/directory/change.ts';
import { emptyChain, encodeChange, extendChain } from '../../../protocol/directory/change.ts';
import type { DirectoryState } from '../../../protocol/directory/head.ts';
import type { Tree } from '../../../protocol/directory/tree.ts';
import { keyAt, planUpdate, treeRoot } from '../../../protocol/directory/tree.ts';
import type { Removed } from '../../../protocol/revocation/page-builder.ts';
import { removedBy, renamedBy } from '../../../protocol/revocation/page-builder.ts';

function treeOf(size: number, buckets: readonly Bucket[], levels: readonly Uint8Array[][]): Tree {
  return {
    size,
    bucket: (index) => buckets[index] as Bucket,
    node: (level, index) => levels[level]?.[index] as Uint8Array,
  };
}

/** One directory with its whole log, in plain arrays. */
export class Log {
  /** Version n is made by change n − 1. */
  readonly changes: Change[] = [];
  readonly states: DirectoryState[];
  /** What is on no bulletin page yet. */
  readonly removed: Removed[] = [];
  readonly generations = new Map<number, number>();
  readonly #authority: Uint8Array;
  readonly #buckets: Bucket[] = [];
  readonly #levels: Uint8Array[][] = [];

  constructor(authority: Uint8Array, kind: Kind, time: number) {
    this.#authority = authority;
    const root = treeRoot(treeOf(0, [], []));
    this.states = [{ kind, version: 0, size: 0, root, chain: emptyChain(authority, kind), time }];
  }

  get state(): DirectoryState {
    return this.states.at(-1) as DirectoryState;
  }

  keyAt(slot: number): Uint8Array | undefined {
    return keyAt(treeOf(this.state.size, this.#buckets, this.#levels), slot);
  }

  add(change: Change, time: number): void {
    const { kind, chain, size: before } = this.state;
    const { size, root, buckets, levels } = planUpdate(treeOf(before, this.#buckets, this.#levels), change.entries);
    const version = this.changes.push(change);
    const generation = (slot: number): number => this.generations.get(slot) ?? 0;
    this.removed.push(
      ...removedBy(change, { kind, version, time }, { hadKey: (slot) => !!this.keyAt(slot), generation }),
    );
    for (const slot of renamedBy(change, kind, before)) this.generations.set(slot, version);
    for (const [index, bucket] of buckets) this.#buckets[index] = bucket;
    for (const [level, nodes] of levels.entries()) {
      this.#levels[level] ??= [];
      for (const [index, hash] of nodes) this.#levels[level][index] = hash;
    }
    const next = extendChain(this.#authority, chain, encodeChange(change));
    this.states.push({ kind, version, size, root, chain: next, time });
  }

  /** The tree as it is now, whatever is added later. */
  frozen(): Tree {
    return treeOf(
      this.state.size,
      [...this.#buckets],
      this.#levels.map((level) => [...level]),
    );
  }
}
