import { Allowance } from '../air/allowance.ts';
import type { Timers } from '../air/timers.ts';
import { ANNOUNCE_INTERVAL, EARLY_ANNOUNCES, QUIET_ROAD } from '../limits.ts';

/**
 * Decides when a vehicle shows its key proof: every two seconds, and on a quiet road also with its next broadcast after
 * it first hears someone. In dense traffic newcomers never stop, so there it keeps to the two seconds.
 */
export class Announcer {
  readonly #timers: Timers;
  readonly #early: Allowance;
  /** Who was heard in this interval, and in the one before. */
  #heard = new Set<string>();
  #heardBefore = new Set<string>();
  #intervalStart = 0;
  #hasNewcomer = false;
  #last: { time: number; proof: Uint8Array } | undefined;

  constructor(timers: Timers) {
    this.#timers = timers;
    this.#early = new Allowance(timers, EARLY_ANNOUNCES);
  }

  /** Takes note of a broadcast, which need not be one that this device can check. */
  hear(id: string): void {
    this.#turn();
    if (this.#heard.size > QUIET_ROAD || this.#heard.has(id)) return;
    this.#hasNewcomer ||= !this.#heardBefore.has(id);
    this.#heard.add(id);
  }

  /** Whether `proof` goes before the broadcast that is about to be sent. A new proof always does. */
  isDue(proof: Uint8Array): boolean {
    const now = this.#turn();
    const isQuiet = Math.max(this.#heard.size, this.#heardBefore.size) <= QUIET_ROAD;
    const isRegular = this.#last?.proof !== proof || now - this.#last.time >= ANNOUNCE_INTERVAL;
    if (!isRegular && !(this.#hasNewcomer && isQuiet && this.#early.take())) return false;
    this.#last = { time: now, proof };
    this.#hasNewcomer = false;
    return true;
  }

  #turn(): number {
    const now = this.#timers.elapsed();
    const intervals = (now - this.#intervalStart) / ANNOUNCE_INTERVAL;
    if (intervals >= 1) {
      this.#heardBefore = intervals < 2 ? this.#heard : new Set();
      this.#heard = new Set();
      this.#intervalStart = now;
    }
    return now;
  }
}
