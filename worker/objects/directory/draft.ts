import { decode } from '../../../protocol/core/bytes.ts';
import type { Kind } from '../../../protocol/core/ids.ts';
import type { Bucket } from '../../../protocol/directory/bucket.ts';
import { type Change, emptyChain, encodeChange, extendChain, readChange } from '../../../protocol/directory/change.ts';
import type { DirectoryState, Head } from '../../../protocol/directory/head.ts';
import { EMPTY_ROOT } from '../../../protocol/directory/merkle.ts';
import { keyAt, planUpdate, type Tree } from '../../../protocol/directory/tree.ts';
import { type Removed, removedBy, renamedBy } from '../../../protocol/revocation/page-builder.ts';

/** What a draft starts from. */
interface Base extends Tree {
  readonly kind: Kind;
  readonly head: Head | undefined;
  generation(slot: number): number;
}

/** Changes laid over a stored tree. Readers go on seeing the stored tree until the draft is signed and committed. */
export class Draft implements Tree {
  readonly buckets = new Map<number, Bucket>();
  readonly levels: Map<number, Uint8Array>[] = [];
  /**
   * Each new version. Its time is still that of the head before the draft: a time promises that the log had no later
   * change then, and the log was not seen to end at these versions.
   */
  readonly versions: { readonly state: DirectoryState; readonly count: number; readonly change: Uint8Array }[] = [];
  /** The keys that its changes take away. */
  readonly removed: Removed[] = [];
  /** The slots whose vehicles get new pseudonyms, each with the version from which those are derived. */
  readonly generations = new Map<number, number>();
  readonly #base: Base;
  readonly #authority: Uint8Array;
  #state: DirectoryState;

  /** `base` is in the state of its head, or empty. */
  constructor(base: Base, authority: Uint8Array) {
    const { kind, head } = base;
    this.#base = base;
    this.#state = head ?? { kind, version: 0, size: 0, root: EMPTY_ROOT, chain: emptyChain(authority, kind), time: 0 };
    this.#authority = authority;
  }

  get state(): DirectoryState {
    return this.#state;
  }

  get size(): number {
    return this.#state.size;
  }

  bucket(index: number): Bucket {
    return this.buckets.get(index) ?? this.#base.bucket(index);
  }

  node(level: number, index: number): Uint8Array {
    return this.levels[level]?.get(index) ?? this.#base.node(level, index);
  }

  /** Records the keys that a change removes and the pseudonyms that it ends. `size` and `hadKey` are from before it. */
  note(
    change: Change,
    state: Pick<DirectoryState, 'kind' | 'version' | 'time'>,
    size: number,
    hadKey: (slot: number) => boolean,
  ): void {
    const generation = (slot: number): number => this.generations.get(slot) ?? this.#base.generation(slot);
    this.removed.push(...removedBy(change, state, { hadKey, generation }));
    for (const slot of renamedBy(change, state.kind, size)) this.generations.set(slot, state.version);
  }

  /** Makes `change` the next version. `written` is when it entered the log. Throws a `SakmpError` if it is damaged. */
  apply(change: Change, written = 0): void {
    const encoded = encodeChange(change);
    // Once signed, a change that devices cannot read would stop every one of them at this version.
    decode(encoded, 'change', readChange);
    const { size, root, buckets, levels } = planUpdate(this, change.entries);
    const next = {
      kind: this.#state.kind,
      version: this.#state.version + 1,
      time: Math.max(written, this.#state.time),
    };
    this.note(change, next, this.size, (slot) => !!keyAt(this, slot));
    for (const [index, bucket] of buckets) this.buckets.set(index, bucket);
    levels.forEach((nodes, level) => {
      this.levels[level] ??= new Map();
      for (const [index, hash] of nodes) this.levels[level].set(index, hash);
    });
    const { kind, version, chain, time } = this.#state;
    this.#state = { kind, version: version + 1, size, root, chain: extendChain(this.#authority, chain, encoded), time };
    this.versions.push({ state: this.#state, count: change.entries.length, change: encoded });
  }
}
