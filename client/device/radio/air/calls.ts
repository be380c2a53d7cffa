import { concatBytes } from '@noble/hashes/utils.js';
import { type ErrorCode, SakmpError } from '../../../../protocol/core/errors.ts';
import { COOKIE_BYTES, consumeCookie } from '../../../../protocol/frames/cookie.ts';
import { type FrameType, frameType, tagOf } from '../../../../protocol/frames/frame.ts';
import type { Address } from '../api/transport.ts';
import { COOKIE_PERIOD, MAX_KEPT_COOKIES } from '../limits.ts';
import { ExpiringMap } from './expiring-map.ts';
import type { FrameHandler, Radio } from './radio.ts';

/** A frame that is repeated until it is answered. */
export interface Call<Result> {
  readonly address: Address;
  /** The answer carries this tag. */
  readonly tag: number;
  readonly frame: Uint8Array;
  /** Whether a cookie follows `frame`. */
  readonly echoesCookie?: boolean;
  /** Sends it a single time, to an address that has not shown that it wants it. */
  readonly once?: boolean;
  readonly answer: Extract<FrameType, 'challenge' | 'confirm' | 'attached' | 'fetched'>;
  readonly timeout: number;
  /** Gives the result, or throws to refuse this frame. The call then goes on, since anyone can forge an answer. */
  accept(frame: Uint8Array, from: Address): Result;
}

interface Waiting {
  readonly take: FrameHandler;
  readonly fail: (error: SakmpError) => void;
}

const NO_COOKIE = new Uint8Array(COOKIE_BYTES);

/** The calls that a device has out, outside any session. */
export class Calls {
  readonly #radio: Radio;
  readonly #waiting = new Map<number, Waiting>();
  readonly #cookies: ExpiringMap<Address, Uint8Array>;

  constructor(radio: Radio) {
    this.#radio = radio;
    this.#cookies = new ExpiringMap(radio.timers, MAX_KEPT_COOKIES);
    for (const type of ['challenge', 'confirm', 'attached', 'fetched', 'cookie'] as const) {
      radio.onFrame(type, (frame, from) => this.#waiting.get(tagOf(frame))?.take(frame, from));
    }
  }

  get size(): number {
    return this.#waiting.size;
  }

  newTag(): number {
    return this.#radio.newTag((tag) => this.#waiting.has(tag));
  }

  forgetCookies(): void {
    this.#cookies.clear();
  }

  /** Fails every call with `closed`. */
  close(): void {
    for (const { fail } of this.#waiting.values()) fail(new SakmpError('closed', 'This device was closed.'));
  }

  /** Ends a call whose answer is no longer needed. */
  abandon(tag: number): void {
    this.#waiting.get(tag)?.fail(new SakmpError('closed', 'This call was abandoned.'));
  }

  /** Rejects with `timeout`, whose `cause` is why the last answer was refused, if there was one. */
  call<Result>(call: Call<Result>): Promise<Result> {
    const { address, tag, frame, echoesCookie } = call;
    return new Promise((resolve, reject) => {
      this.#radio.demandOn();
      let cause: SakmpError | undefined;
      let mayEchoAtOnce = true;
      const finish = (): void => {
        stop();
        this.#waiting.delete(tag);
      };
      const fail = (error: SakmpError): void => {
        finish();
        reject(error);
      };
      const send = (): void => {
        const whole = echoesCookie ? concatBytes(frame, this.#cookies.get(address) ?? NO_COOKIE) : frame;
        this.#radio.send(whole, address, (error) => {
          if (error instanceof SakmpError && error.code === 'invalid-argument') fail(error);
          else cause = new SakmpError('transport-failed', `Sending to ${address} failed: ${error}`, { cause: error });
        });
      };
      const take = (answer: Uint8Array, from: Address): ErrorCode | undefined => {
        const type = frameType(answer);
        if (type === 'cookie' && echoesCookie) {
          this.#cookies.set(address, consumeCookie(answer), COOKIE_PERIOD);
          // Only once, or forged cookies could make this device send without end.
          if (mayEchoAtOnce) queueMicrotask(send);
          mayEchoAtOnce = false;
        } else if (type === call.answer) {
          try {
            resolve(call.accept(answer, from));
            finish();
          } catch (error) {
            if (error instanceof SakmpError) cause = error;
            throw error;
          }
        }
        return undefined;
      };
      let sent = 0;
      const repeat = (): void => {
        if (!call.once || sent++ === 0) send();
      };
      const stop = this.#radio.repeat(repeat, call.timeout, () => fail(noAnswer(address, cause)));
      this.#waiting.set(tag, { take, fail });
    });
  }
}

/** The error of a call that ran out of time. */
export function noAnswer(from: string, cause?: SakmpError): SakmpError {
  return new SakmpError('timeout', `No answer came from ${from}. Check that it is running and in range.`, { cause });
}
