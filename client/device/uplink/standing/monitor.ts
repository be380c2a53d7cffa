import { equalBytes } from '@noble/curves/utils.js';
import { SakmpError } from '../../../../protocol/core/errors.ts';
import { kindOf } from '../../../../protocol/core/ids.ts';
import { attempt } from '../../../../protocol/crypto/provider.ts';
import { verifyHead } from '../../../../protocol/directory/head.ts';
import { decodeProof, type KeyProof, openProof } from '../../../../protocol/directory/proof.ts';
import type { Certificate } from '../../../../protocol/setup/certificate.ts';
import type { Mirror } from '../directory/mirror.ts';
import { rank } from '../directory/succession.ts';
import type { Emit } from '../events.ts';
import { type Identity, writeIdentity } from '../identity/identity.ts';
import type { KeyRing } from '../identity/key-ring.ts';
import type { Settings } from '../options.ts';
import { onlyDamage, readRecord, writeRecord } from '../storage/records.ts';

const RECORD = 'own-proof';

/** Whether a device's own key still counts: by its slot or its key proof, which are signed, and by the RTA's answers. */
export class Standing {
  revoked = false;
  readonly #settings: Settings;
  readonly #mirror: Mirror;
  readonly #emit: Emit;
  readonly #keys: KeyRing;
  #identity: Identity;
  #listed: boolean;
  #proof: KeyProof | undefined;
  /** Unsigned, so it is never stored and the next answer can undo it. */
  #refused = false;

  /** `stored` is what {@link Standing.storedProof} gave. */
  constructor(
    identity: Identity,
    keys: KeyRing,
    stored: KeyProof | undefined,
    mirror: Mirror,
    settings: Settings,
    emit: Emit,
  ) {
    this.#identity = identity;
    this.#keys = keys;
    this.#listed = identity.listed;
    this.#mirror = mirror;
    this.#settings = settings;
    this.#emit = emit;
    const certificate = mirror.trust?.certificate;
    // One from before a re-registration is about the old key.
    const usable = stored?.id === identity.id && (this.#listed || this.#isOwn(stored.key));
    if (usable && certificate && this.#isSigned(stored, certificate)) this.#proof = stored;
    this.revoked = this.#judge();
  }

  /** A vehicle's stored key proof, not verified yet. A damaged one is left for the next sync to replace. */
  static async storedProof({ storage }: Settings): Promise<KeyProof | undefined> {
    const record = await readRecord(storage, RECORD).catch(onlyDamage);
    return record instanceof Uint8Array ? attempt(() => decodeProof(record)) : undefined;
  }

  /** A vehicle's latest key proof, if that shows its key. */
  get ownProof(): Uint8Array | undefined {
    return this.#isOwn(this.#proof?.key) ? this.#proof?.bytes : undefined;
  }

  /** Takes note of whether the RTA has just refused the key as revoked. */
  hear(refused: boolean): void {
    this.#refused = refused;
    this.review();
  }

  /** Stores that the device has a new key. As after an enrolment, what is held says nothing about it until a sync. */
  async adopt(publicKey: Uint8Array): Promise<void> {
    const identity = { ...this.#identity, publicKey, listed: false };
    await writeIdentity(this.#settings.storage, identity);
    this.#identity = identity;
    this.#proof = undefined;
    this.#listed = this.#refused = false;
    this.review();
  }

  /** Judges again after the directory changed, and raises `self-revoked` if that is news. */
  review(): void {
    const before = this.revoked;
    this.revoked = this.#judge();
    if (this.revoked && !before) this.#emit('self-revoked', {});
  }

  /** Verifies and stores a vehicle's own key proof. */
  async takeProof(bytes: Uint8Array, certificate: Certificate): Promise<void> {
    const { storage, crypto, clock, maxAge } = this.#settings;
    const proof = openProof(bytes, this.#identity.id, { certificate, crypto, now: clock.now() }, maxAge.proofs);
    if (this.#proof && rank(proof.head, this.#proof.head, certificate) < 0) return;
    this.#proof = proof;
    this.review();
    await writeRecord(storage, RECORD, proof.bytes);
  }

  /** Ends a whole sync from the RTA, which has every enrolment that it acknowledged. Throws `device-revoked`. */
  async conclude(): Promise<void> {
    this.#listed = true;
    this.review();
    if (!this.#identity.listed) {
      const identity = { ...this.#identity, listed: true };
      await writeIdentity(this.#settings.storage, identity);
      this.#identity = identity;
    }
    if (this.revoked) {
      const message = `The directory no longer holds the key of ${this.#identity.id}. Enrol again with a new token.`;
      throw new SakmpError('device-revoked', message);
    }
  }

  #judge(): boolean {
    const { id } = this.#identity;
    const isRsu = kindOf(id) === 'rsu';
    const head = isRsu ? this.#mirror.head('rsu') : this.#proof?.head;
    const key = isRsu ? this.#mirror.peek(id) : this.#proof?.key;
    const shown = this.#isOwn(key);
    this.#listed ||= shown;
    return this.#refused || (this.#listed && head !== undefined && !shown && !this.#keys.hasOffered(key));
  }

  #isOwn(key: Uint8Array | undefined): boolean {
    return key !== undefined && equalBytes(key, this.#identity.publicKey);
  }

  // Judged at its own date, so that a wrong clock at boot does not cost the proof.
  #isSigned({ head }: KeyProof, certificate: Certificate): boolean {
    const context = { certificate, crypto: this.#settings.crypto, now: head.time };
    return attempt(() => verifyHead(head, 'vehicle', context) ?? true) ?? false;
  }
}
