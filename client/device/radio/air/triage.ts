import type { ErrorCode } from '../../../../protocol/core/errors.ts';
import { SECOND } from '../../../../protocol/core/limits.ts';
import type { Address } from '../api/transport.ts';
import { CHECKING_PAUSE, MAX_BROADCAST_WAIT, MAX_WAITING_SENDERS } from '../limits.ts';
import { Allowance } from './allowance.ts';
import type { Radio } from './radio.ts';

/** A broadcast that waits for its check. */
interface Waiting {
  readonly check: () => ErrorCode | undefined;
  readonly address: Address;
  readonly since: number;
}

/**
 * Bounds the time that checking strangers' frames takes. Beyond it each address waits with its newest frame alone, and they
 * take turns, so that a loud sender gets no more than a quiet one and nothing is delivered late.
 */
export class Triage {
  readonly #radio: Radio;
  readonly #time: Allowance;
  readonly #onShed: (shed: number) => void;
  /** In the order of their turns. A newer broadcast takes the place of the older. */
  readonly #waiting = new Map<Address, Waiting>();
  #isDraining = false;
  #shed = 0;

  /** `onShed` is told each second how many were dropped, if any. */
  constructor(radio: Radio, time: ConstructorParameters<typeof Allowance>[1], onShed: (shed: number) => void) {
    this.#onShed = onShed;
    this.#radio = radio;
    this.#time = new Allowance(radio.timers, time);
  }

  /** Runs `check` now if there is time, and otherwise later or never. */
  admit(address: Address, check: Waiting['check']): ErrorCode | undefined {
    if (!this.#isDraining && this.#time.wait === 0) return this.#timed(check);
    const isFull = this.#waiting.size >= MAX_WAITING_SENDERS;
    if (isFull || this.#waiting.has(address)) this.#noteShed();
    if (!isFull || this.#waiting.has(address))
      this.#waiting.set(address, { check, address, since: this.#radio.timers.elapsed() });
    if (!this.#isDraining) this.#drainLater();
    return undefined;
  }

  /** The clock has whole milliseconds, but over many checks its steps add up to the time that they took. */
  #timed(check: Waiting['check']): ErrorCode | undefined {
    const { timers } = this.#radio;
    const start = timers.elapsed();
    try {
      return check();
    } catch (error) {
      return this.#radio.explain(error);
    } finally {
      this.#time.spend(timers.elapsed() - start);
    }
  }

  #drainLater(): void {
    const { timers, events } = this.#radio;
    this.#isDraining = true;
    timers.after(Math.max(this.#time.wait, CHECKING_PAUSE), () => {
      for (const { check, address, since } of this.#waiting.values()) {
        if (this.#time.wait > 0) break;
        this.#waiting.delete(address);
        const code = timers.elapsed() - since > MAX_BROADCAST_WAIT ? this.#noteShed() : this.#timed(check);
        if (code) events.emit('rejected', { code, address });
      }
      this.#isDraining = false;
      if (this.#waiting.size > 0) this.#drainLater();
    });
  }

  #noteShed(): undefined {
    if (this.#shed++ > 0) return;
    this.#radio.timers.after(SECOND, () => {
      const shed = this.#shed;
      this.#shed = 0;
      this.#onShed(shed);
    });
  }
}
