import type { Chains, Pseudonym } from '../../../../protocol/pass/names.ts';
import { advance, pseudonymOf, tagAt } from '../../../../protocol/pass/names.ts';
import type { BulletinPage } from '../../../../protocol/revocation/bulletin.ts';
import type { Shelf } from '../../../../protocol/revocation/shelf.ts';

/** The pseudonyms that the bulletins void. They are worked out only for periods in which one is heard. */
export class VoidTags {
  readonly #authority: Uint8Array;
  readonly #shelf: Shelf;
  readonly #byPeriod = new Map<number, Set<Pseudonym>>();
  /** How far each listing's chains have been walked, so that the next period costs one step. */
  #walked = new Map<string, Chains>();

  constructor(authority: Uint8Array, shelf: Shelf) {
    this.#authority = authority;
    this.#shelf = shelf;
  }

  has(period: number, pseudonym: Pseudonym): boolean {
    let names = this.#byPeriod.get(period);
    if (!names) {
      for (const other of this.#byPeriod.keys()) if (Math.abs(other - period) > 1) this.#byPeriod.delete(other);
      names = new Set();
      this.#byPeriod.set(period, names);
      const walked = this.#walked;
      this.#walked = new Map();
      for (const page of this.#shelf.all()) this.#walk(page, period, names, walked);
    }
    return names.has(pseudonym);
  }

  /** Takes note of a page that has been put on the shelf. */
  add(page: BulletinPage): void {
    for (const [period, names] of this.#byPeriod) this.#walk(page, period, names, this.#walked);
  }

  #walk({ listings }: BulletinPage, period: number, names: Set<Pseudonym>, walked: Map<string, Chains>): void {
    for (const { slot, version, chains } of listings) {
      if (!chains || chains.period > period) continue;
      const key = `${slot} ${version} ${chains.values[0]}`;
      const known = walked.get(key);
      const now = advance(this.#authority, known && known.period <= period ? known : chains, period);
      const tag = tagAt(this.#authority, now);
      this.#walked.set(key, now);
      if (tag) names.add(pseudonymOf(tag));
    }
  }
}
