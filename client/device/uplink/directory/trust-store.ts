import { equalBytes } from '@noble/curves/utils.js';
import type { SakmpError } from '../../../../protocol/core/errors.ts';
import { attempt, type CryptoProvider } from '../../../../protocol/crypto/provider.ts';
import { isNewerTrust, openTrust, type Trust } from '../../../../protocol/setup/trust.ts';
import { Queue } from '../storage/queue.ts';
import { onlyDamage } from '../storage/records.ts';
import { type Storage, storageError } from '../storage/storage.ts';
import { readTwins, writeTwins } from '../storage/twins.ts';

const RECORD = 'trust';

function sameTerms(a: Trust, b: Trust): boolean {
  return (
    equalBytes(a.certificate.bytes, b.certificate.bytes) &&
    JSON.stringify(a.parameters) === JSON.stringify(b.parameters)
  );
}

/** The newest trust document that a device has seen. */
export class TrustStore {
  held: Trust | undefined;
  /** Why `held` is not on disk, while it is not. */
  unstored: SakmpError | undefined;
  readonly #authority: Uint8Array;
  readonly #storage: Storage;
  readonly #crypto: CryptoProvider;
  readonly #queue = new Queue();

  constructor(authority: Uint8Array, storage: Storage, crypto: CryptoProvider) {
    this.#authority = authority;
    this.#storage = storage;
    this.#crypto = crypto;
  }

  /** Verifies the stored document again, and tells whether it was sound. */
  async load(): Promise<boolean> {
    const record = await readTwins(this.#storage, RECORD).catch(onlyDamage);
    if (record instanceof Uint8Array) this.held = attempt(() => openTrust(record, this.#authority, this.#crypto));
    return record === undefined || this.held !== undefined;
  }

  /** Verifies a document and keeps it if it is newer. `onChange` runs at once if more than its date is new. */
  offer(bytes: Uint8Array, onChange: (trust: Trust) => void): Promise<void> {
    return this.#queue.run(async () => {
      const offered = openTrust(bytes, this.#authority, this.#crypto);
      const next = !this.held || isNewerTrust(this.held, offered) ? offered : this.held;
      const changed = !this.held || !sameTerms(this.held, next);
      // The RTA dates every answer afresh, which is not worth a write.
      if (changed || this.unstored) {
        this.unstored = await writeTwins(this.#storage, RECORD, next.bytes).then(() => undefined, storageError);
      }
      this.held = next;
      if (changed) onChange(next);
    });
  }

  /** Resolves when no write is under way. */
  drained(): Promise<void> {
    return this.#queue.drained();
  }
}
