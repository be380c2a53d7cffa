import { RELAY_HISTORY_BYTES } from '../limits.ts';

/** A directory's latest changes, from which an RSU makes deltas for passing vehicles. */
export class ChangeHistory {
  #changes: Uint8Array[] = [];
  #bytes = 0;

  /** Adds encoded changes, oldest first, and forgets those that no longer fit. */
  add(changes: readonly Uint8Array[]): void {
    for (const change of changes) {
      this.#changes.push(change);
      this.#bytes += change.length;
      while (this.#bytes > RELAY_HISTORY_BYTES) this.#bytes -= (this.#changes.shift() as Uint8Array).length;
    }
  }

  /** Forgets everything, as when a snapshot breaks the sequence. */
  clear(): void {
    this.#changes = [];
    this.#bytes = 0;
  }

  /** The last `count` changes, or undefined if fewer are kept. */
  last(count: number): Uint8Array[] | undefined {
    return count <= this.#changes.length ? this.#changes.slice(this.#changes.length - count) : undefined;
  }
}
