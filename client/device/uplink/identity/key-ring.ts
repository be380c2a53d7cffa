import { equalBytes } from '@noble/curves/utils.js';
import { SakmpError } from '../../../../protocol/core/errors.ts';
import { randomScalar } from '../../../../protocol/crypto/curve.ts';
import { MAX_HELD_KEYS } from '../../../../protocol/enrolment/anchor.ts';
import { type Keystore, softwareKeystore } from '../../platform/keystore.ts';
import { type Settings, settingsOf } from '../options.ts';
import { writeKeys } from './stored-key.ts';

/** A key that signs for the device, or may come to. `scalar` is there if it is a software key in the storage. */
export interface HeldKey {
  readonly keystore: Keystore;
  readonly scalar?: Uint8Array;
}

/** A device's key, and those offered to replace it. An offer may reach the RTA late, so it stays until it is refused or another wins. */
export class KeyRing {
  current: HeldKey;
  offered: readonly HeldKey[];
  #settings: Settings;

  /** `scalars` are the stored keys, oldest first. */
  constructor(keystore: Keystore, scalars: readonly Uint8Array[], settings: Settings) {
    this.#settings = settings;
    const stored = scalars.map((scalar) => this.#software(scalar));
    const at = stored.findIndex((key) => equalBytes(key.keystore.publicKey, keystore.publicKey));
    this.current = { ...stored[at], keystore };
    this.offered = stored.slice(at + 1);
  }

  /** Whether a key is one that this device has offered. */
  hasOffered(key: Uint8Array | undefined): boolean {
    return !!key && this.offered.some(({ keystore }) => equalBytes(keystore.publicKey, key));
  }

  /** The key to offer: `keystore`, or else a software key, which is stored before the RTA can hear of it. */
  async offer(keystore: Keystore | undefined): Promise<HeldKey> {
    const waiting = this.offered.findLast((key) => (keystore ? key.keystore === keystore : key.scalar));
    if (waiting) return waiting;
    if (!keystore && !this.current.scalar) {
      throw new SakmpError('invalid-argument', 'This device has a keystore of its own. Pass one with the new key.');
    }
    const next = keystore ? { keystore } : this.draw();
    if (!keystore) await this.#store([this.current, next]);
    this.offered = [...this.offered, next];
    return next;
  }

  /** A new software key, which is not stored yet. */
  draw(): HeldKey {
    return this.#software(randomScalar(this.#settings.random));
  }

  /** Stores a key from {@link draw} as an offer. The oldest offers make room, since an anchor can do without them. */
  async add(next: HeldKey): Promise<void> {
    const offered = [...this.offered, next].slice(1 - MAX_HELD_KEYS);
    await this.#store([this.current, ...offered]);
    this.offered = offered;
  }

  /** Forgets an offer that the RTA has refused. */
  async withdraw(refused: HeldKey): Promise<void> {
    const offered = this.offered.filter((key) => key !== refused);
    await this.#store([this.current, ...offered]);
    this.offered = offered;
  }

  /** Stores the keys again, under another passphrase or none. */
  async setPassphrase(passphrase: string | undefined): Promise<void> {
    if (!this.current.scalar) {
      throw new SakmpError('invalid-argument', 'This device has a keystore of its own, and stores no key to encrypt.');
    }
    const settings = settingsOf({ ...this.#settings, passphrase });
    await writeKeys(
      settings,
      [this.current, ...this.offered].flatMap(({ scalar }) => (scalar ? [scalar] : [])),
    );
    this.#settings = settings;
  }

  /** Makes `next` the only key, at once, and then erases the others from the storage. */
  async keepOnly(next: HeldKey): Promise<void> {
    const wasStored = [this.current, ...this.offered].some(({ scalar }) => scalar);
    this.current = next;
    this.offered = [];
    if (wasStored) await this.#store([next]);
  }

  #software(scalar: Uint8Array): HeldKey {
    return { keystore: softwareKeystore(scalar, this.#settings.crypto, this.#settings.random), scalar };
  }

  #store(keys: readonly HeldKey[]): Promise<void> {
    const scalars = keys.flatMap(({ scalar }) => (scalar ? [scalar] : []));
    // With no key left to protect, the device must not go on needing a passphrase.
    return writeKeys(scalars.length > 0 ? this.#settings : { ...this.#settings, passphrase: undefined }, scalars);
  }
}
