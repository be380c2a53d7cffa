import { SakmpError } from '../../protocol/core/errors.ts';
import type { Random } from '../../protocol/crypto/provider.ts';
import type { FrameType } from '../../protocol/frames/frame.ts';
import { FRAME_TYPES } from '../../protocol/frames/frame.ts';
import type { Clock } from '../device/platform/clock.ts';
import type { Address, Transport } from '../device/radio/api/transport.ts';
import { chances, seededRandom } from './random.ts';
import { VirtualTime } from './time.ts';

/** A frame on its way. */
export interface Sent {
  readonly frame: Uint8Array;
  readonly type: FrameType | undefined;
  readonly from: Address;
  /** `*` for a broadcast. */
  readonly to: Address;
}

const LATENCY = 2;

/** A radio channel, by default on its own virtual time. The same seed gives the same losses. Frames do not collide. */
export class Air extends VirtualTime {
  /** The chance that a receiver misses a frame, and that it gets one twice. */
  loss = 0;
  duplication = 0;
  /** Frames take 2 ms plus up to this many, which is what reorders them. */
  jitter = 0;
  /** Whether `to` can hear `from`. */
  reaches: (from: Address, to: Address) => boolean = () => true;
  /** Whom a broadcast is offered to, before `reaches` is asked. Everyone, unless that is too slow. */
  nearby: (from: Address) => Iterable<Address> = () => this.#nodes.keys();
  /** Each sees every frame that is sent, and may return false to swallow it. */
  taps: ((sent: Sent) => unknown)[] = [];
  /** Seeded bytes, and a seeded number from 0 up to 1. */
  readonly random: Random;
  readonly chance: () => number;
  readonly #nodes = new Map<Address, (frame: Uint8Array, from: Address) => void>();
  readonly #timers: Pick<Clock, 'after'>;

  /** With `clock`, frames travel on that one, such as the system's, and `run`, `jump` and `until` do not move them. */
  constructor(seed: number | string = 1, clock?: Clock) {
    super();
    this.#timers = clock ?? this;
    this.random = seededRandom(seed);
    this.chance = chances(this.random);
  }

  /**
   * For a device's `transport` option. Without `broadcast` it is like a link that has only addresses. Its `listen`
   * throws `invalid-argument` while another listens at the address.
   */
  transport(address: Address, { broadcast = true }: { broadcast?: boolean | undefined } = {}): Transport {
    let own: Parameters<Transport['listen']>[0] | undefined;
    return {
      listen: (receive) => {
        if (this.#nodes.has(address)) throw new SakmpError('invalid-argument', `The address ${address} is in use.`);
        own = receive;
        this.#nodes.set(address, receive);
      },
      send: (frame, to) => this.#send(frame, address, to),
      ...(broadcast && { broadcast: (frame) => this.#send(frame, address, '*') }),
      close: () => {
        if (this.#nodes.get(address) === own) this.#nodes.delete(address);
      },
    };
  }

  /** Hands a frame over at once, as if `from` had sent it. */
  inject(frame: Uint8Array, from: Address, to: Address): void {
    this.#nodes.get(to)?.(frame, from);
  }

  #send(frame: Uint8Array, from: Address, to: Address): void {
    const sent = { frame, type: FRAME_TYPES[frame[1] ?? -1], from, to };
    if (this.taps.map((tap) => tap(sent)).includes(false)) return;
    const punctual: Address[] = [];
    for (const receiver of to === '*' ? this.nearby(from) : [to]) {
      if (receiver === from || !this.reaches(from, receiver)) continue;
      for (let copies = this.#happens(this.duplication) ? 2 : 1; copies > 0; copies--) {
        if (this.#happens(this.loss)) continue;
        if (this.jitter === 0) punctual.push(receiver);
        else this.#timers.after(LATENCY + this.chance() * this.jitter, () => this.inject(frame, from, receiver));
      }
    }
    if (punctual.length === 0) return;
    this.#timers.after(LATENCY, () => {
      for (const receiver of punctual) this.inject(frame, from, receiver);
    });
  }

  #happens(chance: number): boolean {
    return chance > 0 && this.chance() < chance;
  }
}
