import { equalBytes } from '@noble/curves/utils.js';
import { KeySource } from '../../../../protocol/crypto/kdf.ts';
import { COOKIE_BYTES, cookieFor, createCookie } from '../../../../protocol/frames/cookie.ts';
import type { Address } from '../api/transport.ts';
import { COOKIE_PERIOD } from '../limits.ts';
import type { Radio } from './radio.ts';

/** Whether a request ends in a cookie, good or not. */
export function echoesCookie(request: Uint8Array): boolean {
  return request.subarray(-COOKIE_BYTES).some(Boolean);
}

/** Stateless proof that a sender can receive at the address it claims. */
export class Cookies {
  readonly #radio: Radio;
  readonly #secret: KeySource;

  constructor(radio: Radio) {
    this.#radio = radio;
    this.#secret = new KeySource(radio.self.random(32), radio.self.authority, radio.self.crypto);
  }

  /** Whether `request` echoes a good cookie. If not, its sender gets one, in a frame smaller than any request. */
  admit(request: Uint8Array, from: Address): boolean {
    const echoed = request.subarray(-COOKIE_BYTES);
    const period = Math.floor(this.#radio.timers.elapsed() / COOKIE_PERIOD) + 1;
    const current = this.#cookie(from, period);
    if (echoesCookie(request) && (equalBytes(echoed, current) || equalBytes(echoed, this.#cookie(from, period - 1)))) {
      return true;
    }
    this.#radio.send(createCookie(request, current), from);
    return false;
  }

  #cookie(address: Address, period: number): Uint8Array {
    return cookieFor(this.#secret, address, period);
  }
}
