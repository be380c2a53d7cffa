import { SECOND } from '../../../../protocol/core/limits.ts';
import type { Timers } from './timers.ts';

/** How much may be spent at once, and how much comes back each second. */
export interface Rate {
  readonly burst: number;
  readonly rate: number;
}

/** A token bucket. */
export class Allowance {
  readonly #timers: Timers;
  readonly #rate: Rate;
  #left: number;
  #at = 0;

  constructor(timers: Timers, rate: Rate) {
    this.#timers = timers;
    this.#rate = rate;
    this.#left = rate.burst;
  }

  /** Milliseconds until there is one to spend. */
  get wait(): number {
    const now = this.#timers.elapsed();
    const { burst, rate } = this.#rate;
    this.#left = Math.min(burst, this.#left + ((now - this.#at) * rate) / SECOND);
    this.#at = now;
    return this.#left >= 1 ? 0 : Math.ceil(((1 - this.#left) * SECOND) / rate);
  }

  /** Spends one if there is one. */
  take(): boolean {
    const isThere = this.wait === 0;
    if (isThere) this.spend(1);
    return isThere;
  }

  /** Spends what has been used already, into a debt of one burst at most. */
  spend(amount: number): void {
    this.#left = Math.max(-this.#rate.burst, this.#left - amount);
  }
}
