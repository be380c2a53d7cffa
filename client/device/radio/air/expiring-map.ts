import { TIMER_SLACK } from '../limits.ts';
import type { Timers } from './timers.ts';

/** A map that strangers can add to: it has a size at which the oldest entry goes, and every entry has a lifetime. */
export class ExpiringMap<Key, Value> {
  readonly #entries = new Map<Key, { value: Value; cancel: () => void }>();
  readonly #timers: Timers;
  readonly #capacity: number;
  readonly #onRemove: ((value: Value) => void) | undefined;

  /** `onRemove` sees every value that leaves, however it leaves. */
  constructor(timers: Timers, capacity: number, onRemove?: (value: Value) => void) {
    this.#timers = timers;
    this.#capacity = capacity;
    this.#onRemove = onRemove;
  }

  get size(): number {
    return this.#entries.size;
  }

  get(key: Key): Value | undefined {
    return this.#entries.get(key)?.value;
  }

  /** Oldest first. */
  values(): Value[] {
    return Array.from(this.#entries.values(), ({ value }) => value);
  }

  set(key: Key, value: Value, lifetime: number): void {
    this.delete(key);
    if (this.size >= this.#capacity) this.delete(this.#entries.keys().next().value as Key);
    this.#entries.set(key, { value, cancel: this.#timers.around(lifetime, TIMER_SLACK, () => this.delete(key)) });
  }

  delete(key: Key): void {
    const entry = this.#entries.get(key);
    if (!entry) return;
    this.#entries.delete(key);
    entry.cancel();
    this.#onRemove?.(entry.value);
  }

  clear(): void {
    for (const key of this.#entries.keys()) this.delete(key);
  }
}
