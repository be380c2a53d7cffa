import { kindOf } from '../../../../protocol/core/ids.ts';
import { randomScalar } from '../../../../protocol/crypto/curve.ts';
import type { CurveSecret } from '../../../../protocol/crypto/provider.ts';
import type { Radio } from '../air/radio.ts';
import { PRECOMPUTED_KEYS, REFILL_PAUSE, REFILL_STEP } from '../limits.ts';

/** Ephemeral keys and the keystore's commitments, made in idle time so that a hello costs no curve operation. */
export class PrecomputedKeys {
  readonly #radio: Radio;
  readonly #ephemerals: CurveSecret[] = [];
  #refilling = false;

  constructor(radio: Radio) {
    this.#radio = radio;
    if (radio.isOn) this.#refillSoon();
  }

  /** An ephemeral key that is given out once. With none left, one is made on the spot. */
  take(): CurveSecret {
    this.#refillSoon();
    return this.#ephemerals.pop() ?? this.#make();
  }

  #make(): CurveSecret {
    const { crypto, random } = this.#radio.self;
    return crypto.secret(randomScalar(random));
  }

  #refillSoon(): void {
    if (this.#refilling) return;
    this.#refilling = true;
    this.#radio.timers.after(REFILL_PAUSE, () => this.#radio.background(this.#refill()));
  }

  async #refill(): Promise<void> {
    const { id, keystore } = this.#radio.self;
    const full = PRECOMPUTED_KEYS[kindOf(id)];
    const goal = Math.min(full, this.#ephemerals.length + REFILL_STEP);
    try {
      while (this.#ephemerals.length < goal) this.#ephemerals.push(this.#make());
      await keystore.prepare?.(goal);
    } finally {
      this.#refilling = false;
    }
    if (this.#ephemerals.length < full) this.#refillSoon();
  }
}
