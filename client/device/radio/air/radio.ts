import { copyBytes, Reader } from '../../../../protocol/core/bytes.ts';
import { type ErrorCode, SakmpError } from '../../../../protocol/core/errors.ts';
import { type FrameType, frameType, isFresh } from '../../../../protocol/frames/frame.ts';
import type { Bounds } from '../../../../protocol/key-derivation/lifetime.ts';
import type { Party } from '../../../../protocol/parties/party.ts';
import type { Clock } from '../../platform/clock.ts';
import type { Emitter } from '../../platform/emitter.ts';
import type { Keystore } from '../../platform/keystore.ts';
import { chanceOf } from '../../platform/random.ts';
import type { DeviceEvents } from '../api/events.ts';
import type { Address, Transport } from '../api/transport.ts';
import { FIRST_RETRANSMIT, MAX_RETRANSMIT } from '../limits.ts';
import { Timers } from './timers.ts';

/** A party whose keystore can also work ahead. */
type Self = Party & { readonly keystore: Keystore };

/** Takes one frame. It returns or throws the reason if it refuses it; returning spares a flood the cost of an Error. */
export type FrameHandler = (frame: Uint8Array, from: Address) => ErrorCode | undefined;

/** The busiest frames, whose handlers keep no view of them. Others are copied, as a transport may reuse its buffer. */
const READ_AT_ONCE: readonly FrameType[] = ['message', 'receipt', 'response'];

/**
 * The one place where the protocol meets the transport and the clock. Every mechanism first registers its frames with
 * `onFrame`. Then `listen` is called once, and `close` comes last.
 */
export class Radio {
  readonly self: Self;
  readonly events: Emitter<DeviceEvents>;
  readonly timers: Timers;
  readonly #clock: Clock;
  readonly #transport: Transport | undefined;
  readonly #handlers = new Map<FrameType, FrameHandler>();
  readonly #pauses = new Set<() => void>();
  #closed = false;

  constructor(self: Self, clock: Clock, events: Emitter<DeviceEvents>, transport: Transport | undefined) {
    this.self = self;
    this.events = events;
    this.timers = new Timers(clock);
    this.#clock = clock;
    this.#transport = transport;
  }

  /** Whether there is a transport that has not been closed. */
  get isOn(): boolean {
    return this.#transport !== undefined && !this.#closed;
  }

  get canBroadcast(): boolean {
    return this.#transport?.broadcast !== undefined;
  }

  now(): number {
    return this.#clock.now();
  }

  /** Whether a peer's time is within the freshness window of this device's clock. */
  isFresh(time: number): boolean {
    return isFresh(time, this.now());
  }

  /** A random tag for which `taken` is false. It is never 0, which stands for none. */
  newTag(taken: (tag: number) => boolean): number {
    for (;;) {
      const tag = new Reader(this.self.random(4), 'tag').u32();
      if (tag !== 0 && !taken(tag)) return tag;
    }
  }

  onFrame(type: FrameType, handler: FrameHandler): void {
    this.#handlers.set(type, handler);
  }

  /** Starts to take frames. */
  listen(): void {
    this.#transport?.listen((frame, from) => {
      if (this.#closed) return;
      this.timers.runDue();
      let code: ErrorCode | undefined;
      try {
        const type = frameType(frame);
        code = this.#handlers.get(type)?.(READ_AT_ONCE.includes(type) ? frame : copyBytes(frame), from);
      } catch (error) {
        code = this.explain(error);
      }
      if (code) this.events.emit('rejected', { code, address: from });
    });
  }

  /** Throws unless frames can be sent. */
  demandOn(): Transport {
    if (this.#closed) throw new SakmpError('closed', 'This device is closed. Open it again.');
    if (this.#transport) return this.#transport;
    throw new SakmpError('invalid-argument', 'This device has no radio. Open it with a `transport`.');
  }

  /** Sends one frame. A failure is a lost frame, and `onError` may learn of it. */
  send(frame: Uint8Array, to: Address, onError: (error: unknown) => void = ignore): void {
    try {
      this.demandOn().send(frame, to)?.catch(onError);
    } catch (error) {
      onError(error);
    }
  }

  async broadcast(frame: Uint8Array): Promise<void> {
    const transport = this.demandOn();
    if (!transport.broadcast) {
      throw new SakmpError(
        'invalid-argument',
        "This device's transport cannot broadcast. Give it broadcast addresses.",
      );
    }
    await transport.broadcast(frame);
  }

  /** Sends to one address, or with none to everyone in range. A failure is a lost frame. */
  tell(frame: Uint8Array, to: Address | undefined): void {
    if (to === undefined) this.broadcast(frame).catch(ignore);
    else this.send(frame, to);
  }

  /** A whole number of milliseconds within the bounds, at random. */
  someTime({ least, most }: Bounds): number {
    return least + Math.floor((most - least) * chanceOf(this.self.random));
  }

  /** Calls `send` now and at growing intervals, then `expire` after `timeout`. Returns a function that stops both. */
  repeat(send: () => void, timeout: number, expire: () => void): () => void {
    const end = this.timers.elapsed() + timeout;
    let cancel = ignore;
    const step = (interval: number): void => {
      const left = end - this.timers.elapsed();
      if (left <= 0) {
        expire();
        return;
      }
      // Armed first: a transport that delivers at once may bring the answer, and so the stop, inside `send`.
      cancel = this.timers.after(Math.min(interval, left), () => step(Math.min(interval * 1.5, MAX_RETRANSMIT)));
      send();
    };
    // Deferred by a microtask, so that the caller holds the stop function before anything can answer.
    let stopped = false;
    queueMicrotask(() => {
      if (!stopped) step(FIRST_RETRANSMIT);
    });
    return () => {
      stopped = true;
      cancel();
    };
  }

  /** Resolves when `delay` has passed, `work` has settled or the device has closed, whichever comes first. */
  pause(delay: number, work?: Promise<unknown>): Promise<void> {
    return new Promise((resolve) => {
      const end = (): void => {
        cancel();
        this.#pauses.delete(end);
        resolve();
      };
      const cancel = this.timers.after(delay, end);
      this.#pauses.add(end);
      work?.then(end, end);
      if (this.#closed) end();
    });
  }

  /** What the keystore makes, unless it takes longer than `timeout` or the device closes. */
  async awaitKeystore<Result>(work: Promise<Result>, timeout: number): Promise<Result> {
    let isSettled = false;
    const settled = work.finally(() => {
      isSettled = true;
    });
    await this.pause(timeout, settled);
    this.demandOn();
    if (!isSettled)
      throw new SakmpError('busy', "This device's keystore did not sign in time. Check it, and try again.");
    return work;
  }

  /** The code of a refusal. A fault of the program or of a callback also raises a warning: no frame may crash it. */
  explain(cause: unknown): ErrorCode {
    const error = asSakmpError(cause);
    if (error.code === 'internal') this.events.emit('warning', { error });
    return error.code;
  }

  /** Lets work go on in the background, and reports its failure as a warning. */
  background(work: Promise<unknown>): void {
    work.catch((cause: unknown) => {
      if (!this.#closed) this.events.emit('warning', { error: asSakmpError(cause) });
    });
  }

  async close(): Promise<void> {
    if (this.#closed) return;
    this.#closed = true;
    this.timers.stop();
    for (const end of this.#pauses) end();
    await this.#transport?.close();
  }
}

function asSakmpError(cause: unknown): SakmpError {
  return cause instanceof SakmpError ? cause : new SakmpError('internal', `Unexpected failure: ${cause}`, { cause });
}

/** Does nothing: for outcomes that a retransmission or a timeout already covers. */
export function ignore(): void {}

/** The code of a refusal. Any other error is a fault of the program, and is thrown on. */
export function codeOf(error: unknown): ErrorCode {
  if (error instanceof SakmpError) return error.code;
  throw error;
}
