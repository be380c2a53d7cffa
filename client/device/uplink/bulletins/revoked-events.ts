import { type DeviceId, deviceId } from '../../../../protocol/core/ids.ts';
import { type BulletinPage, kindOfList, type Listing } from '../../../../protocol/revocation/bulletin.ts';
import type { Mirror } from '../directory/mirror.ts';
import type { Emit } from '../events.ts';
import type { Bulletins } from './bulletins.ts';

/** Raises `revoked` once for a key in a directory that is held, whether a bulletin or the directory is first to say so. */
export class RevokedEvents {
  readonly #mirror: Mirror;
  readonly #bulletins: Bulletins;
  readonly #emit: Emit;
  /** IDs for which a bulletin has raised the event, and the directory has yet to catch up. */
  readonly #early = new Set<DeviceId>();

  constructor(mirror: Mirror, bulletins: Bulletins, emit: Emit) {
    this.#mirror = mirror;
    this.#bulletins = bulletins;
    this.#emit = emit;
    bulletins.events.on('page', ({ page, news }) => this.#takePage(page, news));
  }

  /** The directory has emptied this ID's slot. */
  slotEmptied(id: DeviceId): void {
    if (!this.#early.delete(id)) this.#emit('revoked', { id });
  }

  /** Follows each new head. A slot can skip being empty, as when a suspension has ended by the next sync. */
  forgetOvertaken(): void {
    for (const id of this.#early) if (!this.#bulletins.voidsSlot(id)) this.#early.delete(id);
  }

  #takePage({ list }: BulletinPage, news: readonly Listing[]): void {
    const version = this.#mirror.head(kindOfList(list))?.version ?? Infinity;
    for (const listing of news) {
      const id = deviceId(kindOfList(list), listing.slot);
      if (listing.isReplaced || listing.version <= version || !this.#mirror.peek(id) || this.#early.has(id)) continue;
      this.#early.add(id);
      this.#emit('revoked', { id });
    }
  }
}
