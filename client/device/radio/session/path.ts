import { equalBytes } from '@noble/curves/utils.js';
import type { Radio } from '../air/radio.ts';
import type { Address } from '../api/transport.ts';
import { CALL_TIMEOUT, PATH_CHALLENGE_BYTES, PATH_PROBE_INTERVAL } from '../limits.ts';

/** A sealed ping, which carries the challenge that it was made with. */
export interface Ping {
  readonly keyId: number;
  readonly frame: Uint8Array;
}

/** An address that authentic frames have come from, and that has not shown yet that it is the peer's. */
interface Candidate {
  readonly address: Address;
  /** The bytes that may still be sent there: as many as have come. */
  credit: number;
  probe?: (Ping & { readonly challenge: Uint8Array; isAnswered?: true }) | undefined;
}

/**
 * Where a pool's peer is. It moves, as behind a NAT, only to an address that echoes a challenge, since anyone can send a
 * copy of a frame from anywhere.
 */
export class Path {
  address: Address;
  /** Where the peer was before. Repeats go there too, so that whoever has raced a copy in cannot cut the peer off. */
  former: Address | undefined;
  readonly #radio: Radio;
  #candidate: Candidate | undefined;
  #probed = -Infinity;

  constructor(radio: Radio, address: Address) {
    this.#radio = radio;
    this.address = address;
  }

  /** Notes an authentic message from another address. Only a fresh one comes with `ping`, and may start a challenge. */
  hear(address: Address, length: number, ping?: (challenge: Uint8Array) => Ping | undefined): void {
    const { timers, self } = this.#radio;
    const now = timers.elapsed();
    const isBusy = now - this.#probed < PATH_PROBE_INTERVAL;
    if (this.#candidate?.address !== address) {
      // A replay must not push out the address that is being challenged.
      if (!ping && this.#candidate?.probe && isBusy) return;
      this.#candidate = { address, credit: 0 };
    }
    const candidate = this.#candidate;
    candidate.credit += length;
    if (ping && !isBusy && (!candidate.probe || now - this.#probed > CALL_TIMEOUT)) {
      const challenge = self.random(PATH_CHALLENGE_BYTES);
      const made = ping(challenge);
      candidate.probe = made && { ...made, challenge };
      this.#probed = now;
    }
    const { probe } = candidate;
    if (probe && !probe.isAnswered) this.#spend(probe.frame, address);
  }

  /** Answers a message that came from `address`. */
  answer(frame: Uint8Array, address: Address): void {
    if (address === this.address || address === this.former) this.#radio.send(frame, address);
    else {
      this.#radio.send(frame, this.address);
      // Held back during a challenge, so that the peer repeats its message, and each repeat pays for another try.
      const { probe } = this.#candidate ?? {};
      if (!probe || probe.isAnswered) this.#spend(frame, address);
    }
  }

  /** Whether a receipt that came from `address` is the echo of its challenge. */
  isEcho(keyId: number, address: Address, open: () => Uint8Array | undefined): boolean {
    const probe = this.#candidate?.address === address ? this.#candidate.probe : undefined;
    const answer = probe?.keyId === keyId ? open() : undefined;
    if (!probe || !answer) return false;
    // A peer of release 0.1.0 echoes nothing. It gets its receipts, and moves with its next pool.
    probe.isAnswered = true;
    return equalBytes(answer.subarray(1), probe.challenge);
  }

  moveTo(address: Address): void {
    if (address !== this.address) [this.former, this.address] = [this.address, address];
    this.#candidate = undefined;
  }

  #spend(frame: Uint8Array, address: Address): boolean {
    const candidate = this.#candidate;
    if (candidate?.address !== address || candidate.credit < frame.length) return false;
    candidate.credit -= frame.length;
    this.#radio.send(frame, address);
    return true;
  }
}
