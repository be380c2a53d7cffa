import { SakmpError } from '../../../../protocol/core/errors.ts';
import type { DeviceId, Kind } from '../../../../protocol/core/ids.ts';
import { KINDS, kindOf, slotOf } from '../../../../protocol/core/ids.ts';
import { BULLETIN_LIFETIME } from '../../../../protocol/core/limits.ts';
import { attempt } from '../../../../protocol/crypto/provider.ts';
import { signerOf } from '../../../../protocol/directory/head.ts';
import type { BulletinPage, List, Listing } from '../../../../protocol/revocation/bulletin.ts';
import { decodeBulletin, kindOfList, LISTS, verifyPage } from '../../../../protocol/revocation/bulletin.ts';
import { PageSet } from '../../../../protocol/revocation/page-set.ts';
import type { Want } from '../../../../protocol/revocation/want.ts';
import { Emitter } from '../../platform/emitter.ts';
import type { Mirror } from '../directory/mirror.ts';
import type { Emit } from '../events.ts';
import type { MaxAge } from '../limits.ts';
import { DEFAULT_MAX_AGE } from '../limits.ts';
import type { Settings } from '../options.ts';
import { PageJournal } from './journal.ts';
import { VoidTags } from './void-tags.ts';

/** How fresh a device's knowledge of one kind of removal is. */
export interface BulletinStatus {
  /** It knows every removal that can still matter and was made up to this time. Undefined if there is no such time. */
  readonly completeUntil: number | undefined;
  /** How many IDs it knows to have lost a key. */
  readonly listed: number;
}

/** The verified pages that a device holds, from whichever source, and the proofs that they make void. */
export class Bulletins {
  /** `page` is raised for each new page, with those of its listings that were news. */
  readonly events = new Emitter<{ page: { readonly page: BulletinPage; readonly news: readonly Listing[] } }>();
  readonly tags: VoidTags;
  readonly #settings: Settings;
  readonly #mirror: Mirror;
  readonly #warn: (error: SakmpError) => void;
  readonly #pageSet = new PageSet();
  readonly #journal: PageJournal;
  readonly #lifetime: Record<Kind, number>;
  /** The latest listing of each slot. */
  readonly #listed: Record<Kind, Map<number, Listing>> = { vehicle: new Map(), rsu: new Map() };
  #hasWarned = false;
  #isClosed = false;

  private constructor(settings: Settings, authority: Uint8Array, mirror: Mirror, emit: Emit) {
    this.#settings = settings;
    this.#mirror = mirror;
    this.tags = new VoidTags(authority, this.#pageSet);
    this.#warn = (error) => emit('warning', { error });
    this.#journal = new PageJournal(settings.storage, () => this.#pageSet.all());
    const longer = (kind: Kind, name: keyof MaxAge): number =>
      BULLETIN_LIFETIME[kind] + Math.max(0, settings.maxAge[name] - DEFAULT_MAX_AGE[name]);
    this.#lifetime = { vehicle: longer('vehicle', 'proofs'), rsu: longer('rsu', 'rsus') };
  }

  /** Takes up the stored pages, each verified again. */
  static async open(settings: Settings, authority: Uint8Array, mirror: Mirror, emit: Emit): Promise<Bulletins> {
    const bulletins = new Bulletins(settings, authority, mirror, emit);
    // Newest first, so that replaced pages cost no verification; and at its own date, so that a wrong clock loses none.
    for (const bytes of (await bulletins.#journal.load()).reverse()) attempt(() => bulletins.#admit(bytes));
    return bulletins;
  }

  /** The listing that voids what was signed of `id` at `version`, if there is one. */
  voiding(id: DeviceId, version: number): Listing | undefined {
    const listing = this.#listed[kindOf(id)].get(slotOf(id));
    return listing && listing.version > version ? listing : undefined;
  }

  /** Whether a bulletin is ahead of the directory held, and has taken this ID's key away. */
  voidsSlot(id: DeviceId): boolean {
    return !!this.voiding(id, this.#mirror.head(kindOf(id))?.version ?? 0);
  }

  /** The page with the latest listing of `id`. */
  pageListing(id: DeviceId): BulletinPage | undefined {
    const version = this.voiding(id, -1)?.version;
    const isIt = (listing: Listing): boolean => listing.slot === slotOf(id) && listing.version === version;
    if (version === undefined) return undefined;
    return this.#pageSet.all().find(({ list, listings }) => kindOfList(list) === kindOf(id) && listings.some(isIt));
  }

  newest(list: List): BulletinPage | undefined {
    return this.#pageSet.pages(list)[0];
  }

  want(): Want {
    return this.#pageSet.want(this.#mirror.trust?.certificate.keyEpoch ?? 0, this.#settings.clock.now());
  }

  /** Whether something is known to be missing. */
  get hasGaps(): boolean {
    return Object.values(this.want().lists).some(({ gaps }) => gaps.length > 0);
  }

  pagesFor(want: Want, most: number): BulletinPage[] {
    return this.#pageSet.pagesFor(want, this.#settings.clock.now(), most);
  }

  status(kind: Kind): BulletinStatus {
    const lists = LISTS.filter((list) => kindOfList(list) === kind);
    const times = lists.map((list) => this.#pageSet.completeUntil(list, this.#settings.clock.now()) ?? -1);
    const oldest = Math.min(...times);
    return { completeUntil: oldest < 0 ? undefined : oldest, listed: this.#listed[kind].size };
  }

  /** Verifies a page and acts on it, and tells whether it was news. A full disk does not keep it from counting. */
  take(bytes: Uint8Array): boolean {
    const admitted = this.#isClosed ? undefined : this.#admit(bytes, this.#settings.clock.now());
    if (!admitted) return false;
    this.#journal.add(admitted.page).then(
      () => {
        this.#hasWarned = false;
      },
      (error: SakmpError) => {
        if (!this.#hasWarned) this.#warn(error);
        this.#hasWarned = true;
      },
    );
    this.events.emit('page', admitted);
    return true;
  }

  /** Drops the pages that are too old, and those of an online key that no longer counts. */
  review(now = this.#settings.clock.now(), isNewCertificate = true): void {
    const certificate = this.#mirror.trust?.certificate;
    const counts = (page: BulletinPage): boolean =>
      (!isNewCertificate && page.keyEpoch === certificate?.keyEpoch) ||
      (!!certificate && !!attempt(() => signerOf(page, certificate, now)));
    if (!this.#pageSet.prune(this.#lifetime, counts).some(({ listings }) => listings.length > 0)) return;
    for (const kind of KINDS) this.#listed[kind].clear();
    for (const page of this.#pageSet.all()) this.#index(page);
  }

  /** Finishes the writes under way. */
  close(): Promise<void> {
    this.#isClosed = true;
    return this.#journal.drained();
  }

  #admit(bytes: Uint8Array, clock?: number): { page: BulletinPage; news: Listing[] } | undefined {
    const page = decodeBulletin(bytes);
    if (!this.#pageSet.isNews(page)) return undefined;
    const certificate = this.#mirror.trust?.certificate;
    if (!certificate) throw new SakmpError('unknown-signer', 'This device holds no certificate yet. Sync first.');
    const now = clock ?? page.time;
    verifyPage(page, { certificate, crypto: this.#settings.crypto, now });
    // One that would be dropped again at once must not count as news each time that it is replayed.
    if ((this.newest(page.list)?.time ?? 0) - page.time > this.#lifetime[kindOfList(page.list)]) return undefined;
    this.#pageSet.add(page);
    this.tags.add(page);
    const news = this.#index(page);
    this.review(now, false);
    return { page, news };
  }

  #index({ list, listings }: BulletinPage): Listing[] {
    const listed = this.#listed[kindOfList(list)];
    return listings.filter((listing) => {
      const isNews = listing.version > (listed.get(listing.slot)?.version ?? 0);
      if (isNews) listed.set(listing.slot, listing);
      return isNews;
    });
  }
}
