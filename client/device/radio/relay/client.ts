import { SakmpError } from '../../../../protocol/core/errors.ts';
import { RELAY_CHUNK_BYTES } from '../../../../protocol/frames/limits.ts';
import { consumeFetched, encodeFetch, type Fetch, type Fetched } from '../../../../protocol/relay/frames.ts';
import type { Mirror } from '../../uplink/directory/mirror.ts';
import type { DirectorySource } from '../../uplink/directory/source.ts';
import type { Calls } from '../air/calls.ts';
import { ExpiringMap } from '../air/expiring-map.ts';
import { codeOf, type Radio } from '../air/radio.ts';
import type { Address } from '../api/transport.ts';
import {
  CALL_TIMEOUT,
  MAX_CATCH_UPS,
  MAX_KEPT_COOKIES,
  MAX_RETRANSMIT,
  PROBE_INTERVAL,
  RELAY_WINDOW,
} from '../limits.ts';

/** Updates a vehicle's trust document and RSU directory from a peer, in radio frames. */
export class RelayClient {
  readonly #radio: Radio;
  readonly #calls: Calls;
  readonly #mirror: Mirror | undefined;
  readonly #running = new Map<Address, Promise<void>>();
  readonly #probed: ExpiringMap<Address, true>;
  #strangers = 0;

  /** `mirror` is undefined on an RSU, which needs the vehicle directory too and so syncs with the RTA alone. */
  constructor(radio: Radio, calls: Calls, mirror: Mirror | undefined) {
    this.#radio = radio;
    this.#calls = calls;
    this.#mirror = mirror;
    this.#probed = new ExpiringMap(radio.timers, MAX_KEPT_COOKIES);
  }

  /** The peer is not trusted: the mirror checks all that it sends. */
  async sync(address: Address): Promise<void> {
    const demand = async (document: Fetch['document'], argument: number): Promise<Uint8Array> => {
      const bytes = await this.#download(address, document, argument);
      if (bytes) return bytes;
      throw new SakmpError('not-found', `The device at ${address} could not relay the directory. Try another RSU.`);
    };
    const source: DirectorySource = {
      trust: () => demand('trust', 0),
      delta: (_, from) => this.#download(address, 'delta', from),
      piece: (_, index) => demand('piece', index),
    };
    await this.#mirror?.sync(source);
  }

  /** Syncs in passing, from a peer that the application named or that is authenticated. A failure is only a warning. */
  catchUp(address: Address): Promise<void> {
    let running = this.#running.get(address);
    if (!running) {
      running = this.sync(address)
        .catch((error: unknown) => {
          // A peer that is further behind than this device is routine.
          if (['closed', 'head-rollback', 'trust-rollback'].includes(codeOf(error))) return;
          this.#radio.events.emit('warning', { error: error as SakmpError });
        })
        .finally(() => this.#running.delete(address));
      this.#running.set(address, running);
    }
    return running;
  }

  /** The same for an address that some frame claimed, which gets one small request unless it answers that. */
  async probe(address: Address): Promise<void> {
    if (!this.#mirror) return;
    const first = this.#fetch(address, { document: 'trust', argument: 0, edition: 0, chunk: 0 }, true);
    if (await first.then(Boolean, () => false)) await this.catchUp(address);
  }

  /** A probe that any stranger's frame can set off, and of which only a few may run. */
  probeStranger(address: Address): void {
    if (this.#strangers >= MAX_CATCH_UPS || this.#probed.get(address)) return;
    this.#probed.set(address, true, PROBE_INTERVAL);
    this.#strangers++;
    this.#radio.background(this.probe(address).finally(() => this.#strangers--));
  }

  async #download(address: Address, document: Fetch['document'], argument: number): Promise<Uint8Array | undefined> {
    const first = await this.#fetch(address, { document, argument, edition: 0, chunk: 0 });
    if (first.edition === 0) return undefined;
    const whole = new Uint8Array(first.total);
    whole.set(first.bytes);
    let next = 1;
    const lane = async (): Promise<void> => {
      try {
        while (next * RELAY_CHUNK_BYTES < whole.length) {
          const chunk = next++;
          const { bytes, total } = await this.#fetch(address, { document, argument, edition: first.edition, chunk });
          if (total !== whole.length) {
            throw new SakmpError('busy', `The device at ${address} dropped a download half way. Try again.`);
          }
          whole.set(bytes, chunk * RELAY_CHUNK_BYTES);
        }
      } finally {
        // When one lane fails, the others stop too.
        next = Infinity;
      }
    };
    await Promise.all(Array.from({ length: RELAY_WINDOW }, lane));
    return whole;
  }

  #fetch(address: Address, fetch: Omit<Fetch, 'tag'>, once = false): Promise<Fetched> {
    const tag = this.#calls.newTag();
    const accept = (frame: Uint8Array): Fetched => consumeFetched(frame, fetch.chunk);
    const frame = encodeFetch({ ...fetch, tag });
    return this.#calls.call({
      address,
      tag,
      frame,
      echoesCookie: true,
      answer: 'fetched',
      once,
      timeout: once ? MAX_RETRANSMIT : CALL_TIMEOUT,
      accept,
    });
  }
}
