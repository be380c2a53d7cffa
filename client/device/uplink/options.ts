import { platform } from '#platform';
import { demandPositive, SakmpError } from '../../../protocol/core/errors.ts';
import { attempt, type CryptoProvider, type Random } from '../../../protocol/crypto/provider.ts';
import type { Anchor } from '../platform/anchor.ts';
import { type Clock, systemClock } from '../platform/clock.ts';
import type { Keystore } from '../platform/keystore.ts';
import type { FeedSocketClass, Fetch } from '../platform/platform.ts';
import { systemRandom } from '../platform/random.ts';
import { DEFAULT_MAX_AGE, type MaxAge } from './limits.ts';
import type { Storage } from './storage/storage.ts';

export type { Fetch };

/** Where a device keeps its state and how it reaches the RTA. */
export interface UplinkOptions {
  /** Holds the device's identity and directories: `fileStorage(dir)`, `memoryStorage()` or your own. */
  readonly storage: Storage;
  /**
   * A key in hardware, which alone can get the device a new key, and does so on the RTA's schedule. By default it is the
   * PKCS#11 anchor that `storage` remembers, if any. Null makes the storage forget its anchor.
   */
  readonly anchor?: Anchor | null | undefined;
  /** Holds the private key and signs with EC-Schnorr, which stock hardware cannot. By default it is a software key kept in `storage`. */
  readonly keystore?: Keystore | undefined;
  /** Given at enrolment or to `setPassphrase`, encrypts the stored software key. It is then needed to open the device. */
  readonly passphrase?: string | undefined;
  /** The RTA's address. By default, the one that the device enrolled at or last moved to. */
  readonly url?: string | undefined;
  /** By default `openssl` on Node, or `node:crypto` where that cannot load, and noble elsewhere. */
  readonly crypto?: CryptoProvider | undefined;
  /** By default the system's clock and timers. */
  readonly clock?: Clock | undefined;
  /** By default the platform's secure generator. Anything predictable gives the private key away. */
  readonly random?: Random | undefined;
  /** By default the global `fetch`, on Node through the proxy that the environment names. */
  readonly fetch?: Fetch | undefined;
  /** Replaces the WebSocket class of an RSU's live feed. */
  readonly WebSocket?: FeedSocketClass | undefined;
  /** Makes a vehicle fetch passes when it syncs, and broadcast under pseudonyms and never under its ID. It stays on until it is false. */
  readonly pseudonyms?: boolean | undefined;
  /** Milliseconds between two syncs under `follow`. By default 16 hours on a vehicle, and up to 30 minutes on an RSU. */
  readonly syncInterval?: number | undefined;
  /** Offline limits in milliseconds. By default 24 hours for `vehicles` and `proofs`, and 7 days for `rsus`. */
  readonly maxAge?: { readonly [Name in keyof MaxAge]?: number | undefined } | undefined;
}

/** What lets a device in: a token, or a key that an operator has imported, or an anchor that the RTA knows. */
export type Admission = { /** The RTA's address. */ readonly url: string } & (
  | { /** A one-time enrolment token. It also names the authority to trust. */ readonly token: string }
  | {
      /** The authority to trust, as 64 hex digits. */
      readonly authority: string;
      /** The imported key's 32 private bytes, to keep in the software keystore. Leave it out with `keystore` or `anchor`. */
      readonly privateKey?: Uint8Array | undefined;
    }
);

/** The options with their defaults filled in. */
export interface Settings extends UplinkOptions {
  readonly crypto: CryptoProvider;
  readonly clock: Clock;
  readonly random: Random;
  readonly fetch: Fetch;
  readonly WebSocket: FeedSocketClass;
  readonly maxAge: MaxAge;
}

/** An address in the form that paths are appended to. The error does not repeat it, as it may hold a password. */
export function baseUrl(text: string): string {
  const url = attempt(() => new URL(text));
  if (!url || !/^https?:$/.test(url.protocol) || url.username || url.password || url.search || url.hash) {
    throw new SakmpError(
      'invalid-argument',
      "The RTA's address must start with https:// or http://, and have no password, query or fragment.",
    );
  }
  return url.origin + url.pathname.replace(/\/+$/, '');
}

/** Checks the options and fills in their defaults. */
export function settingsOf(options: UplinkOptions): Settings {
  const limit = (name: keyof MaxAge): number =>
    demandPositive(`maxAge.${name}`, options.maxAge?.[name]) ?? DEFAULT_MAX_AGE[name];
  if (!options.storage) {
    throw new SakmpError('invalid-argument', 'A device needs `storage`. Pass fileStorage(dir) or memoryStorage().');
  }
  if (options.passphrase === '') {
    throw new SakmpError('invalid-argument', 'The passphrase is empty. Give a real one, or leave it out.');
  }
  if (options.anchor && options.keystore) {
    throw new SakmpError(
      'invalid-argument',
      'Give an anchor or a keystore, not both: an anchor renews a software key.',
    );
  }
  // Called on its own, because browsers refuse a `fetch` that is called as a method of something else.
  const { fetch: send } = options;
  return {
    storage: options.storage,
    anchor: options.anchor,
    keystore: options.keystore,
    passphrase: options.passphrase,
    url: options.url === undefined ? undefined : baseUrl(options.url),
    crypto: options.crypto ?? platform.crypto,
    clock: options.clock ?? systemClock,
    random: options.random ?? systemRandom,
    fetch: (url, init) => (send ?? platform.fetch)(url, init),
    WebSocket: options.WebSocket ?? platform.WebSocket,
    pseudonyms: options.pseudonyms,
    syncInterval: demandPositive('syncInterval', options.syncInterval),
    maxAge: { vehicles: limit('vehicles'), rsus: limit('rsus'), proofs: limit('proofs') },
  };
}
