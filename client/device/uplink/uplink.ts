import { equalBytes } from '@noble/curves/utils.js';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { type DeviceId, deviceId, KINDS, type Kind, kindOf } from '../../../protocol/core/ids.ts';
import { MAX_REPORTS_PER_UPLOAD } from '../../../protocol/core/limits.ts';
import type { CryptoProvider, Random } from '../../../protocol/crypto/provider.ts';
import type { KeyProof } from '../../../protocol/directory/proof.ts';
import { decodeProof } from '../../../protocol/directory/proof.ts';
import type { BulletinPage, Listing } from '../../../protocol/revocation/bulletin.ts';
import { kindOfList } from '../../../protocol/revocation/bulletin.ts';
import type { Clock } from '../platform/clock.ts';
import type { Keystore } from '../platform/keystore.ts';
import { Bulletins } from './bulletins/bulletins.ts';
import { Mirror } from './directory/mirror.ts';
import type { Emit } from './events.ts';
import { Follower } from './follow/follower.ts';
import { AnchorSigner } from './identity/anchor/anchor-signer.ts';
import { writeAnchorRecord } from './identity/anchor/record.ts';
import { claimOf, type Enrolled, enrolDevice } from './identity/enrolment.ts';
import { demandIdentity, demandKind, storedKind, writeEnrolment } from './identity/identity.ts';
import { type HeldKey, KeyRing } from './identity/key-ring.ts';
import { Registration, readPosition } from './identity/registration.ts';
import { keystoreFor, readKeys } from './identity/stored-key.ts';
import type { MaxAge } from './limits.ts';
import { type Admission, baseUrl, type Settings, settingsOf, type UplinkOptions } from './options.ts';
import { Wallet } from './passes/wallet.ts';
import { Rta } from './rta/rta.ts';
import { Standing } from './standing/monitor.ts';
import { Queue } from './storage/queue.ts';
import type { Storage } from './storage/storage.ts';
import { fetchNews } from './sync/news.ts';
import type { Renewable } from './sync/renewer.ts';
import { Renewer } from './sync/renewer.ts';

export { RtaError } from './rta/http.ts';
export type { Admission, UplinkOptions };
export { storedKind };

/** An enrolled device's side towards the RTA and the disk: who it is, what it holds, and how that stays current. */
export class Uplink {
  readonly id: DeviceId;
  readonly kind: Kind;
  readonly authority: Uint8Array;
  readonly mirror: Mirror;
  readonly bulletins: Bulletins;
  /** A vehicle has one if it uses pseudonyms. */
  wallet: Wallet | undefined;
  readonly storage: Storage;
  readonly crypto: CryptoProvider;
  readonly clock: Clock;
  readonly random: Random;
  readonly maxAge: MaxAge;
  /** Told to end all that rests on the device's key: before that is given up, and again once it has been. */
  readonly onKeyChange: (() => void)[] = [];
  /** Gets an anchored device its new keys. */
  readonly renewer: Renewer | undefined;
  readonly registration: Registration;
  readonly #keys: KeyRing;
  readonly #settings: Settings;
  readonly #emit: Emit;
  readonly #rta: Rta;
  readonly #standing: Standing;
  readonly #syncs = new Queue();
  /** IDs whose `revoked` a bulletin has raised ahead of the directory. */
  readonly #toldOf = new Set<DeviceId>();
  #refusedAt = -Infinity;
  #follower: Follower | undefined;
  /** The address that `moveTo` is trying. */
  #candidate: Rta | undefined;
  #closed: Promise<void> | undefined;

  private constructor(
    enrolled: Enrolled & { anchor: AnchorSigner | undefined; registration: Registration },
    mirror: Mirror,
    bulletins: Bulletins,
    proof: KeyProof | undefined,
    settings: Settings,
    emit: Emit,
  ) {
    const { identity, keystore, keys = [], anchor } = enrolled;
    this.id = identity.id;
    this.kind = kindOf(identity.id);
    this.authority = identity.authority;
    this.#keys = new KeyRing(keystore, keys, settings);
    this.registration = enrolled.registration;
    this.mirror = mirror;
    this.bulletins = bulletins;
    bulletins.onPage.push((page, news) => this.#tellOf(page, news));
    this.storage = settings.storage;
    this.crypto = settings.crypto;
    this.clock = settings.clock;
    this.random = settings.random;
    this.maxAge = settings.maxAge;
    this.#settings = settings;
    this.#emit = emit;
    this.#standing = new Standing(identity, this.#keys, proof, mirror, settings, emit);
    this.#rta = new Rta(settings.url ?? identity.url, identity.authority, keystore, settings, identity.id);
    this.#rta.onVerdict = (revoked) => {
      if (revoked) this.#refusedAt = this.clock.now();
      // While a new key is on offer, a refusal of the old one may only mean that the offer was taken.
      if (!revoked || this.#keys.offered.length === 0) this.#standing.hear(revoked);
    };
    this.renewer = anchor && new Renewer(this.#renewable(), anchor, settings, emit);
  }

  /** Enrols a device and syncs it. After any failure the same call can be made again, and carries on from there. */
  static async enrol(kind: Kind, options: UplinkOptions & Admission, emit: Emit): Promise<Uplink> {
    const settings = settingsOf(options);
    const claim = claimOf(kind, options, settings);
    const uplink = await Uplink.#start(settings, emit, (anchor) => enrolDevice({ ...claim, anchor }, settings));
    try {
      await uplink.sync();
    } catch (error) {
      await uplink.close();
      throw error;
    }
    return uplink;
  }

  /** Opens an enrolled device from its storage, without the network. */
  static async open(kind: Kind, options: UplinkOptions, emit: Emit): Promise<Uplink> {
    const settings = settingsOf(options);
    // Asked before the lock is taken, so that a wrong folder is left as it was.
    demandKind(await storedKind(settings.storage), kind, 'folder');
    return Uplink.#start(settings, emit, async () => {
      const identity = await demandIdentity(settings.storage);
      const keys = settings.keystore ? [] : await readKeys(settings);
      return { identity, keystore: keystoreFor(settings, keys, identity.publicKey), keys };
    });
  }

  static async #start(
    settings: Settings,
    emit: Emit,
    identify: (anchor: AnchorSigner | undefined) => Promise<Enrolled>,
  ): Promise<Uplink> {
    await settings.storage.open();
    try {
      const anchor = await AnchorSigner.find(settings, emit);
      const registration = new Registration(await readPosition(settings.storage), settings, emit);
      const enrolled = { ...(await identify(anchor)), anchor, registration };
      if (anchor?.isNews) await anchor.note();
      if (settings.anchor === null) await writeAnchorRecord(settings.storage, undefined);
      const { identity } = enrolled;
      const proof = await Standing.storedProof(settings);
      let uplink: Uplink | undefined;
      const mirror = await Mirror.open({
        ...settings,
        authority: identity.authority,
        kinds: kindOf(identity.id) === 'rsu' ? KINDS : ['rsu'],
        emit: (name, event) => {
          if (name === 'trust') uplink?.bulletins.review();
          if (name === 'synced' && uplink) uplink.#standing.review();
          const isTold = name === 'revoked' && 'id' in event && uplink ? uplink.#toldOf.delete(event.id) : false;
          if (!isTold) emit(name, event);
          // After the listeners, so that an acknowledged revocation has already ended its sessions.
          if (name === 'synced' && uplink) {
            for (const id of uplink.#toldOf) if (!uplink.isVoid(id)) uplink.#toldOf.delete(id);
            uplink.#follower?.acknowledge();
          }
        },
      });
      // A disk that refuses a directory refuses the bulletins too, and one warning is enough.
      const bulletins = await Bulletins.open(settings, identity.authority, mirror, (name, event) => {
        if (name !== 'warning' || KINDS.every((kind) => mirror.storedHead(kind) === mirror.head(kind)))
          emit(name, event);
      });
      uplink = new Uplink(enrolled, mirror, bulletins, proof, settings, emit);
      uplink.wallet = await Wallet.open(uplink, settings);
      return uplink;
    } catch (error) {
      await settings.storage.close();
      throw error;
    }
  }

  /** Signs with the device's current key. */
  get keystore(): Keystore {
    return this.#keys.current.keystore;
  }

  /** Whether this device's own key is revoked, retired or replaced, as far as it knows. */
  get revoked(): boolean {
    return this.#standing.revoked;
  }

  /** Whether a new key is on offer, so that news of the old one's end may only mean that it was taken. */
  get isChangingKey(): boolean {
    return this.#keys.offered.length > 0;
  }

  /** A vehicle's own key proof as of its last sync. An RSU has none, since its peers hold its directory. */
  get ownProof(): Uint8Array | undefined {
    return this.#standing.ownProof;
  }

  /** Takes a vehicle's own proof from an RSU. If it is from after the RTA's last refusal, it outweighs that. */
  async takeOwnProof({ bytes, head }: KeyProof): Promise<void> {
    const certificate = this.mirror.trust?.certificate;
    if (!certificate || head.time <= this.#refusedAt) return;
    await this.#standing.takeProof(bytes, certificate);
    this.#standing.hear(false);
  }

  /** Whether a bulletin is ahead of the directory held, and has taken this ID's key away. */
  isVoid(id: DeviceId): boolean {
    return !!this.bulletins.voiding(id, this.mirror.head(kindOf(id))?.version ?? 0);
  }

  /** Fetches what is new from the RTA. A revoked device still gets what is public, and then `device-revoked`. */
  sync(): Promise<void> {
    return this.#syncs.run(async () => {
      await this.#takeListedOffer();
      await this.#fetchNews().catch(async (error: unknown) => {
        await this.#commit(await this.#takenOffer(error));
        await this.#fetchNews();
      });
    });
  }

  /**
   * Has the RTA replace this device's key with the one in `keystore`, or with a new software key, and syncs. After any
   * failure the same call can be made again.
   */
  replaceKey(keystore?: Keystore): Promise<void> {
    if (this.renewer && !keystore) return this.renewer.replace();
    return this.#syncs.run(async () => {
      if (this.#closed) throw new SakmpError('closed', 'This device is closed. Open it again.');
      if (!keystore || !equalBytes(keystore.publicKey, this.keystore.publicKey)) {
        const next = await this.#keys.offer(keystore);
        await this.#commit(await this.#submit(next).catch((error: unknown) => this.#takenOffer(error)));
      }
      await this.#fetchNews();
    });
  }

  /** Syncs from the RTA at another address. Only if all of that is verified does the device store it and go there. */
  moveTo(address: string): Promise<void> {
    return this.#syncs.run(async () => {
      if (this.#closed) throw new SakmpError('closed', 'This device is closed. Open it again.');
      const url = baseUrl(address);
      await this.#takeListedOffer();
      this.#candidate = new Rta(url, this.authority, this.keystore, this.#settings, this.id);
      await this.#fetchNews(this.#candidate);
      await writeEnrolment(this.storage, { ...(await demandIdentity(this.storage)), url });
      this.#rta.http.url = url;
      this.#rta.forgetTicket();
      this.#followAfresh();
    });
  }

  /** Asks the RTA where this device is registered. */
  refreshRegistration(): Promise<void> {
    return this.registration.refresh(this.#rta);
  }

  /** Stores the software key, and any passes, under another passphrase, or under none. */
  setPassphrase(passphrase: string | undefined): Promise<void> {
    return this.#syncs.run(async () => {
      await this.#keys.setPassphrase(passphrase);
      await this.wallet?.setPassphrase(passphrase);
    });
  }

  /** Stays up to date in the background until `close`: an RSU by the live feed, a vehicle by polling. */
  follow(): void {
    if (this.#closed) throw new SakmpError('closed', 'This device is closed. Open it again.');
    this.#follower ??= new Follower(this, this.#rta, this.#settings, this.#emit);
    this.renewer?.follow();
  }

  /**
   * Sends signed reports. If this throws, keep them all for later, after `retryAfter` if the error is an
   * {@link RtaError} that has one. The RTA recognises those that it already has.
   */
  async uploadReports(reports: readonly Uint8Array[]): Promise<void> {
    for (let start = 0; start < reports.length; start += MAX_REPORTS_PER_UPLOAD) {
      await this.#rta.report(reports.slice(start, start + MAX_REPORTS_PER_UPLOAD));
    }
  }

  /** Aborts requests, ends the feed and all timers, finishes the writes under way and releases the storage. */
  close(): Promise<void> {
    this.#closed ??= this.#shut();
    return this.#closed;
  }

  #tellOf({ list }: BulletinPage, news: readonly Listing[]): void {
    const version = this.mirror.head(kindOfList(list))?.version ?? Infinity;
    for (const listing of news) {
      const id = deviceId(kindOfList(list), listing.slot);
      if (listing.isReplaced || listing.version <= version || !this.mirror.peek(id) || this.#toldOf.has(id)) continue;
      this.#toldOf.add(id);
      this.#emit('revoked', { id });
    }
  }

  async #fetchNews(rta = this.#rta): Promise<void> {
    const failures = await fetchNews(rta, this, this.#standing);
    if (rta === this.#rta) await this.registration.keepCurrent(rta);
    if (failures.length > 0) throw failures[0];
    await this.#standing.conclude();
    const { wallet, ownProof } = this;
    if (wallet && ownProof) await wallet.refill(rta, decodeProof(ownProof).head.time);
  }

  #renewable(): Renewable {
    const switchKey: Renewable['switchKey'] = (next, scheduled, submit) =>
      this.#syncs.run(async () => {
        const endsSessions = !scheduled || this.kind === 'vehicle';
        if (endsSessions) for (const listener of this.onKeyChange) listener();
        if (!scheduled) await this.wallet?.clear();
        await submit().catch(async (error: unknown) => {
          if (!(await this.#takeListedOffer())) throw error;
        });
        if (this.#keys.current !== next) await this.#commit(next, endsSessions);
        await this.#fetchNews();
      });
    const { id, kind, authority } = this;
    return { id, kind, authority, keys: this.#keys, http: this.#rta.http, isRevoked: () => this.revoked, switchKey };
  }

  /** An RSU's feed may show that an offer was taken although the answer was lost. Gives whether that is the newest. */
  async #takeListedOffer(): Promise<boolean> {
    const [{ offered }, listed] = [this.#keys, this.renewer && this.mirror.peek(this.id)];
    const taken = listed && offered.find(({ keystore }) => equalBytes(keystore.publicKey, listed));
    if (taken) await this.#commit(taken);
    return !!taken && taken === offered.at(-1);
  }

  async #submit(next: HeldKey): Promise<HeldKey> {
    // Asked first, so that an RTA which is away costs no session.
    this.#rta.forgetTicket();
    await this.#rta.ticket();
    for (const listener of this.onKeyChange) listener();
    await this.wallet?.clear();
    await this.#rta.replaceKey(next.keystore);
    return next;
  }

  /** The offered key for whose sake the RTA has refused the old one. If there is none, throws `error` on. */
  async #takenOffer(error: unknown): Promise<HeldKey> {
    const { offered } = this.#keys;
    if (!(error instanceof SakmpError && error.code === 'device-revoked') || offered.length === 0) throw error;
    for (const key of offered) if ((await this.#rta.holderOf(key.keystore)) === this.id) return key;
    this.#standing.hear(true);
    throw error;
  }

  async #commit(next: HeldKey, endsSessions = !this.renewer || this.kind === 'vehicle'): Promise<void> {
    // A crash before this write leaves both keys, and the next sync or replacement ends up here again.
    await this.#standing.adopt(next.keystore.publicKey);
    this.#rta.signWith(next.keystore);
    const erased = this.#keys.keepOnly(next);
    if (endsSessions) for (const listener of this.onKeyChange) listener();
    // A follower that took the device for revoked would wait minutes before it tried the feed again.
    this.#followAfresh();
    await erased;
  }

  #followAfresh(): void {
    if (!this.#follower || this.#closed) return;
    this.#follower.stop();
    this.#follower = undefined;
    this.follow();
  }

  async #shut(): Promise<void> {
    this.#follower?.stop();
    this.#rta.http.close();
    this.#candidate?.http.close();
    const renewed = this.renewer?.stop();
    await this.mirror.close();
    await renewed;
    await this.#syncs.drained();
    await this.bulletins.close();
    await this.storage.close();
  }
}
