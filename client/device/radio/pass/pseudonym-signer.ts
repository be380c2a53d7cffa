import { SakmpError } from '../../../../protocol/core/errors.ts';
import { PERIOD } from '../../../../protocol/pass/limits.ts';
import type { Pseudonym } from '../../../../protocol/pass/names.ts';
import { periodOf, pseudonymOf } from '../../../../protocol/pass/names.ts';
import { createPassBroadcast } from '../../../../protocol/pass/pass.ts';
import { Emitter } from '../../platform/emitter.ts';
import type { Keystore } from '../../platform/keystore.ts';
import { softwareKeystore } from '../../platform/keystore.ts';
import type { HeldPass, Wallet } from '../../uplink/passes/wallet.ts';
import type { Radio } from '../air/radio.ts';
import { ignore } from '../air/radio.ts';
import { PASS_WARNING, STAMP_BLUR } from '../limits.ts';

/** All that a vehicle uses in one period, and never after it. */
interface PeriodIdentity {
  readonly held: HeldPass;
  readonly pseudonym: Pseudonym;
  readonly keystore: Keystore;
  /** Added to each time, which would otherwise show how far this vehicle's clock is off. */
  readonly blur: number;
  lastTime: number;
}

/** A vehicle's side of pseudonyms: it broadcasts under the pass of the moment, and says when that changes. */
export class PseudonymSigner {
  /** At `change`, which comes before the application's event, drop whatever could link the new name to the last. */
  readonly events = new Emitter<{ change: undefined }>();
  readonly #radio: Radio;
  readonly #wallet: Wallet;
  #identity: PeriodIdentity | undefined;
  #hasWarned = false;
  #cancel = ignore;

  constructor(radio: Radio, wallet: Wallet) {
    this.#radio = radio;
    this.#wallet = wallet;
    wallet.events.on('change', () => this.#reviewIn(0));
    radio.events.on('trust', () => this.#reviewIn(0));
    this.#reviewIn(0);
  }

  get pseudonym(): Pseudonym | undefined {
    return this.#current()?.pseudonym;
  }

  get expires(): number {
    return this.#wallet.expires;
  }

  /** The frame for a payload. Throws `no-pass`. */
  async sign(payload: Uint8Array): Promise<Uint8Array> {
    const radio = this.#radio;
    const identity = this.#current();
    if (!identity)
      throw new SakmpError(
        'no-pass',
        'This vehicle has no pass for now, and does not broadcast under its ID. Sync it.',
      );
    const now = radio.now() + identity.blur;
    identity.lastTime = identity.lastTime >= now && radio.isFresh(identity.lastTime) ? identity.lastTime + 1 : now;
    const frame = await createPassBroadcast(radio.self.authority, identity.keystore, {
      pass: identity.held.pass,
      time: identity.lastTime,
      payload,
    });
    // Under a new address, a frame of the last period would link the two.
    return identity === this.#identity ? frame : this.sign(payload);
  }

  #current(): PeriodIdentity | undefined {
    const radio = this.#radio;
    const held = this.#wallet.at(periodOf(radio.now()));
    if (held === this.#identity?.held) return this.#identity;
    const before = this.#identity?.pseudonym;
    const identity = held && {
      held,
      pseudonym: pseudonymOf(held.pass.tag),
      keystore: softwareKeystore(held.scalar, radio.self.crypto, radio.self.random),
      blur: radio.someTime(STAMP_BLUR),
      lastTime: 0,
    };
    this.#identity = identity;
    if (identity && identity.pseudonym !== before) {
      this.events.emit('change', undefined);
      radio.events.emit('pseudonym', { pseudonym: identity.pseudonym, until: identity.held.pass.time + PERIOD });
    }
    return identity;
  }

  #reviewIn(delay: number): void {
    const radio = this.#radio;
    this.#cancel();
    this.#cancel = radio.timers.after(delay, () => {
      this.#reviewIn(PERIOD - (radio.now() % PERIOD));
      this.#current();
      const { expires } = this.#wallet;
      const isShort = expires - radio.now() <= PASS_WARNING;
      if (isShort && !this.#hasWarned) radio.events.emit('passes-expiring', { expires });
      this.#hasWarned = isShort;
    });
  }
}
