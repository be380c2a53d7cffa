import type { Radio } from '../air/radio.ts';
import { EXCHANGE_ROUND, MAX_SIGNING, MAX_WAITING_HELLOS, SIGNING_PATIENCE } from '../limits.ts';

/**
 * Keeps strangers' hellos from piling up in a slow keystore, where nothing can be taken back. The newest goes first, and
 * one whose sender has started again by now is dropped.
 */
export class SigningQueue {
  readonly #radio: Radio;
  #waiting: { readonly since: number; readonly sign: () => Promise<void> }[] = [];
  #signing = 0;

  constructor(radio: Radio) {
    this.#radio = radio;
  }

  /** Whether hellos come faster than the keystore signs. */
  get isBehind(): boolean {
    const [oldest] = this.#waiting;
    return !!oldest && this.#radio.timers.elapsed() - oldest.since > SIGNING_PATIENCE;
  }

  add(sign: () => Promise<void>): void {
    if (this.#waiting.push({ since: this.#radio.timers.elapsed(), sign }) > MAX_WAITING_HELLOS) this.#waiting.shift();
    this.#next();
  }

  #next(): void {
    const job = this.#signing < MAX_SIGNING && this.#waiting.pop();
    if (!job) return;
    if (this.#radio.timers.elapsed() - job.since > EXCHANGE_ROUND) {
      this.#waiting = [];
      return;
    }
    this.#signing++;
    this.#radio.background(
      job.sign().finally(() => {
        this.#signing--;
        this.#next();
      }),
    );
  }
}
