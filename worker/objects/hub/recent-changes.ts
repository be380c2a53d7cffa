import { equalBytes } from '@noble/curves/utils.js';
import { BULLETIN_LIFETIME } from '../../../protocol/core/limits.ts';
import { type Change, encodeChange } from '../../../protocol/directory/change.ts';
import { type Delta, encodeDelta } from '../../../protocol/directory/delta.ts';
import type { Head } from '../../../protocol/directory/head.ts';
import { decodeBulletin } from '../../../protocol/revocation/bulletin.ts';
import { PageSet } from '../../../protocol/revocation/page-set.ts';
import { MAX_PUSH_ENTRIES, PUSHED_PAGES } from '../../limits.ts';

/**
 * The last few changes that a hub has passed on for one directory. An RSU that was away for a moment gets them when
 * it connects, and so needs no sync. They are in memory only: without them it gets the bare head.
 */
export class RecentChanges {
  #head: Head | undefined;
  #changes: { readonly entries: number; readonly bytes: Uint8Array }[] = [];

  readonly #pageSet = new PageSet();

  /** The newest bulletin pages that the hub has passed on. */
  get pages(): Uint8Array[] {
    return this.#pageSet.all().map(({ bytes }) => bytes);
  }

  /** Takes note of a delta that leads to the newest head, and of the pages that came with it. */
  add({ from, changes, head }: Delta, pages: readonly Uint8Array[]): void {
    for (const page of pages.map(decodeBulletin)) if (this.#pageSet.isNews(page)) this.#pageSet.add(page);
    this.#pageSet.prune(
      BULLETIN_LIFETIME,
      (page) => page.keyEpoch === head.keyEpoch && this.#pageSet.pages(page.list).indexOf(page) < PUSHED_PAGES,
    );
    const continues = this.#head?.version === from && this.#head.keyEpoch === head.keyEpoch;
    const kept = continues ? this.#changes : [];
    let total = kept.reduce((sum, { entries }) => sum + entries, entriesIn(changes));
    while (total > MAX_PUSH_ENTRIES && kept.length > 0) total -= kept.shift()?.entries ?? 0;
    const added = total > MAX_PUSH_ENTRIES ? [] : changes;
    this.#changes = [
      ...kept,
      ...added.map((change) => ({ entries: change.entries.length, bytes: encodeChange(change) })),
    ];
    this.#head = head;
  }

  /** The first message on a new socket: a delta to `newest`, with the recent changes if they lead there. */
  greeting(newest: Head): Uint8Array {
    const leadsThere = this.#head && equalBytes(this.#head.chain, newest.chain);
    return encodeDelta(newest, leadsThere ? this.#changes.map(({ bytes }) => bytes) : []);
  }
}

/** How many entries some changes have together. */
export function entriesIn(changes: readonly Change[]): number {
  return changes.reduce((count, change) => count + change.entries.length, 0);
}
