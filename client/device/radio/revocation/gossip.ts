import type { ErrorCode } from '../../../../protocol/core/errors.ts';
import { SakmpError } from '../../../../protocol/core/errors.ts';
import { kindOf } from '../../../../protocol/core/ids.ts';
import type { List } from '../../../../protocol/revocation/bulletin.ts';
import type { Want } from '../../../../protocol/revocation/want.ts';
import {
  consumeBeacon,
  consumeWant,
  createBeacon,
  createWant,
  digestOf,
  MIN_WANT_BYTES,
  mayHelp,
} from '../../../../protocol/revocation/want.ts';
import type { Bulletins } from '../../uplink/bulletins/bulletins.ts';
import type { Radio } from '../air/radio.ts';
import { codeOf, ignore } from '../air/radio.ts';
import { Triage } from '../air/triage.ts';
import type { Address } from '../api/transport.ts';
import {
  BEACON_LINGER,
  GOSSIP_TIME,
  MAX_ASKERS,
  NEWS_REPEATS,
  PAGES_PER_WANT,
  SHARED_STATE_TIME,
  TRIES_TO_INSIST,
  WANT_DELAY,
  WANT_PAUSE,
  WANT_TRIES,
} from '../limits.ts';
import type { PseudonymSigner } from '../pass/pseudonym-signer.ts';
import type { RelayClient } from '../relay/client.ts';
import type { Sessions } from '../session/sessions.ts';
import { Audience } from './audience.ts';
import { Outbox } from './outbox.ts';
import { Trickle } from './trickle.ts';

/** How a device takes part in spreading bulletins. */
export interface GossipOptions {
  /**
   * By default it asks for the pages that it lacks, and passes on those that it has. With `'ask'` it only asks. With
   * `false` it sends nothing for them, and learns only from what it overhears and from its own syncs.
   */
  readonly gossip?: boolean | 'ask' | undefined;
}

/** What {@link Gossip} works with. */
interface GossipParts {
  readonly radio: Radio;
  readonly relay: RelayClient;
  readonly bulletins: Bulletins;
  readonly sessions: Sessions;
  readonly pseudonyms: PseudonymSigner | undefined;
}

/** In a beacon, in place of a digest that could single a pseudonymous vehicle out. */
const UNSAID = 0;

/** A frame that gives cause to ask. */
interface Cause {
  readonly from: Address;
  readonly isDirect: boolean;
  readonly length: number;
}

/**
 * Spreads bulletins on the air. Devices say how far they are in beacons; one that hears another state than its own
 * sends a want; and whoever is ahead sends pages. A device that has the certificate for them is asked for that too.
 */
export class Gossip {
  /** Whether this device sends anything for others' sake. */
  readonly passesOn: boolean;
  readonly #asks: boolean;
  readonly #parts: GossipParts;
  readonly #trickle: Trickle;
  readonly #outbox: Outbox;
  readonly #audience: Audience;
  /** How often each other state has been asked in vain, when last, and whether it has shown that it has nothing new. */
  readonly #tries = new Map<number | Address, { count: number; last: number; isBehind?: boolean }>();
  readonly #news = new Set<List>();
  #own: { want: Want; digest: number; until: number } | undefined;
  #asking: { isFirm: boolean; cancel: () => void } | undefined;
  #lastBroadcast = -Infinity;
  /** The last state that another device said it had, and that was this one's too. */
  #shared = { digest: UNSAID, time: 0 };

  constructor(parts: GossipParts, { gossip = true }: GossipOptions) {
    this.#parts = parts;
    this.passesOn = gossip === true;
    this.#asks = gossip !== false;
    const { radio, sessions, bulletins } = parts;
    this.#trickle = new Trickle(radio, () => this.#beacon());
    this.#outbox = new Outbox(radio);
    this.#audience = new Audience(sessions);
    const triage = new Triage(radio, GOSSIP_TIME, ignore);
    radio.onFrame('beacon', (frame, from) => this.#takeBeacon(frame, from));
    radio.onFrame('want', (frame, from) => triage.admit(from, () => this.#takeWant(frame, from)));
    radio.onFrame('bulletin', (frame, from) => triage.admit(from, () => this.#takePage(frame, from)));
    radio.events.on('trust', () => this.#changed());
    bulletins.events.on('page', ({ page, news }) => {
      this.#changed();
      if (news.length > 0 && this.passesOn) this.#trickle.reset();
      if (this.#isRsu && this.passesOn && page === bulletins.newest(page.list)) this.#spread(page.list);
    });
    sessions.events.on('open', () => this.#trickle.start());
    parts.pseudonyms?.events.on('change', () => {
      this.#changed();
      this.#stopAsking();
      this.#outbox.clear();
      this.#trickle.restart();
    });
    if (this.#isRsu && radio.isOn) this.#trickle.start();
  }

  /** Refuses an option that could only be a mistake. */
  static validate({ gossip }: GossipOptions): void {
    if (gossip === undefined || typeof gossip === 'boolean' || gossip === 'ask') return;
    throw new SakmpError('invalid-argument', "`gossip` is true, false or 'ask'.");
  }

  /** A vehicle sends beacons only while it is on the air anyway. */
  noteBroadcast(): void {
    this.#lastBroadcast = this.#parts.radio.timers.elapsed();
    this.#trickle.start();
  }

  get #isRsu(): boolean {
    return kindOf(this.#parts.radio.self.id) === 'rsu';
  }

  /** Worked out again now and then, since a gap stops mattering with time. */
  get #state(): { want: Want; digest: number } {
    const now = this.#parts.radio.timers.elapsed();
    if (!this.#own || this.#own.until <= now) {
      const want = this.#parts.bulletins.want();
      this.#own = { want, digest: digestOf(want), until: now + WANT_PAUSE };
    }
    return this.#own;
  }

  /** The digest for a beacon. Under a pseudonym it is given only if another device has just said the same. */
  get #sayable(): number {
    const { radio, pseudonyms } = this.#parts;
    const { digest } = this.#state;
    const isShared = this.#shared.digest === digest && radio.timers.elapsed() - this.#shared.time < SHARED_STATE_TIME;
    return !pseudonyms || isShared ? digest : UNSAID;
  }

  #changed(): void {
    this.#own = undefined;
    this.#tries.clear();
  }

  #beacon(): boolean {
    const { radio, sessions } = this.#parts;
    const { canBroadcast, timers } = radio;
    const isOnAir = this.#isRsu || timers.elapsed() - this.#lastBroadcast < BEACON_LINGER;
    // With no broadcasts to overhear, a beacon to a peer is the only way to ask.
    const mayBeacon = canBroadcast ? this.passesOn : this.#asks;
    if (!mayBeacon || !(sessions.size > 0 || (canBroadcast && isOnAir))) return false;
    radio.tell(createBeacon(!canBroadcast, this.#sayable), canBroadcast ? undefined : this.#audience.next());
    return true;
  }

  /** Sends a list's newest page unasked. It cannot be forged, so it needs no allowance. */
  #spread(list: List): void {
    const { radio, bulletins } = this.#parts;
    if (this.#news.has(list)) return;
    this.#news.add(list);
    radio.timers.after(0, () => {
      this.#news.delete(list);
      const page = bulletins.newest(list);
      // A page that only dates its list is worth one broadcast, and no frame for each peer.
      if (page?.listings.length === 0 && radio.canBroadcast) radio.tell(page.bytes, undefined);
      for (const delay of page?.listings.length ? NEWS_REPEATS : []) {
        radio.timers.after(delay, () => {
          if (page && page === bulletins.newest(list))
            for (const to of this.#audience.everyone()) radio.tell(page.bytes, to);
        });
      }
    });
  }

  #takeBeacon(frame: Uint8Array, from: Address): undefined {
    const { digest, ...said } = consumeBeacon(frame);
    const isDirect = this.#audience.isDirect(from, said.isDirect);
    if (digest !== this.#state.digest) return void this.#ask(digest || from, { from, isDirect, length: frame.length });
    this.#shared = { digest, time: this.#parts.radio.timers.elapsed() };
    if (!isDirect) this.#trickle.hearAgreement();
  }

  #takeWant(frame: Uint8Array, from: Address): undefined {
    const { radio, bulletins, relay } = this.#parts;
    const { want, ...said } = consumeWant(frame);
    const [own, digest] = [this.#state, digestOf(want)];
    const isDirect = this.#audience.isDirect(from, said.isDirect);
    if (digest === own.digest) {
      this.#shared = { digest, time: radio.timers.elapsed() };
      if (!this.#isRsu && !isDirect && !this.#asking?.isFirm) this.#stopAsking();
      return;
    }
    if (want.keyEpoch > own.want.keyEpoch && this.#asks) relay.probeStranger(from);
    if (this.passesOn && (isDirect || radio.canBroadcast)) {
      this.#outbox.add(bulletins.pagesFor(want, PAGES_PER_WANT), isDirect ? from : undefined, `${from} ${digest}`);
    }
    const tried = this.#tries.get(digest);
    if (tried) tried.isBehind = !mayHelp(want, own.want);
    if (mayHelp(want, own.want) || want.keyEpoch < own.want.keyEpoch) {
      this.#ask(digest, { from, isDirect, length: frame.length });
    }
  }

  #takePage(frame: Uint8Array, from: Address): ErrorCode | undefined {
    const { bulletins, relay } = this.#parts;
    try {
      const isNews = bulletins.take(frame);
      this.#outbox.giveWay();
      if (!isNews) return undefined;
    } catch (error) {
      const code = codeOf(error);
      if (code === 'unknown-signer' && this.#asks) relay.probeStranger(from);
      return code;
    }
    if (this.#hasGaps) this.#ask(0, { from, isDirect: this.#audience.isDirect(from, false), length: frame.length });
    else this.#stopAsking();
    return undefined;
  }

  get #hasGaps(): boolean {
    return Object.values(this.#state.want.lists).some(({ gaps }) => gaps.length > 0);
  }

  /**
   * Sends a want soon, to the holder of the state `other`, and repeats it while there are gaps. After `WANT_TRIES` wants
   * that brought nothing, that holder is asked only once in each `WANT_PAUSE`.
   */
  #ask(other: number | Address, cause: Cause): void {
    const { radio } = this.#parts;
    const now = radio.timers.elapsed();
    const { count, last, isBehind } = this.#tries.get(other) ?? { count: 0, last: now };
    if (!this.#asks || this.#asking || (count >= WANT_TRIES && now - last < WANT_PAUSE)) return;
    if (this.#tries.size >= MAX_ASKERS) this.#tries.delete(this.#tries.keys().next().value as number | Address);
    this.#tries.set(other, { count: count + 1, last: now, isBehind });
    const cancel = radio.timers.after(radio.someTime(WANT_DELAY), () => {
      this.#asking = undefined;
      const { want } = this.#state;
      const { canBroadcast } = radio;
      if (canBroadcast || cause.isDirect) {
        radio.tell(createWant(!canBroadcast, want), cause.isDirect ? cause.from : undefined);
        if (this.#hasGaps) this.#ask(other, cause);
      } else {
        // The address may be forged, so the answer is no larger than the frame that came from it. If a want does not
        // fit, a beacon makes the other side send one.
        const fits = cause.length >= MIN_WANT_BYTES;
        radio.tell(fits ? createWant(true, want, cause.length) : createBeacon(true, this.#sayable), cause.from);
      }
    });
    this.#asking = { isFirm: cause.isDirect || (count + 1 >= TRIES_TO_INSIST && !isBehind), cancel };
  }

  #stopAsking(): void {
    this.#asking?.cancel();
    this.#asking = undefined;
  }
}
