import { EMPTY, Reader, Writer } from '../../../../protocol/core/bytes.ts';
import { attempt } from '../../../../protocol/crypto/provider.ts';
import type { BulletinPage } from '../../../../protocol/revocation/bulletin.ts';
import { MIN_JOURNAL_BYTES } from '../limits.ts';
import { Queue } from '../storage/queue.ts';
import type { Storage } from '../storage/storage.ts';
import { storageError } from '../storage/storage.ts';

const NAME = 'bulletins';

/** A device's pages on disk. Each is signed, so the blob is only their sequence, and what is torn or damaged drops out. */
export class PageJournal {
  readonly #storage: Storage;
  readonly #held: () => readonly BulletinPage[];
  readonly #queue = new Queue();
  #waiting: BulletinPage[] = [];
  /** The blob's length, or undefined if it must be written anew. */
  #length: number | undefined;

  /** `held` gives every page that is worth keeping. */
  constructor(storage: Storage, held: () => readonly BulletinPage[]) {
    this.#storage = storage;
    this.#held = held;
  }

  /** What is stored, not verified yet. */
  async load(): Promise<Uint8Array[]> {
    const blob = await this.#storage.read(NAME).catch((error: unknown) => Promise.reject(storageError(error)));
    const reader = new Reader(blob ?? EMPTY, NAME);
    const pages: Uint8Array[] = [];
    attempt(() => {
      while (reader.remaining > 0) pages.push(reader.sized());
    });
    return pages;
  }

  /** Stores a page, in one write with those that come meanwhile. */
  add(page: BulletinPage): Promise<void> {
    this.#waiting.push(page);
    return this.#queue.run(() => this.#write().catch((error: unknown) => Promise.reject(storageError(error))));
  }

  /** Resolves when no write is under way. */
  drained(): Promise<void> {
    return this.#queue.drained();
  }

  async #write(): Promise<void> {
    const [waiting, length, held] = [this.#waiting, this.#length, this.#held()];
    if (waiting.length === 0) return;
    this.#waiting = [];
    this.#length = undefined;
    const live = held.reduce((sum, { bytes }) => sum + bytes.length, 0);
    const appends = length !== undefined && length < 2 * live + MIN_JOURNAL_BYTES;
    const blob = (appends ? waiting : held).reduce((writer, { bytes }) => writer.sized(bytes), new Writer()).finish();
    await (appends ? this.#storage.append(NAME, blob) : this.#storage.write(NAME, blob));
    this.#length = (appends ? length : 0) + blob.length;
  }
}
