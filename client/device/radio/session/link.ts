import { Reader } from '../../../../protocol/core/bytes.ts';
import { type ErrorCode, SakmpError } from '../../../../protocol/core/errors.ts';
import type { Agreement } from '../../../../protocol/session/agreement.ts';
import { keyIdOf } from '../../../../protocol/session/channel.ts';
import { noAnswer } from '../air/calls.ts';
import type { Radio } from '../air/radio.ts';
import type { CloseReason } from '../api/session.ts';
import type { Address } from '../api/transport.ts';
import { CALL_TIMEOUT, RENEW_AT_SHARE, RENEW_MARGIN, TIMER_SLACK } from '../limits.ts';
import type { Ping } from './path.ts';
import { Path } from './path.ts';

interface Unacknowledged {
  readonly stop: () => void;
  readonly resolve: (answer: Reader) => void;
  readonly reject: (error: SakmpError) => void;
}

/** A pool in use: the messages that are out under it, and its timers. */
export class Link {
  readonly agreement: Agreement;
  readonly path: Path;
  /** Milliseconds from the start of this link to the end of its pool. */
  readonly lifetime: number;
  /** Whether the peer has shown, by a message, that it holds this pool. */
  heard = false;
  readonly #radio: Radio;
  readonly #unacknowledged = new Map<number, Unacknowledged>();
  readonly #cancels: (() => void)[] = [];

  constructor(radio: Radio, agreement: Agreement) {
    this.#radio = radio;
    this.agreement = agreement;
    this.path = new Path(radio, agreement.address);
    this.lifetime = agreement.expires - radio.timers.elapsed();
  }

  get inFlight(): number {
    return this.#unacknowledged.size;
  }

  /** How long before its end this pool is renewed. */
  get renewMargin(): number {
    return Math.min(RENEW_MARGIN, Math.ceil(this.lifetime / 4));
  }

  /** Whether it is time to renew, by keys or by the clock. */
  get isRunningOut(): boolean {
    const { used, pool } = this.agreement.channel;
    return (
      used >= pool.size * RENEW_AT_SHARE || this.agreement.expires - this.#radio.timers.elapsed() <= this.renewMargin
    );
  }

  /** A timer that ends with the link. */
  after(delay: number, action: () => void): void {
    this.#cancels.push(this.#radio.timers.after(delay, action));
  }

  /** The same for what may be a little late. */
  around(delay: number, action: () => void): void {
    this.#cancels.push(this.#radio.timers.around(delay, TIMER_SLACK, action));
  }

  send(frame: Uint8Array): void {
    this.#radio.send(frame, this.path.address);
  }

  /** Repeats a message until its receipt comes, and gives the answer in that, from its status on. */
  deliver(keyId: number, frame: Uint8Array): Promise<Reader> {
    return new Promise((resolve, reject) => {
      let tries = 0;
      const stop = this.#radio.repeat(
        () => {
          this.send(frame);
          if (tries++ > 0 && this.path.former) this.#radio.send(frame, this.path.former);
        },
        CALL_TIMEOUT,
        () => {
          this.#unacknowledged.delete(keyId);
          reject(noAnswer(this.agreement.peer.id));
        },
      );
      this.#unacknowledged.set(keyId, { stop, resolve, reject });
    });
  }

  /** `onMove` is called if the receipt shows that the peer is at `from`, and not where it was taken to be. */
  takeReceipt(frame: Uint8Array, from: Address, onMove: () => void): ErrorCode | undefined {
    const keyId = keyIdOf(frame);
    const waiting = this.#unacknowledged.get(keyId);
    const open = (): Uint8Array | undefined => this.agreement.channel.open('receipt', frame);
    if (!waiting && this.path.isEcho(keyId, from, open)) onMove();
    // A second receipt is what a retransmission brings, and no fault.
    if (!waiting) return undefined;
    const answer = open();
    if (!answer) return 'message-forged';
    if (from === this.path.former) onMove();
    this.#unacknowledged.delete(keyId);
    waiting.stop();
    waiting.resolve(new Reader(answer, 'receipt'));
    return undefined;
  }

  /** Seals a ping that carries `body`, unless the pool is used up. */
  ping(body: Uint8Array): Ping | undefined {
    const slot = this.agreement.channel.take();
    return (
      slot && {
        keyId: slot.keyId,
        frame: slot.seal({ time: this.#radio.now(), content: 'ping', wantsReceipt: true, body }),
      }
    );
  }

  /** Wipes the keys and fails what is unacknowledged. The error is made only then, since its stack trace is costly. */
  end(error: () => SakmpError): void {
    this.agreement.channel.wipe();
    for (const cancel of this.#cancels) cancel();
    for (const { stop, reject } of this.#unacknowledged.values()) {
      stop();
      reject(error());
    }
    this.#unacknowledged.clear();
  }
}

/** What a call on an ended session throws. */
export function endedError(peer: string, reason: CloseReason): SakmpError {
  if (reason === 'peer-revoked')
    return new SakmpError('peer-revoked', `The session ended because ${peer} was revoked.`);
  if (reason === 'revoked') {
    return new SakmpError('device-revoked', `The session with ${peer} ended because this device was revoked.`);
  }
  return new SakmpError('session-closed', `The session with ${peer} has ended (${reason}). Connect again.`);
}
