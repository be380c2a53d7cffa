import { decode, Writer } from '../../../../protocol/core/bytes.ts';
import { SakmpError } from '../../../../protocol/core/errors.ts';
import { readRecord, writeRecord } from '../../uplink/storage/records.ts';
import type { Storage } from '../../uplink/storage/storage.ts';

/** A record that holds a list of signed items. Saves run one at a time, and those that pile up become one. */
export class StoredList {
  readonly #storage: Storage;
  readonly #name: string;
  readonly #items: () => readonly Uint8Array[];
  #last: Promise<unknown> = Promise.resolve();
  #next: Promise<void> | undefined;

  /** `items` gives the list as it is at the moment of writing. */
  constructor(storage: Storage, name: string, items: () => readonly Uint8Array[]) {
    this.#storage = storage;
    this.#name = name;
    this.#items = items;
  }

  /** A damaged record counts as empty: the device works without it, and `warn` is told. */
  async load(warn: (error: SakmpError) => void): Promise<Uint8Array[]> {
    try {
      const bytes = await readRecord(this.#storage, this.#name);
      return bytes
        ? decode(bytes, this.#name, (reader) => Array.from({ length: reader.u16() }, () => reader.sized()))
        : [];
    } catch (error) {
      if (!(error instanceof SakmpError) || (error.code !== 'storage-damaged' && error.code !== 'malformed'))
        throw error;
      warn(error);
      return [];
    }
  }

  save(): Promise<void> {
    if (!this.#next) {
      this.#next = this.#last.then(() => {
        this.#next = undefined;
        const items = this.#items();
        const writer = items.reduce((all, item) => all.sized(item), new Writer().u16(items.length));
        return writeRecord(this.#storage, this.#name, writer.finish());
      });
      // Whoever asked for a save learns of its failure; the next save must still run.
      this.#last = Promise.allSettled([this.#next]);
    }
    return this.#next;
  }

  /** Resolves when nothing is left to write. */
  async idle(): Promise<void> {
    await this.#last;
  }
}
