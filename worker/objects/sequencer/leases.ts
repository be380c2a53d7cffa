import { LEASE } from '../../limits.ts';
import { pause, within } from '../../platform/calls.ts';

/**
 * A copy answers by itself while it has a lease. The sequencer recalls the leases with each change, so that a device reads
 * what the operator was told, and is never sent a head older than one that it may hold.
 */
export class Leases {
  readonly #recallAll: () => Promise<boolean>;
  /** The instance before this one may have granted some. */
  #until = Date.now() + LEASE;
  #isWithheld = false;
  #recalled: Promise<unknown> = Promise.resolve();

  /** `recallAll` tells every copy, and whether all have answered. */
  constructor(recallAll: () => Promise<boolean>) {
    this.#recallAll = recallAll;
  }

  /** Resolves when no copy answers from before the changes made so far. */
  get recalled(): Promise<unknown> {
    return this.#recalled;
  }

  /** A lease for a copy that is being given the newest state, in milliseconds. */
  grant(): number {
    if (this.#isWithheld) return 0;
    this.#until = Date.now() + LEASE;
    return LEASE;
  }

  /** For a new version, which waits for no copy. A device that is ahead of a copy says so by the version that it asks from. */
  recallAfter(commit: () => void): void {
    commit();
    this.#recalled = Promise.all([this.#recalled, this.#recall()]).then(() => undefined);
  }

  /** For a newer head of the same version. No request would show that its sender has that, so no lease may outlast it. */
  async recallBefore(commit: () => void): Promise<void> {
    this.#isWithheld = true;
    try {
      await Promise.all([this.#recalled, this.#recall()]);
      commit();
    } finally {
      this.#isWithheld = false;
    }
  }

  async #recall(): Promise<void> {
    const until = this.#until;
    this.#until = 0;
    if (until <= Date.now()) return;
    const isAnswered = await within(until - Date.now(), 'A copy', this.#recallAll()).catch(() => false);
    if (!isAnswered) await pause(until - Date.now());
  }
}
