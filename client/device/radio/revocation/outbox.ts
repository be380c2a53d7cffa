import { kindOf } from '../../../../protocol/core/ids.ts';
import type { BulletinPage } from '../../../../protocol/revocation/bulletin.ts';
import { Allowance } from '../air/allowance.ts';
import { ExpiringMap } from '../air/expiring-map.ts';
import type { Radio } from '../air/radio.ts';
import type { Address } from '../api/transport.ts';
import {
  ANSWER_DELAY,
  MAX_ASKERS,
  PAGE_ALLOWANCE,
  PAGE_INTERVAL,
  PAGES_PER_WANT,
  RETIREMENT_TURN,
  TRIES_TO_INSIST,
  WANT_PAUSE,
} from '../limits.ts';

const isRoutine = (page: BulletinPage): boolean => page.list === 'retirements';

/** The pages that others have asked for. They go out one by one, within an allowance that no number of wants can raise. */
export class Outbox {
  readonly #radio: Radio;
  readonly #allowance: Allowance;
  /** By address, or under undefined for everyone in range. Most urgent first. */
  readonly #owed = new Map<Address | undefined, BulletinPage[]>();
  readonly #lastSent = new WeakMap<BulletinPage, number>();
  /** How often each want has come lately. */
  readonly #asked: ExpiringMap<string, number>;
  #isFirm = false;
  #isDue = false;
  #turns = 0;

  constructor(radio: Radio) {
    this.#radio = radio;
    this.#asked = new ExpiringMap(radio.timers, MAX_ASKERS);
    this.#allowance = new Allowance(radio.timers, PAGE_ALLOWANCE[kindOf(radio.self.id)]);
  }

  /** `want` names the asker and its state. */
  add(pages: readonly BulletinPage[], to: Address | undefined, want: string): void {
    if (pages.length === 0 || (this.#owed.size >= MAX_ASKERS && to !== undefined && !this.#owed.has(to))) return;
    const asked = (this.#asked.get(want) ?? 0) + 1;
    this.#asked.set(want, asked, WANT_PAUSE);
    this.#isFirm = (this.#isFirm && this.#isDue) || asked >= TRIES_TO_INSIST;
    const owed = [...new Set([...pages, ...(this.#owed.get(to) ?? [])])];
    // Those that have waited longest go first, so that forged wants for some pages cannot keep the others off the air.
    const turnOf = (page: BulletinPage): number => this.#lastSent.get(page) ?? -1;
    owed.sort((a, b) => Number(isRoutine(a)) - Number(isRoutine(b)) || turnOf(a) - turnOf(b));
    this.#owed.set(to, owed.slice(0, 2 * PAGES_PER_WANT));
    const answersAtOnce = kindOf(this.#radio.self.id) === 'rsu' || to !== undefined;
    if (!this.#isDue) this.#sendAfter(answersAtOnce ? 0 : this.#radio.someTime(ANSWER_DELAY));
  }

  /** Another device is answering. A vehicle leaves it to that one, unless the same want keeps coming. */
  giveWay(): void {
    if (kindOf(this.#radio.self.id) === 'vehicle' && !this.#isFirm) this.#owed.delete(undefined);
  }

  clear(): void {
    this.#owed.clear();
  }

  #sendAfter(delay: number): void {
    this.#isDue = true;
    this.#radio.timers.after(Math.max(delay, this.#allowance.wait), () => {
      this.#isDue = false;
      const [to, owed = []] = this.#owed.entries().next().value ?? [];
      const page = (++this.#turns % RETIREMENT_TURN === 0 && owed.find(isRoutine)) || owed[0];
      if (!page) return;
      const rest = owed.filter((other) => other !== page);
      this.#owed.delete(to);
      if (rest.length > 0) this.#owed.set(to, rest);
      this.#allowance.spend(1);
      this.#lastSent.set(page, this.#radio.timers.elapsed());
      this.#sendAfter(PAGE_INTERVAL);
      this.#radio.tell(page.bytes, to);
    });
  }
}
