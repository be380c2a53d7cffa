import { equalBytes } from '@noble/curves/utils.js';
import { copyBytes } from '../../../../protocol/core/bytes.ts';
import type { Change } from '../../../../protocol/directory/change.ts';
import { occasionOf } from '../../../../protocol/directory/occasion.ts';
import { keyAt, type Tree } from '../../../../protocol/directory/tree.ts';
import { RENEWED_KEY_GRACE } from '../limits.ts';

/** The keys that anchors have lately replaced on schedule. Nobody suspects them, so their open sessions go on. */
export class RecentRenewals {
  /** By slot, oldest first. */
  readonly #former = new Map<number, { readonly key: Uint8Array; readonly time: number }>();

  /** Takes note of the changes that follow `tree`. After a snapshot they are unknown, and no old key is spared. */
  note(tree: Tree | undefined, changes: readonly Change[] | undefined, now: number): void {
    if (!tree || !changes) {
      this.#former.clear();
      return;
    }
    for (const [slot, { time }] of this.#former) {
      if (Math.abs(now - time) < RENEWED_KEY_GRACE) break;
      this.#former.delete(slot);
    }
    const ended = new Set<number>();
    for (const { salt, entries } of changes) {
      const isRenewal = occasionOf(salt) === 'renewal';
      for (const { slot, key } of entries) {
        if (slot >= tree.size) continue;
        const former = isRenewal && key && !ended.has(slot) && keyAt(tree, slot);
        this.#former.delete(slot);
        if (former) this.#former.set(slot, { key: copyBytes(former), time: now });
        else ended.add(slot);
      }
    }
  }

  /** Whether a scheduled renewal, and nothing else, has just taken `key` out of this slot. */
  spares(slot: number, key: Uint8Array, now: number): boolean {
    const former = this.#former.get(slot);
    return !!former && Math.abs(now - former.time) < RENEWED_KEY_GRACE && equalBytes(former.key, key);
  }
}
