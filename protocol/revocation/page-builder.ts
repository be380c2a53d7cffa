import type { Kind } from '../core/ids.ts';
import { BULLETIN_HEARTBEAT, BULLETIN_LIFETIME } from '../core/limits.ts';
import type { Change } from '../directory/change.ts';
import type { DirectoryState } from '../directory/head.ts';
import { hasCurrentSigner } from '../directory/head.ts';
import { occasionOf } from '../directory/occasion.ts';
import type { PseudonymSecret } from '../pass/names.ts';
import { chainsToList } from '../pass/names.ts';
import type { OnlineSigner } from '../setup/online-signer.ts';
import type { BulletinPage, List, Listing, PageContent } from './bulletin.ts';
import { fitsPage, kindOfList, LISTS, markOf, signPage } from './bulletin.ts';
import type { PageSet } from './page-set.ts';

// How the RTA turns changes into pages.

/** A listing that is on no page yet. */
export interface Removed extends Listing {
  readonly list: List;
  readonly mark: number;
  /** When its change was written. */
  readonly time: number;
  /** The slot's, before that change. */
  readonly generation: number;
}

/** What a directory held before a change. */
export interface Before {
  hadKey(slot: number): boolean;
  generation(slot: number): number;
}

/** The vehicles' slots whose generation a change's version becomes, so that they get other pseudonyms. */
export function renamedBy({ salt, entries }: Change, kind: Kind, sizeBefore: number): number[] {
  if (kind === 'rsu' || occasionOf(salt) === 'renewal') return [];
  return entries.flatMap(({ slot }) => (slot < sizeBefore ? slot : []));
}

/** What a change takes away. */
export function removedBy(
  { salt, entries }: Change,
  { kind, version, time }: Pick<DirectoryState, 'kind' | 'version' | 'time'>,
  { hadKey, generation }: Before,
): Removed[] {
  const occasion = occasionOf(salt);
  if (occasion === 'renewal') return [];
  const list = kind === 'rsu' ? 'rsus' : occasion === 'retirement' ? 'retirements' : 'revocations';
  return entries.flatMap(({ slot, key }, at) =>
    hadKey(slot)
      ? { slot, version, isReplaced: !!key, list, mark: markOf(version, at + 1), time, generation: generation(slot) }
      : [],
  );
}

/** A page stays open for this share of its lifetime after its last listing, so that old listings do not ride along for ever. */
const OPEN_SHARE = 1 / 8;

function nextContents(
  list: List,
  pages: readonly BulletinPage[],
  news: readonly Removed[],
  state: DirectoryState,
): PageContent[] {
  const end = markOf(state.version);
  const [top, last] = [pages[0], pages.find(({ listings }) => listings.length > 0)];
  const after = (page: PageContent | undefined): PageContent => {
    const from = page?.to ?? 0;
    return { list, from, to: from, before: page?.time ?? 0, time: 0, listings: [] };
  };
  let time = top?.time ?? 0;
  if (news.length === 0) {
    const isDue = !top || state.time - time >= BULLETIN_HEARTBEAT;
    return isDue ? [{ ...after(last), to: end, time: state.time }] : [];
  }
  const contents: PageContent[] = [];
  const isOpen = last && (news[0] as Removed).time - last.time < BULLETIN_LIFETIME[state.kind] * OPEN_SHARE;
  let open: PageContent = isOpen ? last : after(last);
  for (const removed of news) {
    if (!fitsPage([...open.listings, removed], removed.mark)) {
      if (open !== last) contents.push(open);
      open = after(open);
    }
    time = Math.max(time, removed.time);
    open = { ...open, to: removed.mark, time, listings: [...open.listings, removed] };
  }
  return [...contents, fitsPage(open.listings, end) ? { ...open, to: end, time: Math.max(time, state.time) } : open];
}

/**
 * The pages to sign with a head for `state`: the newest of each list again, filled up with `removed`, and as many more
 * as those need. A list with no news gets an empty page now and then, which dates it. Under a new online key, all of
 * `held` is signed again. They are to be added in this order. `pseudonymSecret` is absent while no pass can exist.
 */
export async function nextPages(
  signer: OnlineSigner,
  held: PageSet,
  removed: readonly Removed[],
  state: DirectoryState,
  pseudonymSecret: PseudonymSecret | undefined,
): Promise<BulletinPage[]> {
  const contents = LISTS.filter((list) => kindOfList(list) === state.kind).flatMap((list) => {
    const pages = held.pages(list);
    const news = removed
      .filter((it) => it.list === list && state.time - it.time <= BULLETIN_LIFETIME[state.kind])
      .map((it) =>
        pseudonymSecret && list !== 'rsus' ? { ...it, chains: chainsToList(pseudonymSecret, it, it.time) } : it,
      );
    return [
      ...pages.filter((page) => !hasCurrentSigner(page, signer.certificate)),
      ...nextContents(list, pages, news, state),
    ];
  });
  return Promise.all(contents.map((content) => signPage(signer, content)));
}
