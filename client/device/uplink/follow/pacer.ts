import { chanceOf } from '../../platform/random.ts';
import { MAX_BACKOFF, MIN_BACKOFF } from '../limits.ts';
import type { Settings } from '../options.ts';

/** A wait that can be cut short. */
export interface Sleep {
  readonly over: Promise<void>;
  wake(): void;
}

/** The waits of the sync loop and the feed loop. After `stop`, every wait is over at once. */
export class Pacer {
  readonly #settings: Settings;
  readonly #sleeps = new Set<Sleep>();
  /** The RTA's last Retry-After, which both loops wait out. */
  #hold: Promise<unknown> | undefined;
  #isStopped = false;

  constructor(settings: Settings) {
    this.#settings = settings;
  }

  get isStopped(): boolean {
    return this.#isStopped;
  }

  /** A number from 0 up to 1. */
  chance(): number {
    return chanceOf(this.#settings.random);
  }

  /** From half of `delay` to all of it, so that devices which failed together do not return together. */
  jitter(delay: number): number {
    return Math.round((delay * (1 + this.chance())) / 2);
  }

  /** The pause after so many failures in a row. */
  backoff(failures: number, of: keyof typeof MAX_BACKOFF): number {
    return this.jitter(Math.min(MAX_BACKOFF[of], MIN_BACKOFF * 2 ** (failures - 1)));
  }

  sleep(delay: number): Sleep {
    let resolve = (): void => undefined;
    const sleep = {
      over: new Promise<void>((given) => (resolve = given)),
      wake: (): void => {
        cancel();
        this.#sleeps.delete(sleep);
        resolve();
      },
    };
    const cancel = this.#settings.clock.after(delay, sleep.wake);
    this.#sleeps.add(sleep);
    if (this.#isStopped) sleep.wake();
    return sleep;
  }

  /** Keeps both loops from starting a request for this long. */
  hold(delay: number): void {
    this.#hold = Promise.all([this.#hold, this.sleep(delay).over]);
  }

  /** Resolves when no hold is left. The other loop may add a longer one meanwhile. */
  async waitOutHold(): Promise<void> {
    for (let awaited: Promise<unknown> | undefined; awaited !== this.#hold; await awaited) awaited = this.#hold;
  }

  stop(): void {
    this.#isStopped = true;
    for (const sleep of this.#sleeps) sleep.wake();
  }
}
