import { equalBytes } from '@noble/curves/utils.js';
import type { ErrorCode } from '../../../../protocol/core/errors.ts';
import { SakmpError } from '../../../../protocol/core/errors.ts';
import { type DeviceId, deviceId, kindOf } from '../../../../protocol/core/ids.ts';
import { attempt } from '../../../../protocol/crypto/provider.ts';
import { type HeadContext, signerOf, verifyHead } from '../../../../protocol/directory/head.ts';
import { decodeProof, demandFreshProof, type KeyProof, openProof } from '../../../../protocol/directory/proof.ts';
import type { Binding } from '../../../../protocol/parties/party.ts';
import type { BulletinPage, Listing } from '../../../../protocol/revocation/bulletin.ts';
import { kindOfList } from '../../../../protocol/revocation/bulletin.ts';
import type { Certificate } from '../../../../protocol/setup/certificate.ts';
import type { Parameters } from '../../../../protocol/setup/parameters.ts';
import type { Trust } from '../../../../protocol/setup/trust.ts';
import { Emitter } from '../../platform/emitter.ts';
import type { Bulletins } from '../../uplink/bulletins/bulletins.ts';
import type { Mirror } from '../../uplink/directory/mirror.ts';
import { EXPIRY_WARNING_SHARE } from '../../uplink/limits.ts';
import type { Settings } from '../../uplink/options.ts';
import type { StandingMonitor } from '../../uplink/sync/standing-monitor.ts';
import type { Radio } from '../air/radio.ts';
import { codeOf } from '../air/radio.ts';
import { StoredList } from '../air/stored-list.ts';
import { KeptProofs } from './kept-proofs.ts';

/** Whether a key is still its ID's. It is `unproven` if nothing is held either way, as after a cut-off. */
export type Verdict = 'holds' | 'revoked' | 'unproven';

/** What {@link Peers} works with. */
interface PeersParts {
  readonly radio: Radio;
  readonly mirror: Mirror;
  readonly bulletins: Bulletins;
  readonly standing: StandingMonitor;
  readonly settings: Settings;
  /** Whether a session or group rests on an ID's proof, which must then not be dropped to make room. */
  readonly isInUse: (id: DeviceId) => boolean;
}

/**
 * What a device knows of others' keys: its directories, on a vehicle key proofs for other vehicles, and the bulletins
 * that void either. Nothing else decides whether a peer's key holds. A vehicle calls `load` first, and `idle` before it closes.
 */
export class Peers {
  /** `change` is raised whenever a peer's key may have stopped holding. */
  readonly events = new Emitter<{ change: undefined }>();
  readonly #parts: PeersParts;
  readonly #radio: Radio;
  readonly #proofs: KeptProofs;
  readonly #stored: StoredList;
  /** How old a key proof may be. */
  readonly #maxAge: number;

  constructor(parts: PeersParts) {
    const { radio, bulletins, settings, isInUse } = parts;
    this.#parts = parts;
    this.#radio = radio;
    this.#maxAge = settings.maxAge.proofs;
    this.#proofs = new KeptProofs(radio.timers, (id) => id === radio.self.id || isInUse(id));
    this.#stored = new StoredList(settings.storage, 'proofs', () =>
      this.#proofs
        .lasting()
        .filter(({ head }) => radio.now() - head.time <= this.#maxAge)
        .map(({ bytes }) => bytes),
    );
    bulletins.events.on('page', ({ page, news }) => this.#heed(page, news));
    radio.events.on('synced', () => this.#changed());
    radio.events.on('trust', () => {
      this.#proofs.filter(({ head }) => !!attempt(() => signerOf(head, this.certificate, radio.now())));
      this.#changed();
    });
  }

  /** Takes up the stored proofs, each verified again. Their age is judged when they are used. */
  async load(): Promise<void> {
    const warn = (error: SakmpError): void => this.#radio.events.emit('warning', { error });
    for (const bytes of await this.#stored.load(warn)) {
      attempt(() => {
        const proof = decodeProof(bytes);
        // At the proof's own time, so that a wrong clock at boot does not cost the vehicle what it has kept.
        verifyHead(proof.head, 'vehicle', { ...this.#context(), now: proof.head.time });
        this.#proofs.put(proof, true);
        if (proof.id === this.#radio.self.id) this.#parts.standing.seeProof(proof);
      });
    }
  }

  /** Resolves when the kept proofs are stored. */
  idle(): Promise<void> {
    return this.#stored.idle();
  }

  get certificate(): Certificate {
    return this.#trust().certificate;
  }

  parameters(): readonly Parameters[] {
    return this.#trust().parameters;
  }

  hasFreshRsuDirectory(): boolean {
    return attempt(() => this.demandFreshRsuDirectory() === undefined) ?? false;
  }

  demandFreshRsuDirectory(): void {
    this.#parts.mirror.demandFresh('rsu');
  }

  /** The key on which a new session or a signature may rest. Throws why there is none. */
  keyOf(id: DeviceId): Uint8Array {
    const key = this.#inDirectory(id) ? this.#parts.mirror.keyOf(id) : this.#usable(id, this.#proofs.get(id)).key;
    if (key && !this.isVoid(id)) return key;
    throw new SakmpError('peer-revoked', `${id} is revoked or retired.`);
  }

  /** The same with a code in place of an error. The strangers and the revoked on a busy road then cost no stack trace. */
  findKey(id: DeviceId): Uint8Array | ErrorCode {
    if (this.isVoid(id)) return 'peer-revoked';
    const proof = this.#proofs.get(id);
    if (!this.#inDirectory(id) && !proof?.key) return proof ? 'peer-revoked' : 'peer-unknown';
    try {
      return this.keyOf(id);
    } catch (error) {
      return codeOf(error);
    }
  }

  /** Whether a bulletin voids what is held of `id`. */
  isVoid(id: DeviceId): boolean {
    if (this.#inDirectory(id)) return this.#parts.bulletins.voidsSlot(id);
    const proof = this.#proofs.get(id);
    return !!proof && !!this.#parts.bulletins.voiding(id, proof.head.version);
  }

  /** What this device knows of a key. Age does not count here: it ends no session, whose pool is short-lived anyway. */
  judge({ id, key }: Binding): Verdict {
    if (this.isVoid(id)) return 'revoked';
    const { mirror } = this.#parts;
    if (!(this.#inDirectory(id) ? mirror.head(kindOf(id)) : this.#proofs.get(id))) return 'unproven';
    const current = this.#inDirectory(id) ? mirror.peek(id) : this.#proofs.get(id)?.key;
    return isKey(current, key) || mirror.wasJustRenewed(id, key) ? 'holds' : 'revoked';
  }

  holds(binding: Binding): boolean {
    return this.judge(binding) === 'holds';
  }

  /** Whether a new session could rest on this key. What has no end of its own, as a group, must ask this. */
  vouchesFor({ id, key }: Binding): boolean {
    return isKey(
      attempt(() => this.keyOf(id)),
      key,
    );
  }

  /** The newest proof that is held for `id`, whatever it says and however old it is. */
  latestProof(id: DeviceId): Pick<KeyProof, 'key' | 'head' | 'bytes'> | undefined {
    if (this.#inDirectory(id)) return attempt(() => decodeProof(this.#parts.mirror.proof(id)));
    return id === this.#radio.self.id ? this.#parts.standing.latestProof : this.#proofs.get(id);
  }

  /** Whether the proof of a vehicle is nearer to its end than a renewed one would be. */
  isAging(id: DeviceId): boolean {
    const time = this.#proofs.get(id)?.head.time ?? Infinity;
    return this.#radio.now() - time > this.#maxAge * EXPIRY_WARNING_SHARE;
  }

  /** A key proof to show to others, for this device itself or for a peer. */
  proofOf(id: DeviceId): Uint8Array {
    if (this.#inDirectory(id)) return this.#parts.mirror.proof(id);
    return this.#usable(id, id === this.#radio.self.id ? this.#parts.standing.ownProof : this.#proofs.get(id)).bytes;
  }

  /** Whether this vehicle's own proof has lived half its life. */
  get wantsOwnProof(): boolean {
    const head = this.#parts.standing.ownProof?.head;
    const isYoung = !!head && this.#radio.now() - head.time <= this.#maxAge / 2;
    return !isYoung || head.keyEpoch !== this.certificate.keyEpoch;
  }

  /** Whether an active proof of this vehicle is kept for good. */
  keeps(id: DeviceId): boolean {
    return this.#proofs.isLasting(id) && !!this.#proofs.get(id)?.key;
  }

  /** Verifies a proof for `id` and keeps it for good. */
  keep(bytes: Uint8Array, id: DeviceId): KeyProof {
    const proof = openProof(bytes, id, this.#context(), this.#maxAge);
    if (!this.#inDirectory(id) && proof.status !== 'unknown') this.#put(proof, true);
    return proof;
  }

  /** Verifies a proof that nobody asked for, about `expected` if given, and holds it for a while. */
  overhear(bytes: Uint8Array, expected?: DeviceId): void {
    if (!expected && this.#proofs.refresh(bytes)) return;
    const proof = decodeProof(bytes);
    const id = expected ?? proof.id;
    if (this.#inDirectory(id)) return;
    // A proof that is no news changes nothing, so repeated announcements cost no verification.
    if (proof.id !== id || this.#proofs.isNews(proof)) openProof(bytes, id, this.#context(), this.#maxAge);
    // Anyone can make a proof that an ID is unknown, and a stranger's revocation is of no use until it is heard from.
    if (proof.key || (proof.status === 'revoked' && this.#proofs.get(id))) this.#put(proof, false);
  }

  /** Keeps an overheard proof for good, once its vehicle has become a peer. */
  retain(id: DeviceId): void {
    const proof = this.#proofs.get(id);
    if (proof) this.#put(proof, true);
  }

  #put(proof: KeyProof, lasting: boolean): void {
    const { id } = proof;
    const before = this.#proofs.get(id);
    const [wasLasting, wasVoid] = [this.#proofs.isLasting(id), this.isVoid(id)];
    this.#proofs.put(proof, lasting);
    const after = this.#proofs.get(id);
    if (this.#proofs.isLasting(id) && (after !== before || !wasLasting)) this.#radio.background(this.#stored.save());
    if (after && id === this.#radio.self.id) this.#parts.standing.seeProof(after);
    if (before?.key && !isKey(after?.key, before.key)) {
      this.#changed();
      if (!after?.key && !wasVoid) this.#radio.events.emit('revoked', { id });
    } else if (before && after !== before && this.#parts.isInUse(id)) {
      // A group may be waiting for a newer proof of the same key.
      this.#changed();
    }
  }

  #usable(id: DeviceId, proof: KeyProof | undefined): KeyProof {
    if (!proof) {
      throw new SakmpError(
        'peer-unknown',
        `This vehicle holds no key proof for ${id}. Ask an RSU for one, with \`via\`.`,
      );
    }
    signerOf(proof.head, this.certificate, this.#radio.now());
    demandFreshProof(proof, this.#radio.now(), this.#maxAge);
    return proof;
  }

  #heed({ list }: BulletinPage, news: readonly Listing[]): void {
    if (news.length === 0) return;
    this.#changed();
    const { events } = this.#radio;
    for (const listing of news) {
      const id = deviceId(kindOfList(list), listing.slot);
      const isPeer = id !== this.#radio.self.id && !!this.#proofs.get(id)?.key;
      if (isPeer && !listing.isReplaced && this.isVoid(id)) events.emit('revoked', { id });
    }
  }

  #inDirectory(id: DeviceId): boolean {
    return kindOf(this.#radio.self.id) === 'rsu' || kindOf(id) === 'rsu';
  }

  #trust(): Trust {
    const { trust } = this.#parts.mirror;
    if (trust) return trust;
    throw new SakmpError('directory-stale', "This device does not hold the RTA's parameters yet. Sync it.");
  }

  #context(): HeadContext {
    return { certificate: this.certificate, crypto: this.#radio.self.crypto, now: this.#radio.now() };
  }

  #changed(): void {
    this.events.emit('change', undefined);
  }
}

function isKey(found: Uint8Array | undefined, expected: Uint8Array): boolean {
  return found !== undefined && equalBytes(found, expected);
}
