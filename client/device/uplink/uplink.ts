import { type DeviceId, KINDS, type Kind, kindOf } from '../../../protocol/core/ids.ts';
import type { CryptoProvider, Random } from '../../../protocol/crypto/provider.ts';
import type { KeyProof } from '../../../protocol/directory/proof.ts';
import type { Keystore } from '../platform/keystore.ts';
import { Bulletins } from './bulletins/bulletins.ts';
import { RevokedEvents } from './bulletins/revoked-events.ts';
import { Mirror } from './directory/mirror.ts';
import type { Emit } from './events.ts';
import { Follower } from './follow/follower.ts';
import { AnchorSigner } from './identity/anchor/anchor-signer.ts';
import { writeAnchorRecord } from './identity/anchor/record.ts';
import { claimOf, type Enrolled, enrolDevice } from './identity/enrolment.ts';
import { demandIdentity, demandKind, storedKind } from './identity/identity.ts';
import { KeyRing } from './identity/key-ring.ts';
import { Registration, readPosition } from './identity/registration.ts';
import { keystoreFor, readKeys } from './identity/stored-key.ts';
import { type Admission, type Settings, settingsOf, type UplinkOptions } from './options.ts';
import { Wallet } from './passes/wallet.ts';
import { Rta } from './rta/rta.ts';
import { Queue } from './storage/queue.ts';
import { KeyReplacement } from './sync/key-replacement.ts';
import { demandOpen } from './sync/parts.ts';
import { Renewer } from './sync/renewer.ts';
import { readOwnProof, StandingMonitor } from './sync/standing-monitor.ts';
import { Syncer } from './sync/syncer.ts';

/** What the radio side asks of the uplink. */
export interface RadioNeeds {
  /** Whether syncs should keep the registered position current. */
  readonly followsPosition?: boolean;
  /** Whether a new key would cut something short. A scheduled renewal then waits for a while. */
  readonly isBusy?: () => boolean;
}

/** What was read from a device's storage. */
interface Stored extends Enrolled {
  readonly anchor: AnchorSigner | undefined;
  readonly registration: Registration;
  readonly ownProof: KeyProof | undefined;
  readonly mirror: Mirror;
  readonly bulletins: Bulletins;
  readonly wallet: Wallet | undefined;
}

/**
 * An enrolled device's side towards the RTA and the disk. This class only opens the parts, connects them and closes them.
 * Call `enrol` or `open`, then any of the other methods in any order, and `close` last.
 */
export class Uplink {
  readonly id: DeviceId;
  readonly kind: Kind;
  readonly authority: Uint8Array;
  readonly settings: Settings;
  readonly crypto: CryptoProvider;
  readonly random: Random;
  readonly rta: Rta;
  readonly mirror: Mirror;
  readonly bulletins: Bulletins;
  /** A vehicle has one if it uses pseudonyms. */
  readonly wallet: Wallet | undefined;
  readonly registration: Registration;
  readonly standing: StandingMonitor;
  readonly keyReplacement: KeyReplacement;
  /** A device has one if it has an anchor. */
  readonly renewer: Renewer | undefined;
  readonly #keys: KeyRing;
  readonly #syncer: Syncer;
  readonly #revokedEvents: RevokedEvents;
  readonly #emit: Emit;
  readonly #turns = new Queue();
  readonly #closing = new AbortController();
  #follower: Follower | undefined;
  #closed: Promise<void> | undefined;

  private constructor(stored: Stored, settings: Settings, emit: Emit, { isBusy = () => false }: RadioNeeds) {
    const { identity, keystore, anchor, registration, mirror, bulletins, wallet } = stored;
    const { id, authority } = identity;
    [this.id, this.kind, this.authority] = [id, kindOf(id), authority];
    [this.settings, this.crypto, this.random, this.#emit] = [settings, settings.crypto, settings.random, emit];
    [this.registration, this.mirror, this.bulletins, this.wallet] = [registration, mirror, bulletins, wallet];
    this.#keys = new KeyRing(keystore, stored.keys ?? [], settings);
    this.#revokedEvents = new RevokedEvents(mirror, bulletins, emit);

    const held = { keys: this.#keys, mirror, bulletins, wallet };
    const standing = new StandingMonitor(identity, stored.ownProof, held, settings, emit);
    const rta = new Rta(settings.url ?? identity.url, authority, keystore, settings, id);
    rta.events.on('verdict', ({ isRefused }) => standing.hearVerdict(isRefused));
    [this.standing, this.rta] = [standing, rta];

    const [turns, closed] = [this.#turns, this.#closing.signal];
    const parts = { ...held, id, authority, settings, rta, registration, standing, turns, closed };
    const replacement = new KeyReplacement(parts, !!anchor);
    // A follower that took the device for revoked would wait minutes before it tried the feed again.
    replacement.events.on('replaced', () => this.#followAfresh());
    this.keyReplacement = replacement;
    this.#syncer = new Syncer(parts, replacement);
    this.renewer = anchor && new Renewer({ ...parts, anchor, replacement, isBusy }, emit);
  }

  /** Enrols a device and syncs it. After any failure the same call can be made again, and carries on from there. */
  static async enrol(
    kind: Kind,
    options: UplinkOptions & Admission,
    emit: Emit,
    needs: RadioNeeds = {},
  ): Promise<Uplink> {
    const settings = settingsOf(options);
    const claim = claimOf(kind, options, settings);
    const uplink = await Uplink.#start(settings, emit, needs, (anchor) => enrolDevice({ ...claim, anchor }, settings));
    try {
      await uplink.sync();
    } catch (error) {
      await uplink.close();
      throw error;
    }
    return uplink;
  }

  /** Opens an enrolled device from its storage, without the network. */
  static async open(kind: Kind, options: UplinkOptions, emit: Emit, needs: RadioNeeds = {}): Promise<Uplink> {
    const settings = settingsOf(options);
    // Asked before the lock is taken, so that a wrong folder is left as it was.
    demandKind(await storedKind(settings.storage), kind, 'folder');
    return Uplink.#start(settings, emit, needs, async () => {
      const identity = await demandIdentity(settings.storage);
      const keys = settings.keystore ? [] : await readKeys(settings);
      return { identity, keystore: keystoreFor(settings, keys, identity.publicKey), keys };
    });
  }

  static async #start(
    settings: Settings,
    emit: Emit,
    needs: RadioNeeds,
    identify: (anchor: AnchorSigner | undefined) => Promise<Enrolled>,
  ): Promise<Uplink> {
    const { storage } = settings;
    await storage.open();
    try {
      const anchor = await AnchorSigner.find(settings, emit);
      const registration = new Registration(await readPosition(storage), !!needs.followsPosition, settings, emit);
      const enrolled = await identify(anchor);
      if (anchor?.isNews) await anchor.note();
      if (settings.anchor === null) await writeAnchorRecord(storage, undefined);
      const { id, authority } = enrolled.identity;
      const ownProof = await readOwnProof(settings);
      let uplink: Uplink | undefined;
      const mirror = await Mirror.open({
        ...settings,
        authority,
        kinds: kindOf(id) === 'rsu' ? KINDS : ['rsu'],
        emit: (name, event) => (uplink ? uplink.#passOn : emit)(name, event),
      });
      // A disk that refuses a directory refuses the bulletins too, and one warning is enough.
      const bulletins = await Bulletins.open(settings, authority, mirror, (name, event) => {
        if (name !== 'warning' || KINDS.every((kind) => mirror.storedHead(kind) === mirror.head(kind)))
          emit(name, event);
      });
      const wallet = await Wallet.open({ id, mirror, bulletins }, settings);
      const stored = { ...enrolled, anchor, registration, ownProof, mirror, bulletins, wallet };
      uplink = new Uplink(stored, settings, emit, needs);
      return uplink;
    } catch (error) {
      await storage.close();
      throw error;
    }
  }

  /** Signs with the device's current key. */
  get keystore(): Keystore {
    return this.#keys.current.keystore;
  }

  /** See {@link Syncer.sync}. */
  sync(): Promise<void> {
    return this.#syncer.sync();
  }

  /** See {@link Syncer.moveTo}. */
  async moveTo(address: string): Promise<void> {
    await this.#syncer.moveTo(address);
    this.#followAfresh();
  }

  /** Takes the key in `keystore`, or else a new software key, for which the anchor signs if there is one. */
  replaceKey(keystore?: Keystore): Promise<void> {
    return this.renewer && !keystore ? this.renewer.replace() : this.keyReplacement.replace(keystore);
  }

  /** Stores the software key, and any passes, under another passphrase, or under none. */
  setPassphrase(passphrase: string | undefined): Promise<void> {
    return this.#turns.run(async () => {
      await this.#keys.setPassphrase(passphrase);
      await this.wallet?.setPassphrase(passphrase);
    });
  }

  /** Stays up to date in the background until `close`: an RSU by the live feed, a vehicle by polling. */
  follow(): void {
    demandOpen(this.#closing.signal);
    this.#follower ??= new Follower(this, this.#emit);
    this.renewer?.follow();
  }

  /** Aborts requests, ends the feed and all timers, finishes the writes under way and releases the storage. */
  close(): Promise<void> {
    this.#closed ??= this.#shut();
    return this.#closed;
  }

  /** Passes the mirror's events on to the application, after the parts that depend on the mirror have caught up. */
  readonly #passOn: Emit = (name, event) => {
    if (name === 'revoked' && 'id' in event) return this.#revokedEvents.slotEmptied(event.id);
    if (name === 'trust') {
      this.bulletins.review();
      this.standing.reviewTrust();
    }
    if (name === 'synced') this.standing.review();
    this.#emit(name, event);
    if (name !== 'synced') return;
    this.#revokedEvents.forgetOvertaken();
    // After the listeners, so that an acknowledged revocation has already ended its sessions.
    this.#follower?.acknowledge();
  };

  #followAfresh(): void {
    if (!this.#follower || this.#closing.signal.aborted) return;
    this.#follower.stop();
    this.#follower = undefined;
    this.follow();
  }

  async #shut(): Promise<void> {
    this.#closing.abort();
    this.#follower?.stop();
    this.rta.http.close();
    this.standing.close();
    const renewed = this.renewer?.stop();
    await this.mirror.close();
    await renewed;
    await this.#turns.drained();
    await this.bulletins.close();
    await this.settings.storage.close();
  }
}
