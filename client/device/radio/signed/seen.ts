import type { ErrorCode } from '../../../../protocol/core/errors.ts';
import { isFresh } from '../../../../protocol/frames/frame.ts';
import { FRESHNESS } from '../../../../protocol/frames/limits.ts';
import type { Radio } from '../air/radio.ts';
import { MAX_SEEN_BROADCASTS } from '../limits.ts';

/** One sender's times, by their low 32 bits, which say all of a fresh time and take no memory of their own. */
interface Sender {
  readonly name: string;
  readonly times: Set<number>;
}

/** The broadcasts that were accepted and are still fresh, so that none is accepted twice. */
export class SeenBroadcasts {
  readonly #radio: Radio;
  readonly #byName = new Map<string, Sender>();
  /** The sender and time of each in the order they came, from `#first` on. Objects would tax the collector. */
  readonly #senders: Sender[] = [];
  readonly #times: number[] = [];
  #first = 0;
  /** Broadcasts up to this time may have been forgotten, and so are refused. */
  #forgottenUntil = 0;

  constructor(radio: Radio) {
    this.#radio = radio;
  }

  /** Why a broadcast of this sender and time is not worth checking, if it is not. */
  refusal(name: string, time: number): ErrorCode | undefined {
    if (!this.#radio.isFresh(time) || time <= this.#forgottenUntil) return 'message-late';
    return this.#byName.get(name)?.times.has(time | 0) ? 'message-replayed' : undefined;
  }

  /** Notes one that is authentic. False if there is no room. */
  add(name: string, time: number): boolean {
    const radio = this.#radio;
    if (this.#times.length === 0) radio.timers.after(FRESHNESS, () => this.#sweep());
    if (this.#times.length - this.#first >= MAX_SEEN_BROADCASTS) {
      const oldest = this.#times[this.#first] as number;
      // Dropping one that is dated ahead would shut out every honest sender until that time.
      if (oldest >= radio.now()) return false;
      this.#forget(this.#first++);
      this.#forgottenUntil = Math.max(this.#forgottenUntil, oldest);
    }
    const sender = this.#byName.get(name) ?? { name, times: new Set() };
    if (sender.times.size === 0) this.#byName.set(name, sender);
    sender.times.add(time | 0);
    this.#senders.push(sender);
    this.#times.push(time);
    return true;
  }

  #forget(index: number): void {
    const { name, times } = this.#senders[index] as Sender;
    times.delete((this.#times[index] as number) | 0);
    if (times.size === 0) this.#byName.delete(name);
  }

  #sweep(): void {
    const now = this.#radio.now();
    let kept = 0;
    for (let index = this.#first; index < this.#times.length; index++) {
      const time = this.#times[index] as number;
      if (isFresh(time, now)) {
        this.#senders[kept] = this.#senders[index] as Sender;
        this.#times[kept++] = time;
      } else this.#forget(index);
    }
    this.#senders.length = this.#times.length = kept;
    this.#first = 0;
    if (kept > 0) this.#radio.timers.after(FRESHNESS, () => this.#sweep());
  }
}
