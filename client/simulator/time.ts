import { setImmediate, setTimeout } from 'node:timers/promises';
import { SakmpError } from '../../protocol/core/errors.ts';
import { MINUTE, SECOND } from '../../protocol/core/limits.ts';
import type { Clock } from '../device/platform/clock.ts';

/** A clock on virtual time. */
export interface SkewedClock extends Clock {
  /** How many milliseconds it is ahead. It may be changed at any time. */
  skew: number;
}

function whole(duration: number): number {
  if (duration >= 0 && Number.isFinite(duration)) return Math.ceil(duration);
  throw new SakmpError('invalid-argument', `Give a number of milliseconds, not ${duration}.`);
}

/** Time that passes only when told to, and then as fast as the work allows. */
export class VirtualTime {
  /** Milliseconds since 1970. */
  time = Date.UTC(2030, 0, 1);
  readonly #due = new Map<number, Set<{ action: () => void }>>();
  /** The keys of `#due`, latest first. */
  readonly #times: number[] = [];

  /** Calls `action` after `delay` milliseconds, and returns a function that cancels the call. */
  after(delay: number, action: () => void): () => void {
    const time = this.time + Math.max(0, Math.ceil(delay));
    let due = this.#due.get(time);
    if (!due) {
      due = new Set();
      this.#due.set(time, due);
      this.#times.splice(this.#times.findLastIndex((other) => other > time) + 1, 0, time);
    }
    const entry = { action };
    due.add(entry);
    return () => void due.delete(entry);
  }

  /** For a device's `clock` option. */
  clock(skew = 0): SkewedClock {
    const clock: SkewedClock = {
      skew,
      now: () => this.time + clock.skew,
      after: (delay, action) => this.after(delay, action),
    };
    return clock;
  }

  /** Lets `duration` milliseconds pass. Throws `invalid-argument` if that is negative or not finite. */
  async run(duration: number): Promise<void> {
    const end = this.time + whole(duration);
    await setImmediate();
    while (this.#next <= end) await this.#step();
    this.time = Math.max(this.time, end);
  }

  /**
   * Moves on at once, as if everything had slept: each timer that is due fires once. Days cost nothing this way. Throws
   * as {@link run} does, but at once.
   */
  jump(duration: number): Promise<void> {
    this.time += whole(duration);
    return this.run(0);
  }

  /** Lets time pass until `promise` settles, and gives its outcome. Throws `timeout` after `limit` milliseconds. */
  async until<Result>(promise: Promise<Result>, limit = 10 * MINUTE): Promise<Result> {
    const end = this.time + limit;
    let isSettled = false;
    void Promise.allSettled([promise]).then(() => {
      isSettled = true;
    });
    await setImmediate();
    for (let waits = 0; !isSettled; ) {
      // A large directory is checked over several real turns of the event loop, which time must not jump past.
      if (this.#next - this.time > SECOND && waits++ < 10) {
        await setTimeout(1);
      } else if (this.#next <= end) {
        waits = 0;
        await this.#step();
      } else {
        throw new SakmpError('timeout', `Nothing settled within ${limit} ms of virtual time.`);
      }
    }
    return promise;
  }

  get #next(): number {
    return this.#times.at(-1) ?? Infinity;
  }

  async #step(): Promise<void> {
    const time = this.#times.pop() as number;
    const due = this.#due.get(time);
    this.#due.delete(time);
    this.time = Math.max(this.time, time);
    if (!due?.size) return;
    for (const { action } of due) action();
    await setImmediate();
  }
}
