import { equalBytes } from '@noble/curves/utils.js';
import { utf8ToBytes } from '@noble/hashes/utils.js';
import { Writer } from '../../../../protocol/bytes.ts';
import { deriveKey } from '../../../../protocol/crypto/labels.ts';
import type { Address } from '../transport.ts';
import { startFrame, tagOf } from '../../../../protocol/frames/frame.ts';
import { COOKIE_PERIOD } from '../limits.ts';
import type { Radio } from './radio.ts';

/** The size of a cookie, which is always the end of the frame that echoes it. */
export const COOKIE_BYTES = 16;

/** Stateless proof that a sender can receive at the address it claims. */
export class Cookies {
  readonly #radio: Radio;
  readonly #secret: Uint8Array;

  constructor(radio: Radio) {
    this.#radio = radio;
    this.#secret = radio.self.random(32);
  }

  /** Whether `request` echoes a good cookie. If not, its sender gets one, in a frame smaller than any request. */
  admit(request: Uint8Array, from: Address): boolean {
    const echoed = request.subarray(-COOKIE_BYTES);
    const period = Math.floor(this.#radio.timers.elapsed() / COOKIE_PERIOD) + 1;
    const current = this.#cookie(from, period);
    if (echoed.some(Boolean) && (equalBytes(echoed, current) || equalBytes(echoed, this.#cookie(from, period - 1)))) {
      return true;
    }
    this.#radio.send(startFrame('cookie').u32(tagOf(request)).bytes(current).finish(), from);
    return false;
  }

  #cookie(address: Address, period: number): Uint8Array {
    const context = new Writer().u48(period).bytes(utf8ToBytes(address)).finish();
    return deriveKey(this.#secret, 'cookie', this.#radio.self.authority, context).subarray(0, COOKIE_BYTES);
  }
}
