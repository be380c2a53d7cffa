import type { CurveSecret } from '../../../../protocol/crypto/provider.ts';
import type { Opening } from '../../../../protocol/key-agreement/transcript.ts';
import { ExpiringMap } from '../air/expiring-map.ts';
import type { Timers } from '../air/timers.ts';
import type { Address } from '../api/transport.ts';
import { CHALLENGE_HOLD, CHALLENGE_LIFETIME, CHALLENGES_PER_ADDRESS, MAX_OPEN_CHALLENGES } from '../limits.ts';

/** What a responder remembers of one hello. */
export interface Pending {
  readonly tag: number;
  readonly address: Address;
  /** The address and the hello's bytes, by which a repeat is recognised. */
  readonly name: string;
  readonly since: number;
  /** Dropped once the exchange has succeeded, for forward secrecy. */
  ephemeral: CurveSecret | undefined;
  /** Absent while the keystore is signing. */
  challenge?: { readonly frame: Uint8Array; readonly opening: Opening };
  /** Each response that was given an expensive check, with the answer it got, if any. */
  readonly checked: { readonly proof: Uint8Array; confirm?: Uint8Array }[];
}

/** The responder's pending state, bounded in number, in time, and for each address. */
export class OpenChallenges {
  readonly #timers: Timers;
  readonly #open: ExpiringMap<number, Pending>;
  /** Kept apart from the open ones, so that hellos cannot push out the answer to a finished exchange. */
  readonly #finished: ExpiringMap<number, Pending>;
  readonly #byName = new Map<string, Pending>();
  readonly #openByAddress = new Map<Address, Set<Pending>>();

  constructor(timers: Timers) {
    this.#timers = timers;
    this.#finished = new ExpiringMap(timers, MAX_OPEN_CHALLENGES, ({ name }) => this.#byName.delete(name));
    this.#open = new ExpiringMap(timers, MAX_OPEN_CHALLENGES, (pending) => {
      this.#byName.delete(pending.name);
      const others = this.#openByAddress.get(pending.address);
      others?.delete(pending);
      if (others?.size === 0) this.#openByAddress.delete(pending.address);
    });
  }

  /** Challenges that no authenticated peer has answered. */
  get open(): number {
    return this.#open.size;
  }

  get size(): number {
    return this.#byName.size;
  }

  byTag(tag: number): Pending | undefined {
    return this.#open.get(tag) ?? this.#finished.get(tag);
  }

  byName(name: string): Pending | undefined {
    return this.#byName.get(name);
  }

  /** Whether an address may have one more challenge. At its cap it gives up its own oldest, but not at any rate. */
  hasRoom(address: Address): boolean {
    const oldest = this.#oldestAtCap(address);
    return !oldest || this.#timers.elapsed() - oldest.since >= CHALLENGE_HOLD;
  }

  makeRoom(address: Address): void {
    const oldest = this.#oldestAtCap(address);
    if (oldest) this.#open.delete(oldest.tag);
  }

  add(pending: Pending): void {
    this.#open.set(pending.tag, pending, CHALLENGE_LIFETIME);
    this.#byName.set(pending.name, pending);
    this.#openByAddress.set(pending.address, (this.#openByAddress.get(pending.address) ?? new Set()).add(pending));
  }

  /** From now on the challenge only repeats its answers. */
  finish(pending: Pending): void {
    pending.ephemeral = undefined;
    this.#open.delete(pending.tag);
    this.#finished.set(pending.tag, pending, CHALLENGE_LIFETIME);
    this.#byName.set(pending.name, pending);
  }

  #oldestAtCap(address: Address): Pending | undefined {
    const own = this.#openByAddress.get(address);
    return own && own.size >= CHALLENGES_PER_ADDRESS ? own.values().next().value : undefined;
  }
}
