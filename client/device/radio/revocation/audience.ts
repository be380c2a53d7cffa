import type { Address } from '../api/transport.ts';
import type { LiveSession } from '../session/live-session.ts';
import type { Sessions } from '../session/sessions.ts';

/**
 * The peers that pages can be sent to one by one, where either side cannot broadcast. Only an address with a session
 * counts, since it has shown that it wants what it is sent.
 */
export class Audience {
  readonly #sessions: Sessions;
  /** Those who have said that they cannot broadcast. */
  readonly #direct = new WeakSet<LiveSession>();
  #byAddress: Map<Address, LiveSession> | undefined;
  #turn = 0;

  constructor(sessions: Sessions) {
    this.#sessions = sessions;
    for (const name of ['open', 'move', 'close'] as const) {
      sessions.events.on(name, () => {
        this.#byAddress = undefined;
      });
    }
  }

  /** Whether a frame from `address` is answered to that address alone. */
  isDirect(address: Address, saysSo: boolean): boolean {
    const session = saysSo || !this.#sessions.radio.canBroadcast ? this.#all().get(address) : undefined;
    if (session) this.#direct.add(session);
    return !!session;
  }

  /** Everyone who should be told of news: undefined stands for all in range. */
  everyone(): (Address | undefined)[] {
    const all = [...this.#all()];
    if (!this.#sessions.radio.canBroadcast) return all.map(([address]) => address);
    return [undefined, ...all.flatMap(([address, session]) => (this.#direct.has(session) ? [address] : []))];
  }

  /** Each peer in turn. */
  next(): Address | undefined {
    const addresses = [...this.#all().keys()];
    return addresses[this.#turn++ % addresses.length];
  }

  #all(): Map<Address, LiveSession> {
    this.#byAddress ??= new Map(this.#sessions.all().map((session) => [session.address, session]));
    return this.#byAddress;
  }
}
