import { equalBytes } from '@noble/curves/utils.js';
import type { DeviceId } from '../../../../protocol/core/ids.ts';
import { compareHeads } from '../../../../protocol/directory/head.ts';
import type { KeyProof } from '../../../../protocol/directory/proof.ts';
import { provenId } from '../../../../protocol/directory/proof.ts';
import { ExpiringMap } from '../air/expiring-map.ts';
import type { Timers } from '../air/timers.ts';
import { MAX_KEPT_PROOFS, OVERHEARD_PROOF_LIFETIME } from '../limits.ts';

/**
 * The newest verified key proof that a vehicle has seen for each of some other vehicles. Strangers have tables of their
 * own, so that they cannot push out a peer or a peer's revocation, after which an old proof would count again.
 */
export class KeptProofs {
  /** Of vehicles that this one asked for or met, least recently used first. */
  readonly #peers = new Map<DeviceId, KeyProof>();
  readonly #revoked = new Map<DeviceId, KeyProof>();
  readonly #revokedStrangers = new Map<DeviceId, KeyProof>();
  readonly #overheard: ExpiringMap<DeviceId, KeyProof>;
  readonly #isInUse: (id: DeviceId) => boolean;

  constructor(timers: Timers, isInUse: (id: DeviceId) => boolean) {
    this.#overheard = new ExpiringMap(timers, MAX_KEPT_PROOFS);
    this.#isInUse = isInUse;
  }

  get(id: DeviceId): KeyProof | undefined {
    return this.#peers.get(id) ?? this.#revoked.get(id) ?? this.#revokedStrangers.get(id) ?? this.#overheard.get(id);
  }

  isLasting(id: DeviceId): boolean {
    return this.#peers.has(id) || this.#revoked.has(id);
  }

  /** The proofs that are worth storing. */
  lasting(): KeyProof[] {
    return [...this.#revoked.values(), ...this.#peers.values()];
  }

  /** Whether `proof` says something newer than what is held. */
  isNews(proof: KeyProof): boolean {
    const held = this.get(proof.id);
    return !held || compareHeads(proof.head, held.head) > 0;
  }

  /** Whether these are the bytes of a proof that is held, which then stays longer. Most announces end here, unhashed. */
  refresh(bytes: Uint8Array): boolean {
    const held = this.get(provenId(bytes));
    if (!held || !equalBytes(held.bytes, bytes)) return false;
    if (this.#overheard.get(held.id)) this.#overheard.set(held.id, held, OVERHEARD_PROOF_LIFETIME);
    return true;
  }

  /** Keeps the newer of `proof` and what is held, which is how a revocation overrules an older proof. */
  put(proof: KeyProof, lasting: boolean): void {
    const { id } = proof;
    const newest = this.isNews(proof) ? proof : (this.get(id) as KeyProof);
    if (newest.key && !lasting && !this.isLasting(id)) {
      this.#revokedStrangers.delete(id);
      this.#overheard.set(id, newest, OVERHEARD_PROOF_LIFETIME);
      return;
    }
    const revoked = lasting || this.isLasting(id) ? this.#revoked : this.#revokedStrangers;
    this.#forget(id);
    const table = newest.key ? this.#peers : revoked;
    // Sessions and groups are bounded themselves, so the table is even when all of it is in use.
    const spare = table.size >= MAX_KEPT_PROOFS && [...table.keys()].find((other) => !this.#isInUse(other));
    if (spare) table.delete(spare);
    table.set(id, newest);
  }

  /** Drops every proof for which `counts` is false. */
  filter(counts: (proof: KeyProof) => boolean): void {
    for (const proof of [...this.lasting(), ...this.#revokedStrangers.values(), ...this.#overheard.values()])
      if (!counts(proof)) this.#forget(proof.id);
  }

  #forget(id: DeviceId): void {
    for (const table of [this.#peers, this.#revoked, this.#revokedStrangers, this.#overheard]) table.delete(id);
  }
}
