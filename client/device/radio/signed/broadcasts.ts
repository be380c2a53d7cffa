import { bytesToHex, concatBytes } from '@noble/hashes/utils.js';
import { signAs, verifyFrom } from '../../../../protocol/crypto/schnorr.ts';
import type { ErrorCode } from '../../../../protocol/errors.ts';
import { kindOf, packId, unpackId } from '../../../../protocol/ids.ts';
import { SIGNATURE_BYTES } from '../../../../protocol/limits.ts';
import { HEADER_BYTES, readFrame, startFrame } from '../../../../protocol/frames/frame.ts';
import { ANNOUNCE_INTERVAL, FRESHNESS, MAX_FRAME_BYTES, MAX_SEEN_BROADCASTS } from '../limits.ts';
import { type Payload, payloadBytes, withPayload } from '../../../../protocol/frames/payload.ts';
import { codeOf } from '../air/radio.ts';
import type { Station } from '../station.ts';
import type { Address } from '../transport.ts';

/** Header, ID, time and signature. */
const OVERHEAD_BYTES = HEADER_BYTES + 4 + 6 + SIGNATURE_BYTES;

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
        peers.overhear(frame.subarray(HEADER_BYTES));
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
    const { id, keystore, authority } = radio.self;
    const payload = payloadBytes(text, MAX_FRAME_BYTES - OVERHEAD_BYTES);
    peers.demandSelfActive();
    // A sender never uses a time twice, so its ID and the time name a broadcast.
    const now = radio.now();
    this.#lastTime = this.#lastTime >= now && radio.isFresh(this.#lastTime) ? this.#lastTime + 1 : now;
    const signed = startFrame('broadcast').u32(packId(id)).u48(this.#lastTime).bytes(payload).finish();
    if (kindOf(id) === 'vehicle' && radio.timers.elapsed() - this.#announced >= ANNOUNCE_INTERVAL) {
      const announcement = startFrame('announce').bytes(peers.proofOf(id)).finish();
      this.#announced = radio.timers.elapsed();
      await radio.broadcast(announcement);
    }
    await radio.broadcast(concatBytes(signed, (await signAs(keystore, 'broadcast', authority, signed)).signature));
  }

  #take(frame: Uint8Array, address: Address): ErrorCode | undefined {
    const { radio, peers } = this.#station;
    const { crypto, authority, id } = radio.self;
    const { from, time, payload, signature } = readFrame(frame, (reader) => ({
      from: unpackId(reader.u32()),
      time: reader.u48(),
      payload: reader.bytes(reader.remaining - SIGNATURE_BYTES),
      signature: reader.rest(),
    }));
    if (from === id) return undefined;
    if (!radio.isFresh(time) || time <= this.#forgottenUntil) return 'message-late';
    const name = bytesToHex(frame.subarray(HEADER_BYTES, OVERHEAD_BYTES - SIGNATURE_BYTES));
    if (this.#seen.has(name)) return 'message-replayed';
    const signed = frame.subarray(0, -SIGNATURE_BYTES);
    if (!verifyFrom(crypto, peers.keyOf(from), 'broadcast', authority, signed, signature)) return 'bad-signature';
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
