import { SakmpError } from '../../../../protocol/core/errors.ts';
import type { DirectoryEvents, Emit } from '../events.ts';
import { RtaError } from '../rta/http.ts';
import type { Pacer } from './pacer.ts';

type LinkState = DirectoryEvents['feed']['state'];
type Loop = 'sync' | 'feed';

/** Tells the application how the link to the RTA is doing, by `feed` and `warning` events, without repeating itself. */
export class LinkStatus {
  readonly #pacer: Pacer;
  readonly #emit: Emit;
  /** The code of each loop's last failure, which is not raised again until something else has happened. */
  readonly #failures = new Map<Loop, string>();
  #state: LinkState | undefined;

  constructor(pacer: Pacer, emit: Emit) {
    this.#pacer = pacer;
    this.#emit = emit;
  }

  /** Whether the feed is delivering changes. */
  get isLive(): boolean {
    return this.#state === 'live';
  }

  enter(state: LinkState): void {
    if (this.#pacer.isStopped || state === this.#state) return;
    this.#state = state;
    this.#emit('feed', { state });
  }

  succeed(loop: Loop): void {
    this.#failures.delete(loop);
  }

  /** Warns of a loop's failure. If the RTA has said when to come back, both loops are held until then. */
  fail(loop: Loop, cause: unknown): void {
    if (this.#pacer.isStopped) return;
    const error =
      cause instanceof SakmpError
        ? cause
        : new SakmpError('internal', `The ${loop} failed unexpectedly, and is tried again. See the cause.`, { cause });
    if (error instanceof RtaError && error.retryAfter) this.#pacer.hold(error.retryAfter);
    const isKnown = [...this.#failures.values()].includes(error.code);
    this.#failures.set(loop, error.code);
    if (!isKnown) this.#emit('warning', { error });
  }
}
