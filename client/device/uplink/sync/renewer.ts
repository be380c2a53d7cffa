import { type ErrorCode, SakmpError } from '../../../../protocol/core/errors.ts';
import { kindOf } from '../../../../protocol/core/ids.ts';
import { CLOCK_TOLERANCE } from '../../../../protocol/core/limits.ts';
import { signRenewal } from '../../../../protocol/enrolment/anchor.ts';
import { renewalDue } from '../../../../protocol/enrolment/schedule.ts';
import type { Emit } from '../events.ts';
import type { AnchorSigner } from '../identity/anchor/anchor-signer.ts';
import { fetchNonce, submitRenewal } from '../identity/anchor/calls.ts';
import { MAX_RENEWAL_DELAY, RENEWAL_RETRY, SCHEDULE_REUSE } from '../limits.ts';
import type { Settings } from '../options.ts';
import { RtaError } from '../rta/http.ts';
import { Queue } from '../storage/queue.ts';
import type { KeyReplacement } from './key-replacement.ts';
import type { SyncParts } from './parts.ts';

/** What a {@link Renewer} works with. */
interface RenewerParts extends Pick<SyncParts, 'id' | 'authority' | 'settings' | 'rta' | 'keys' | 'standing'> {
  readonly anchor: AnchorSigner;
  readonly replacement: KeyReplacement;
  /** Whether a new key would cut something short. A scheduled renewal then waits for a while. */
  readonly isBusy: () => boolean;
}

/** What only a person can mend, so that asking again soon would be a waste. */
const LASTING: readonly ErrorCode[] = ['anchor-unknown', 'device-revoked', 'renewed-elsewhere'];

/**
 * Gets an anchored device its new keys. `replace` does so at once. `check` does so if the RTA's schedule says that it is
 * time, and after `follow` a timer calls it. `stop` comes last.
 */
export class Renewer {
  readonly #parts: RenewerParts;
  readonly #anchor: AnchorSigner;
  readonly #settings: Settings;
  readonly #emit: Emit;
  readonly #turns = new Queue();
  #checking: Promise<void> | undefined;
  #failure: { readonly code: ErrorCode; readonly time: number; readonly pause: number } | undefined;
  #busySince: number | undefined;
  /** Whether the RTA has said why the device is out of service. */
  #isExplained = false;
  #cancel: (() => void) | undefined;
  #stopped = false;

  constructor(parts: RenewerParts, emit: Emit) {
    this.#parts = parts;
    this.#anchor = parts.anchor;
    this.#settings = parts.settings;
    this.#emit = emit;
    parts.standing.events.on('out-of-service', () => {
      this.#isExplained = false;
      if (this.#cancel) this.#checkAfter(0);
    });
  }

  /** When the key is due. One that the anchor did not get, or that is dated ahead of the clock, is due at once. */
  get due(): number {
    const { since, period } = this.#anchor.record;
    const isDated = since > 0 && since <= this.#settings.clock.now() + CLOCK_TOLERANCE;
    return isDated ? renewalDue(this.#parts.id, since, period) : 0;
  }

  /** Gets a new key now, as if the old one were in other hands. */
  replace(): Promise<void> {
    return this.#turns.run(async () => this.#renew(await this.#ask(), false));
  }

  /** Renews the key if it is due. A failure is a warning, and the old key stays in use. */
  check(): Promise<void> {
    this.#checking ??= this.#turns
      .run(() => this.#check())
      .catch((error: unknown) => this.#warn(error))
      .finally(() => {
        this.#checking = undefined;
      });
    return this.#checking;
  }

  /** Checks from now until {@link stop}. */
  follow(): void {
    if (!this.#cancel) this.#checkAfter(0);
  }

  /** Ends the timer and the wait for the anchor, and resolves when nothing more will be written. */
  stop(): Promise<void> {
    this.#stopped = true;
    this.#cancel?.();
    this.#anchor.close();
    return this.#turns.drained();
  }

  #checkAfter(delay: number): void {
    const { clock } = this.#settings;
    this.#cancel?.();
    if (this.#stopped) return;
    this.#cancel = clock.after(delay, async () => {
      await this.check();
      const left = this.due - clock.now();
      // In steps, since timers do not follow a clock that is set.
      this.#checkAfter(left > 0 ? Math.min(left, RENEWAL_RETRY) : RENEWAL_RETRY);
    });
  }

  async #check(): Promise<void> {
    const now = this.#settings.clock.now();
    if (this.#stopped || (this.#failure && Math.abs(now - this.#failure.time) < this.#failure.pause)) return;
    if (this.#parts.standing.isOutOfService) {
      if (this.#isExplained) return;
      // The RTA refuses a scheduled renewal from a key that has gone, and says whether someone else used the anchor.
      await this.#anchor.demandUntriedPin();
      return this.#renew(await this.#ask(), true);
    }
    if (now < this.due && Math.abs(now - this.#anchor.record.asked) < SCHEDULE_REUSE) return;
    if (now >= this.due) {
      await this.#anchor.demandUntriedPin();
      if (this.#mayWait(now)) return;
    }
    const nonce = await this.#ask();
    this.#failure = this.#failure?.code === 'rta-unreachable' ? undefined : this.#failure;
    if (now < this.due) return;
    // Asked again, since a shorter period may only now have made the key due.
    await this.#anchor.demandUntriedPin();
    if (!this.#mayWait(now)) await this.#renew(nonce, true);
  }

  #mayWait(now: number): boolean {
    if (!this.#parts.isBusy()) return false;
    this.#busySince ??= now;
    return Math.abs(now - this.#busySince) < Math.min(MAX_RENEWAL_DELAY, this.#anchor.record.period);
  }

  async #ask(): Promise<Uint8Array> {
    const { nonce, period } = await fetchNonce(this.#parts.rta.http);
    await this.#anchor.note({ period, asked: this.#settings.clock.now() });
    return nonce;
  }

  async #renew(nonce: Uint8Array, scheduled: boolean): Promise<void> {
    const { id, authority, keys, rta, replacement } = this.#parts;
    // New for each try, and stored only once the anchor has signed: a copy of the folder must not hold a future key.
    const next = keys.draw();
    const held = [keys.current, ...keys.offered].map(({ keystore }) => keystore);
    const renewal = await signRenewal(
      this.#anchor,
      authority,
      { kind: kindOf(id), id, scheduled, nonce },
      next.keystore,
      held,
    );
    this.#busySince = undefined;
    try {
      await replacement.renew(next, scheduled, async () => {
        await keys.add(next);
        await submitRenewal(rta.http, renewal).catch(async (error: unknown) => {
          // An offer that stayed would, after a restart, pass for the cause of a bulletin that replaces the key.
          if (error instanceof RtaError && LASTING.includes(error.code)) await keys.withdraw(next);
          throw error;
        });
      });
    } finally {
      if (keys.current === next) {
        [this.#failure, this.#isExplained] = [undefined, false];
        // A crash before this write costs one more renewal.
        await this.#anchor.note({ since: this.#settings.clock.now() });
        if (scheduled) this.#emit('key-renewed', { due: this.due });
      }
    }
  }

  #warn(cause: unknown): void {
    if (this.#stopped) return;
    const code = cause instanceof SakmpError ? cause.code : 'internal';
    const isLasting = LASTING.includes(code);
    const isNews = code !== this.#failure?.code;
    const pause = Math.max(
      code === 'anchor-unknown' ? SCHEDULE_REUSE : RENEWAL_RETRY,
      (cause instanceof RtaError && cause.retryAfter) || 0,
    );
    this.#failure = { code, time: this.#settings.clock.now(), pause };
    this.#isExplained = isLasting && this.#parts.standing.isOutOfService;
    const isOwed = this.#settings.clock.now() >= this.due || this.#parts.standing.isOutOfService;
    // A revocation has its own event, and an RTA that is away matters here only once the key is due.
    if (!isNews || code === 'device-revoked' || (code === 'rta-unreachable' && !isOwed)) return;
    const reason = cause instanceof Error ? cause.message : String(cause);
    this.#emit('warning', { error: new SakmpError(code, `The key was not renewed. ${reason}`, { cause }) });
  }
}
