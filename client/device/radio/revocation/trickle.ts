import { kindOf } from '../../../../protocol/core/ids.ts';
import type { Radio } from '../air/radio.ts';
import { ignore } from '../air/radio.ts';
import { BEACON_REDUNDANCY, MAX_BEACON_INTERVAL, MIN_BEACON_INTERVAL } from '../limits.ts';

/** The Trickle timer (RFC 6206): soon after news, and ever more seldom while all agree. */
export class Trickle {
  readonly #radio: Radio;
  readonly #send: () => boolean;
  #interval = 0;
  #agreeing = 0;
  #hasSkipped = false;
  #cancel = ignore;

  /** `send` gives false if there is nobody to send to, and the timer then rests until `start`. */
  constructor(radio: Radio, send: () => boolean) {
    this.#radio = radio;
    this.#send = send;
  }

  start(): void {
    if (this.#interval === 0) this.reset();
  }

  reset(): void {
    if (this.#interval === MIN_BEACON_INTERVAL) return;
    this.#cancel();
    this.#begin(MIN_BEACON_INTERVAL, 0);
  }

  /** Loses its rhythm, if it has one. */
  restart(): void {
    this.#cancel();
    if (this.#interval > 0) this.#begin(MIN_BEACON_INTERVAL, 0);
  }

  /** Takes note of a beacon like this device's own. */
  hearAgreement(): void {
    this.#agreeing++;
  }

  /** Starts an interval after `rest`, and sends at some time in its second half. */
  #begin(interval: number, rest: number): void {
    const { timers, self } = this.#radio;
    const kind = kindOf(self.id);
    this.#interval = interval;
    this.#agreeing = 0;
    const fire = (delay: number): void => {
      // Anyone can forge agreement, so none silences an RSU.
      this.#hasSkipped = kind === 'vehicle' && this.#agreeing >= BEACON_REDUNDANCY && !this.#hasSkipped;
      if (this.#hasSkipped || this.#send())
        this.#begin(Math.min(2 * interval, MAX_BEACON_INTERVAL[kind]), interval / 2 - delay);
      else this.#interval = 0;
    };
    this.#cancel = timers.after(rest + interval / 2, () => {
      const delay = this.#radio.someTime({ least: 0, most: interval / 2 });
      this.#cancel = timers.after(delay, () => fire(delay));
    });
  }
}
