import type { ErrorCode } from '../../../protocol/core/errors.ts';
import { SakmpError } from '../../../protocol/core/errors.ts';
import type { DeviceId, Kind } from '../../../protocol/core/ids.ts';
import { PROBLEM_STATUS } from '../../../protocol/core/problems.ts';
import type { Random } from '../../../protocol/crypto/provider.ts';
import type { ParameterChoice } from '../../../protocol/setup/parameters.ts';
import { createParameters } from '../../../protocol/setup/parameters.ts';
import type { Clock } from '../../device/platform/clock.ts';
import type { FeedSocketClass } from '../../device/platform/platform.ts';
import type { Fetch } from '../../device/uplink/options.ts';
import { Hub } from './hub.ts';
import { newKey, newSigner } from './keys.ts';
import type { InitialAuthority } from './publisher.ts';
import { KEY_LIFETIME, Publisher } from './publisher.ts';
import { Routes } from './routes.ts';

/**
 * An RTA in memory. It signs what the real one signs, and has no operators: what they would do, you call. A method
 * throws `invalid-argument` for a malformed ID, and `not-found` for one that was never given out; `resume` throws
 * `invalid-argument` for any device that is not suspended.
 */
export interface SimulatedRta {
  /** While false, every request fails and the feed is dead. */
  online: boolean;
  /** While false, the feed refuses connections, so that RSUs poll. */
  hasFeed: boolean;
  /** For how many periods it issues passes: a day's, unless signing them for a large fleet takes too long. */
  passPeriods: number;
  /** The options that point a device at this RTA. */
  readonly link: { url: string; fetch: Fetch; WebSocket: FeedSocketClass; clock: Clock };
  /** The bytes of each report that an RSU has uploaded. */
  readonly reports: readonly Uint8Array[];
  /** An enrolment token; with `id`, one that gives that ID a new key. */
  token(kind: Kind, id?: DeviceId): string;
  revoke(id: DeviceId): void;
  retire(id: DeviceId): void;
  suspend(id: DeviceId): void;
  resume(id: DeviceId): void;
  /** Moves to the next online key. The old one counts for `grace` milliseconds more, or is cut off. */
  rotate(grace?: number): Promise<void>;
}

/** Founds an authority: makes its root key, its online key and its first parameters. */
export async function found(clock: Clock, random: Random, choice?: ParameterChoice): Promise<InitialAuthority> {
  const root = newKey(random);
  const signer = await newSigner(root, { keyEpoch: 1, expires: clock.now() + KEY_LIFETIME }, random);
  return { root, signer, parameters: [createParameters(1, random, choice)] };
}

/** A publisher that devices can reach. */
export class MemoryRta extends Publisher implements SimulatedRta {
  online = true;
  hasFeed = true;
  readonly url = 'http://rta.invalid';
  readonly #routes = new Routes(this);
  readonly #hub = new Hub(this, this.#routes, () => this.online && this.hasFeed);

  get link(): SimulatedRta['link'] {
    return { url: this.url, fetch: this.fetch, WebSocket: this.#hub.WebSocket, clock: this.clock };
  }

  get reports(): readonly Uint8Array[] {
    return this.#routes.reports;
  }

  token(kind: Kind, id?: DeviceId): string {
    return this.#routes.token(kind, id);
  }

  fetch: Fetch = async (url, init = {}) => {
    if (!this.online) throw new TypeError('fetch failed');
    try {
      const answer = await this.#routes.answer(new URL(url), init);
      if (!(answer instanceof Uint8Array)) return Response.json(answer);
      return new Response(answer.slice(), { headers: { 'content-type': 'application/octet-stream' } });
    } catch (error) {
      const statuses: Partial<Record<ErrorCode, number>> = PROBLEM_STATUS;
      const status = error instanceof SakmpError && statuses[error.code];
      if (!status) throw error;
      const problem = JSON.stringify({ status, code: error.code, detail: error.message });
      return new Response(problem, { status, headers: { 'content-type': 'application/problem+json' } });
    }
  };
}
