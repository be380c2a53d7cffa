import type { ErrorCode } from '../../../../protocol/errors.ts';
import { FRESHNESS } from '../../../../protocol/frames/limits.ts';
import type { Radio } from '../air/radio.ts';
import { MAX_SEEN_BROADCASTS } from '../limits.ts';

/** The broadcasts that were accepted and are still fresh, so that none is accepted twice. */
export class SeenBroadcasts {
  readonly #radio: Radio;
  /** The sender and time of each, with that time, in the order they came. */
  readonly #seen = new Map<string, number>();
  /** Broadcasts up to this time may have been forgotten, and so are refused. */
  #forgottenUntil = 0;

  constructor(radio: Radio) {
    this.#radio = radio;
  }

  /** Why a broadcast of this name and time is not worth checking, if it is not. */
  refusal(name: string, time: number): ErrorCode | undefined {
    if (!this.#radio.isFresh(time) || time <= this.#forgottenUntil) return 'message-late';
    return this.#seen.has(name) ? 'message-replayed' : undefined;
  }

  /** Notes one that is authentic. False if there is no room. */
  add(name: string, time: number): boolean {
    const radio = this.#radio;
    if (this.#seen.size === 0) radio.timers.after(FRESHNESS, () => this.#sweep());
    if (this.#seen.size >= MAX_SEEN_BROADCASTS) {
      const [oldest, itsTime] = this.#seen.entries().next().value as [string, number];
      // Dropping one that is dated ahead would shut out every honest sender until that time.
      if (itsTime >= radio.now()) return false;
      this.#seen.delete(oldest);
      this.#forgottenUntil = Math.max(this.#forgottenUntil, itsTime);
    }
    this.#seen.set(name, time);
    return true;
  }

  #sweep(): void {
    const radio = this.#radio;
    for (const [name, time] of this.#seen) if (!radio.isFresh(time)) this.#seen.delete(name);
    if (this.#seen.size > 0) radio.timers.after(FRESHNESS, () => this.#sweep());
  }
}
