import type { Kind } from '../core/ids.ts';
import { BULLETIN_LIFETIME, MAX_GAPS, MAX_LIST_PAGES } from '../core/limits.ts';
import type { BulletinPage, List } from './bulletin.ts';
import { kindOfList, LISTS } from './bulletin.ts';
import type { Gap, Progress, Want } from './want.ts';
import { byList, lacks } from './want.ts';

function covers(page: BulletinPage, other: BulletinPage): boolean {
  return page.from <= other.from && page.to >= other.to && page.time >= other.time && page.keyEpoch >= other.keyEpoch;
}

function newestFirst(a: BulletinPage, b: BulletinPage): number {
  return b.to - a.to || b.time - a.time;
}

/** Verified pages, without those that a later signing has made needless. It knows what it lacks, and what others do. */
export class PageSet {
  /** Newest first. */
  readonly #lists: Record<List, BulletinPage[]>;

  /** `pages` must be what a set held. */
  constructor(pages: readonly BulletinPage[] = []) {
    this.#lists = byList((list) => pages.filter((page) => page.list === list).sort(newestFirst));
  }

  /** A list's pages, newest first. */
  pages(list: List): readonly BulletinPage[] {
    return this.#lists[list];
  }

  /** Every page, most urgent first. */
  all(): BulletinPage[] {
    return LISTS.flatMap((list) => this.#lists[list]);
  }

  /** Whether a page would add something. */
  isNews(page: BulletinPage): boolean {
    const pages = this.#lists[page.list];
    const isCrowdedOut = pages.length >= MAX_LIST_PAGES && page.to < (pages.at(-1) as BulletinPage).to;
    return !isCrowdedOut && !pages.some((held) => covers(held, page));
  }

  /** Adds a page that is news, and gives those that it replaces. */
  add(page: BulletinPage): BulletinPage[] {
    const replaced = this.#lists[page.list].filter((held) => covers(page, held));
    const pages = this.#lists[page.list].filter((held) => !replaced.includes(held));
    const place = pages.findIndex((held) => newestFirst(page, held) <= 0);
    pages.splice(place < 0 ? pages.length : place, 0, page);
    this.#lists[page.list] = pages;
    return replaced;
  }

  /**
   * Drops, and gives, the pages that are too many, that `counts` refuses, or that are `lifetime` older than the newest of
   * their list. No clock plays a part, so a wrong one loses nothing.
   */
  prune(
    lifetime: Readonly<Record<Kind, number>>,
    counts: (page: BulletinPage) => boolean = () => true,
  ): BulletinPage[] {
    return LISTS.flatMap((list) => {
      const pages = this.#lists[list];
      const oldest = (pages.find(counts)?.time ?? 0) - lifetime[kindOfList(list)];
      const stays = (page: BulletinPage, at: number): boolean =>
        at < MAX_LIST_PAGES && page.time >= oldest && counts(page);
      if (pages.every(stays)) return [];
      this.#lists[list] = pages.filter(stays);
      return pages.filter((page, at) => !stays(page, at));
    });
  }

  /** How far this set is, at the time `now`. */
  want(keyEpoch: number, now: number): Want {
    const progress = (list: List): Progress => {
      const pages = this.#lists[list];
      const gaps = this.#gaps(list, now).filter((gap) => gap.from > 0 || pages.length < MAX_LIST_PAGES);
      return { to: pages[0]?.to ?? 0, time: pages[0]?.time ?? 0, gaps: gaps.slice(0, MAX_GAPS) };
    };
    return { keyEpoch, lists: byList(progress) };
  }

  /** Up to `most` pages that the holder of `want` lacks and that can still matter, most urgent first. */
  pagesFor(want: Want, now: number, most: number): BulletinPage[] {
    const isWanted = (page: BulletinPage): boolean =>
      now - page.time <= BULLETIN_LIFETIME[kindOfList(page.list)] && lacks(want.lists[page.list], page);
    return this.all().filter(isWanted).slice(0, most);
  }

  /** The time up to which this set has every listing of a list that can still matter, if there is one. */
  completeUntil(list: List, now: number): number | undefined {
    const oldest = this.#gaps(list, now).at(-1);
    return this.#lists[list].find(({ to }) => !oldest || to <= oldest.from)?.time;
  }

  #gaps(list: List, now: number): Gap[] {
    const pages = this.#lists[list];
    const horizon = Math.max(now, pages[0]?.time ?? 0) - BULLETIN_LIFETIME[kindOfList(list)];
    const gaps: Gap[] = [];
    let [lowest] = pages;
    for (const page of [...pages, undefined]) {
      if (!lowest || lowest.before < horizon) break;
      const from = page?.to ?? 0;
      if (from < lowest.from) gaps.push({ from, to: lowest.from });
      if (page && page.from < lowest.from) lowest = page;
    }
    return gaps;
  }
}
