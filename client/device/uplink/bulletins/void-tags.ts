import type { Chains, Pseudonym } from '../../../../protocol/pass/names.ts';
import { advance, pseudonymOf, tagAt } from '../../../../protocol/pass/names.ts';
import type { BulletinPage } from '../../../../protocol/revocation/bulletin.ts';
import type { PageSet } from '../../../../protocol/revocation/page-set.ts';
import { MAX_PAGES_WALKED } from '../limits.ts';

/** The pseudonyms of one period, and the pages that are still to be gone through for it. */
interface Period {
  readonly names: Set<Pseudonym>;
  readonly waiting: BulletinPage[];
}

/** The pseudonyms that the bulletins void. They are worked out only for periods in which one is heard. */
export class VoidTags {
  readonly #authority: Uint8Array;
  readonly #pageSet: PageSet;
  readonly #periods = new Map<number, Period>();
  /** How far each page's chains have been walked, so that the next period costs one step and not up to 143. */
  readonly #walked = new WeakMap<BulletinPage, Chains[]>();

  constructor(authority: Uint8Array, pageSet: PageSet) {
    this.#authority = authority;
    this.#pageSet = pageSet;
  }

  has(period: number, pseudonym: Pseudonym): boolean {
    const { names, waiting } = this.#periods.get(period) ?? this.#start(period);
    const next = waiting.shift();
    if (next) this.#walk(next, period, names);
    return names.has(pseudonym);
  }

  /** Takes note of a page that has been added to the set. */
  add(page: BulletinPage): void {
    for (const [period, { names }] of this.#periods) this.#walk(page, period, names);
  }

  /** A mass of retirements that has never been walked would stop the device for seconds, and goes a page for each look-up. */
  #start(period: number): Period {
    for (const other of this.#periods.keys()) if (Math.abs(other - period) > 1) this.#periods.delete(other);
    const waiting = this.#pageSet
      .pages('retirements')
      .filter((page) => !this.#walked.has(page))
      .slice(MAX_PAGES_WALKED);
    const [names, later] = [new Set<Pseudonym>(), new Set(waiting)];
    for (const page of this.#pageSet.all()) if (!later.has(page)) this.#walk(page, period, names);
    this.#periods.set(period, { names, waiting });
    return { names, waiting };
  }

  #walk(page: BulletinPage, period: number, names: Set<Pseudonym>): void {
    const walked = this.#walked.get(page) ?? [];
    this.#walked.set(page, walked);
    for (const [at, { chains }] of page.listings.entries()) {
      if (!chains || chains.period > period) continue;
      const known = walked[at];
      walked[at] = advance(this.#authority, known && known.period <= period ? known : chains, period);
      const tag = tagAt(this.#authority, walked[at]);
      if (tag) names.add(pseudonymOf(tag));
    }
  }
}
