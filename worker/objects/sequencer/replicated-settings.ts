import type { Rta } from '../../platform/deployment.ts';
import { epochOf, settleSecret } from '../../registry/pass-secret.ts';
import { encodedParameters } from '../../registry/setup.ts';
import type { DirectoryStore } from '../directory/directory-store.ts';
import type { Leases } from './leases.ts';

/**
 * Keeps two settings from D1 beside the directories, where the read replicas get them, so that devices are answered
 * while D1 is down. The RSU directory carries the parameter sets, and the vehicle directory the secret behind passes.
 * A sequencer syncs its setting in each drain.
 */
export class ReplicatedSettings {
  readonly #store: DirectoryStore;
  readonly #leases: Leases;
  #isRecheckDue = false;

  constructor(store: DirectoryStore, leases: Leases) {
    this.#store = store;
    this.#leases = leases;
  }

  /** Copies the parameter sets in force from D1, if they have changed. */
  async syncParameters({ db }: Rta): Promise<void> {
    const sets = await encodedParameters(db);
    if (sets.length === 0 || `${sets}` === `${this.#store.parameters}`) return;
    this.#leases.recallAfter(() => {
      this.#store.parameters = sets;
    });
  }

  /** Makes the next {@link syncPassSecret} ask D1, which may have lost the secret in a restore. */
  recheckPassSecret(): void {
    this.#isRecheckDue = true;
  }

  /** Sees that the vehicle directory and D1 hold the same pass secret, and that it is the one for this online key. */
  async syncPassSecret({ db, signer: { certificate } }: Rta): Promise<void> {
    const store = this.#store;
    if (store.kind === 'rsu' || (epochOf(store.passSecret) >= certificate.keyEpoch && !this.#isRecheckDue)) return;
    this.#isRecheckDue = false;
    // An empty directory starts no secret, since a backup may be about to bring one.
    const record = await settleSecret(db, store.passSecret, certificate, store.size > 0);
    if (!record || record === store.passSecret) return;
    this.#leases.recallAfter(() => {
      store.passSecret = record;
    });
  }
}
