import { LEASE } from '../../limits.ts';
import { pause, withTimeout } from '../../platform/calls.ts';

/**
 * The leases under which read replicas answer without asking the sequencer. `grant` gives one out, and each write to
 * the directory goes through `recallAfter` or `recallBefore`, which end them all. A replica that does not answer the
 * recall is waited out. So a device reads what the operator was told, and is never sent an older head than one that it
 * may hold.
 */
export class Leases {
  readonly #recallAll: () => Promise<boolean>;
  /** When the last lease runs out. At first that is a whole lease away: some may have been granted before a restart. */
  #until = Date.now() + LEASE;
  #isWithheld = false;
  #recalled: Promise<unknown> = Promise.resolve();

  /** `recallAll` tells every replica to end its lease, and gives whether all have answered. */
  constructor(recallAll: () => Promise<boolean>) {
    this.#recallAll = recallAll;
  }

  /** Resolves when no replica can answer from before the changes made so far. */
  get recalled(): Promise<unknown> {
    return this.#recalled;
  }

  /** The length, in milliseconds, of a lease for a replica that is being given the newest state. */
  grant(): number {
    if (this.#isWithheld) return 0;
    this.#until = Date.now() + LEASE;
    return LEASE;
  }

  /**
   * Commits a new version at once, and then recalls the leases. A device may get the version before a replica does, but
   * its request names that version, which makes the replica catch up.
   */
  recallAfter(commit: () => void): void {
    commit();
    this.#recalled = Promise.all([this.#recalled, this.#recall()]).then(() => undefined);
  }

  /**
   * Recalls the leases, and only then commits a newer head of the same version. A request does not show which head of a
   * version its sender has, so a replica with the older head could not tell that it is behind.
   */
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
    const isAnswered = await withTimeout(until - Date.now(), 'A replica', this.#recallAll()).catch(() => false);
    if (!isAnswered) await pause(until - Date.now());
  }
}
