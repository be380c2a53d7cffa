import type { ErrorCode } from '../../../../protocol/errors.ts';
import { FRESHNESS } from '../../../../protocol/frames/limits.ts';
import { type Payload, payloadBytes, withPayload } from '../../../../protocol/frames/payload.ts';
import { kindOf } from '../../../../protocol/ids.ts';
import {
  consumeAnnounce,
  createAnnounce,
  createBroadcast,
  decodeBroadcast,
  isBroadcastFrom,
  MAX_BROADCAST_BYTES,
} from '../../../../protocol/signed/broadcast.ts';
import { codeOf } from '../air/radio.ts';
import { ANNOUNCE_INTERVAL, MAX_SEEN_BROADCASTS } from '../limits.ts';
import type { Station } from '../station.ts';
import type { Address } from '../transport.ts';

/** Signed messages to everyone in range, with no certificate in them (paper §VI-A). */
export class Broadcasts {
  readonly #station: Station;
  /** The sender and time of each accepted broadcast, with that time, in the order they came. */
  readonly #seen = new Map<string, number>();
  /** Broadcasts up to this time may have been forgotten, and so are refused. */
  #forgottenUntil = 0;
  #lastTime = 0;
  #announced = -Infinity;

  constructor(station: Station) {
    this.#station = station;
    const { radio, peers, relay } = station;
    radio.onFrame('broadcast', (frame, from) => this.#take(frame, from));
    radio.onFrame('announce', (frame, from) => {
      try {
        peers.overhear(consumeAnnounce(frame));
        return undefined;
      } catch (error) {
        const code = codeOf(error);
        if (code === 'unknown-signer') relay.probeStranger(from);
        return code;
      }
    });
  }

  async send(text: Payload): Promise<void> {
    const { radio, peers } = this.#station;
    const { id } = radio.self;
    const payload = payloadBytes(text, MAX_BROADCAST_BYTES);
    peers.demandSelfActive();
    const now = radio.now();
    this.#lastTime = this.#lastTime >= now && radio.isFresh(this.#lastTime) ? this.#lastTime + 1 : now;
    const time = this.#lastTime;
    if (kindOf(id) === 'vehicle' && radio.timers.elapsed() - this.#announced >= ANNOUNCE_INTERVAL) {
      const announcement = createAnnounce(peers.proofOf(id));
      this.#announced = radio.timers.elapsed();
      await radio.broadcast(announcement);
    }
    await radio.broadcast(await createBroadcast(radio.self, time, payload));
  }

  #take(frame: Uint8Array, address: Address): ErrorCode | undefined {
    const { radio, peers } = this.#station;
    const { from, time, payload } = decodeBroadcast(frame);
    if (from === radio.self.id) return undefined;
    if (!radio.isFresh(time) || time <= this.#forgottenUntil) return 'message-late';
    const name = `${from} ${time}`;
    if (this.#seen.has(name)) return 'message-replayed';
    if (!isBroadcastFrom(radio.self, frame, peers.keyOf(from))) return 'bad-signature';
    if (this.#seen.size === 0) radio.timers.after(FRESHNESS, () => this.#sweep());
    if (this.#seen.size >= MAX_SEEN_BROADCASTS) {
      const [oldest, itsTime] = this.#seen.entries().next().value as [string, number];
      // Dropping one that is dated ahead would shut out every honest sender until that time.
      if (itsTime >= radio.now()) return 'busy';
      this.#seen.delete(oldest);
      this.#forgottenUntil = Math.max(this.#forgottenUntil, itsTime);
    }
    this.#seen.set(name, time);
    radio.events.emit('broadcast', withPayload({ from, address, time }, payload));
    return undefined;
  }

  #sweep(): void {
    const { radio } = this.#station;
    for (const [name, time] of this.#seen) if (!radio.isFresh(time)) this.#seen.delete(name);
    if (this.#seen.size > 0) radio.timers.after(FRESHNESS, () => this.#sweep());
  }
}
