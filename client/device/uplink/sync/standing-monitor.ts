import { equalBytes } from '@noble/curves/utils.js';
import { SakmpError } from '../../../../protocol/core/errors.ts';
import { kindOf } from '../../../../protocol/core/ids.ts';
import { attempt } from '../../../../protocol/crypto/provider.ts';
import { type Head, hasCurrentSigner, signerOf, verifyHead } from '../../../../protocol/directory/head.ts';
import { decodeProof, type KeyProof, openProof } from '../../../../protocol/directory/proof.ts';
import { Emitter } from '../../platform/emitter.ts';
import { type OwnEvidence, type Standing, standingOf } from '../../standing.ts';
import type { Bulletins } from '../bulletins/bulletins.ts';
import type { Mirror } from '../directory/mirror.ts';
import { rank } from '../directory/succession.ts';
import type { Emit } from '../events.ts';
import { type Identity, writeIdentity } from '../identity/identity.ts';
import type { KeyRing } from '../identity/key-ring.ts';
import { EXPIRY_CHECK } from '../limits.ts';
import type { Settings } from '../options.ts';
import type { Wallet } from '../passes/wallet.ts';
import { onlyDamage, readRecord, writeRecord } from '../storage/records.ts';

const RECORD = 'own-proof';

/** The parts of a device that hold evidence about its own key. */
interface Sources {
  readonly keys: KeyRing;
  readonly mirror: Mirror;
  readonly bulletins: Bulletins;
  readonly wallet: Wallet | undefined;
}

/** A vehicle's stored key proof, not verified yet. A damaged one is left for the next sync to replace. */
export async function readOwnProof({ storage }: Settings): Promise<KeyProof | undefined> {
  const record = await readRecord(storage, RECORD).catch(onlyDamage);
  return record instanceof Uint8Array ? attempt(() => decodeProof(record)) : undefined;
}

/**
 * Gathers the evidence for {@link standingOf}, and raises `standing` and `self-revoked` when the answer changes. All that
 * sends, follows or renews asks here.
 *
 * A sync calls `takeProof` (on a vehicle), `confirmPublished` and `endKeyChange`, in this order. A change of key calls
 * `beginKeyChange` and, once the RTA has taken the key, `adoptKey`; a sync follows. The rest may be called at any time.
 */
export class StandingMonitor {
  /** For the device's own parts, which so have ended their sessions by the time that the application is told. */
  readonly events = new Emitter<{ 'out-of-service': undefined }>();
  readonly #sources: Sources;
  readonly #settings: Settings;
  readonly #emit: Emit;
  #identity: Identity;
  #standing: Standing;
  #proof: KeyProof | undefined;
  #isKeyPublished: boolean;
  #isChangingKey: boolean;
  /** An offer that is made out of service, or that was made before, cannot explain why the device is out of service. */
  #hasOfferedInService: boolean;
  /** Whether `self-revoked` has been raised, with no sign since that the device was back. Evidence that lapses is no such sign. */
  #isToldOfEnd: boolean;
  /** The RTA's answers are unsigned, so they are never stored and the next one can undo them. */
  #isRefused = false;
  #lastRefusal = -Infinity;
  #cancelTimer: (() => void) | undefined;
  #isClosed = false;

  /** `stored` is what {@link readOwnProof} gave. */
  constructor(identity: Identity, stored: KeyProof | undefined, sources: Sources, settings: Settings, emit: Emit) {
    this.#identity = identity;
    this.#sources = sources;
    this.#settings = settings;
    this.#emit = emit;
    this.#isKeyPublished = identity.listed;
    this.#isChangingKey = this.#hasOfferedInService = sources.keys.offered.length > 0;
    // A proof from before a re-registration is about the old key.
    const isRelevant = stored?.id === identity.id && (identity.listed || this.#isOwn(stored.key));
    if (isRelevant && this.#isSigned(stored)) this.#proof = stored;
    this.#standing = this.#judge();
    this.#isToldOfEnd = this.isOutOfService;
    sources.bulletins.events.on('page', () => this.review());
    sources.wallet?.events.on('change', () => this.review());
  }

  /** The same as asking {@link review} for `out-of-service`, which time alone never brings. Cheap enough for every frame. */
  get isOutOfService(): boolean {
    return this.#standing === 'out-of-service';
  }

  /** A vehicle's newest key proof, whatever it says. An RSU has none, since its peers hold its directory. */
  get latestProof(): KeyProof | undefined {
    return this.#proof;
  }

  /** The same, but only if it shows the vehicle's key. */
  get ownProof(): KeyProof | undefined {
    return this.#isOwn(this.#proof?.key) ? this.#proof : undefined;
  }

  /** Throws `device-revoked` if the device is out of service. */
  demandInService(): void {
    if (!this.isOutOfService) return;
    const message = `${this.#identity.id} is revoked or retired. An operator can re-register it with a new key.`;
    throw new SakmpError('device-revoked', message);
  }

  /** Works the standing out again, raises the events if it has changed, and gives it. */
  review(): Standing {
    const [before, standing] = [this.#standing, this.#judge()];
    this.#standing = standing;
    if (standing === before) return standing;
    const isNewEnd = standing === 'out-of-service' && !this.#isToldOfEnd;
    if (standing !== 'out-of-date') this.#isToldOfEnd = standing === 'out-of-service';
    if (standing === 'out-of-service') {
      this.#hasOfferedInService = false;
      this.events.emit('out-of-service', undefined);
    }
    this.#emit('standing', { standing });
    if (isNewEnd) this.#emit('self-revoked', {});
    return standing;
  }

  /** The same after the RTA's certificate has changed. What an online key that is cut off said against the vehicle goes. */
  reviewTrust(): void {
    if (this.#proof && !this.ownProof && !this.#hasValidSigner(this.#proof.head)) this.#proof = undefined;
    this.review();
  }

  /** Takes note of how the RTA has just judged the key. */
  hearVerdict(isRefused: boolean): void {
    if (isRefused) this.#lastRefusal = this.#settings.clock.now();
    // While a new key is on offer, a refusal of the old one may only mean that the offer was taken.
    if (isRefused && this.#sources.keys.offered.length > 0) return;
    this.#isRefused = isRefused;
    this.review();
  }

  /** Lets a refusal count although keys are on offer, because the RTA has taken none of them. */
  confirmRefusal(): void {
    this.#isRefused = true;
    this.review();
  }

  /** Takes note of a verified proof about this vehicle, and tells whether it is the newest. */
  seeProof(proof: KeyProof): boolean {
    if (this.#proof && rank(proof.head, this.#proof.head, this.#sources.mirror.trust?.certificate) < 0) return false;
    this.#proof = proof;
    if (this.review() !== 'out-of-service') this.#isToldOfEnd = false;
    return true;
  }

  /** Verifies and stores a vehicle's own key proof. Without a certificate it does nothing. */
  async takeProof(bytes: Uint8Array): Promise<void> {
    const { storage, crypto, clock, maxAge } = this.#settings;
    const certificate = this.#sources.mirror.trust?.certificate;
    if (!certificate) return;
    const proof = openProof(bytes, this.#identity.id, { certificate, crypto, now: clock.now() }, maxAge.proofs);
    if (this.seeProof(proof)) await writeRecord(storage, RECORD, proof.bytes);
  }

  /** The same for one that an RSU was asked for. If it is from after the RTA's last refusal, it outweighs that. */
  async takeAppeal({ bytes, head }: KeyProof): Promise<void> {
    if (head.time <= this.#lastRefusal) return;
    await this.takeProof(bytes);
    this.hearVerdict(false);
  }

  /** Follows a whole sync from the RTA, which has published every key that it has taken. Throws `device-revoked`. */
  async confirmPublished(): Promise<void> {
    this.#isKeyPublished = true;
    this.review();
    if (!this.#identity.listed) {
      const identity = { ...this.#identity, listed: true };
      await writeIdentity(this.#settings.storage, identity);
      this.#identity = identity;
    }
    if (this.isOutOfService) {
      const message = `The directory no longer holds the key of ${this.#identity.id}. Enrol again with a new token.`;
      throw new SakmpError('device-revoked', message);
    }
  }

  /** A new key is about to be offered. */
  beginKeyChange(): void {
    if (this.isOutOfService) return;
    this.#isChangingKey = this.#hasOfferedInService = true;
    this.review();
  }

  /** Stores that the device has a new key. As after an enrolment, what is held says nothing about it until a sync. */
  async adoptKey(publicKey: Uint8Array): Promise<void> {
    const identity = { ...this.#identity, publicKey, listed: false };
    await writeIdentity(this.#settings.storage, identity);
    this.#identity = identity;
    this.#proof = undefined;
    this.#isKeyPublished = this.#isRefused = this.#hasOfferedInService = false;
    this.#isChangingKey = true;
    this.review();
  }

  /** A sync has succeeded, so the key in use is the one that the RTA has. */
  endKeyChange(): void {
    this.#isChangingKey = false;
    this.review();
  }

  /** Ends the timer. */
  close(): void {
    this.#isClosed = true;
    this.#cancelTimer?.();
  }

  /** The standing now. It sets the timer that looks again when the evidence expires. */
  #judge(): Standing {
    const { clock } = this.#settings;
    const [evidence, now] = [this.#gather(), clock.now()];
    const standing = standingOf(evidence, now);
    this.#cancelTimer?.();
    if (standing === 'active' && !this.#isClosed)
      this.#cancelTimer = clock.after(Math.min(evidence.expires - now, EXPIRY_CHECK), () => this.review());
    return standing;
  }

  #gather(): OwnEvidence {
    const { id } = this.#identity;
    const { keys, mirror, bulletins, wallet } = this.#sources;
    const { key, head } =
      kindOf(id) === 'rsu' ? { key: mirror.peek(id), head: mirror.head('rsu') } : (this.#proof ?? {});
    const slot = head ? this.#whose(key) : 'unknown';
    const listing = head && bulletins.voiding(id, head.version);
    this.#isKeyPublished ||= slot === 'own-key';
    return {
      slot,
      listing: listing && (listing.isReplaced ? 'replaced' : 'emptied'),
      expires: Math.min(head ? this.#expiryOf(head) : 0, wallet?.expires ?? Infinity),
      isKeyPublished: this.#isKeyPublished,
      isChangingKey: this.#isChangingKey,
      hasOpenOffer: this.#hasOfferedInService && keys.offered.length > 0,
      isRefused: this.#isRefused,
    };
  }

  #whose(key: Uint8Array | undefined): OwnEvidence['slot'] {
    if (!key) return 'empty';
    if (this.#isOwn(key)) return 'own-key';
    return this.#sources.keys.hasOffered(key) ? 'offered-key' : 'another-key';
  }

  /** The first moment at which a head is past its offline limit, or its online key no longer counts. */
  #expiryOf(head: Head): number {
    const certificate = this.#sources.mirror.trust?.certificate;
    if (!certificate || !this.#hasValidSigner(head)) return 0;
    const { proofs, rsus } = this.#settings.maxAge;
    const signerUntil = hasCurrentSigner(head, certificate) ? Infinity : (certificate.previous?.until ?? 0);
    return Math.min(head.time + (head.kind === 'rsu' ? rsus : proofs), signerUntil) + 1;
  }

  #hasValidSigner(head: Head): boolean {
    const certificate = this.#sources.mirror.trust?.certificate;
    return !!certificate && !!attempt(() => signerOf(head, certificate, this.#settings.clock.now()));
  }

  // Judged at its own date, so that a wrong clock at boot does not cost the proof.
  #isSigned({ head }: KeyProof): boolean {
    const certificate = this.#sources.mirror.trust?.certificate;
    const context = certificate && { certificate, crypto: this.#settings.crypto, now: head.time };
    return !!context && !!attempt(() => verifyHead(head, 'vehicle', context) ?? true);
  }

  #isOwn(key: Uint8Array | undefined): boolean {
    return key !== undefined && equalBytes(key, this.#identity.publicKey);
  }
}
