import { decode } from '../../protocol/bytes.ts';
import { type Change, encodeChange, extendChain, readChange } from '../../protocol/directory/change.ts';
import type { DirectoryState } from '../../protocol/directory/head.ts';
import type { Page } from '../../protocol/directory/page.ts';
import { planUpdate, type Tree } from '../../protocol/directory/tree.ts';

/** Changes laid over a stored tree. Readers go on seeing the stored tree until the draft is signed and committed. */
export class Draft implements Tree {
  readonly pages = new Map<number, Page>();
  readonly levels: Map<number, Uint8Array>[] = [];
  /** Each new version. They keep the time that the draft started from: the log was not seen to end at them. */
  readonly versions: { readonly state: DirectoryState; readonly count: number; readonly change: Uint8Array }[] = [];
  readonly #base: Tree;
  readonly #authority: Uint8Array;
  #state: DirectoryState;

  /** `state` describes `base`. */
  constructor(base: Tree, state: DirectoryState, authority: Uint8Array) {
    this.#base = base;
    this.#state = state;
    this.#authority = authority;
  }

  get state(): DirectoryState {
    return this.#state;
  }

  get size(): number {
    return this.#state.size;
  }

  page(index: number): Page {
    return this.pages.get(index) ?? this.#base.page(index);
  }

  node(level: number, index: number): Uint8Array {
    return this.levels[level]?.get(index) ?? this.#base.node(level, index);
  }

  /** Makes `change` the next version. */
  apply(change: Change): void {
    const encoded = encodeChange(change);
    // Once signed, a change that devices cannot read would stop every one of them at this version.
    decode(encoded, 'change', readChange);
    const { size, root, pages, levels } = planUpdate(this, change.entries);
    for (const [index, page] of pages) this.pages.set(index, page);
    levels.forEach((nodes, level) => {
      this.levels[level] ??= new Map();
      for (const [index, hash] of nodes) this.levels[level].set(index, hash);
    });
    const { kind, version, chain, time } = this.#state;
    this.#state = { kind, version: version + 1, size, root, chain: extendChain(this.#authority, chain, encoded), time };
    this.versions.push({ state: this.#state, count: change.entries.length, change: encoded });
  }
}
